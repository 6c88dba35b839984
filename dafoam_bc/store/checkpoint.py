"""What a run reads back in order to go on: `state.npz`, and `carryover.json`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from dafoam_bc.errors import InputError
from dafoam_bc.files import read_arrays, read_json_inside, write_arrays, write_json
from dafoam_bc.inversion.method import State
from dafoam_bc.inversion.model import Members
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.summary import Iteration, Misfit, Summary

_KEPT = ("coefficients", "predictions", "solved_in")
_ANCHOR = tuple(f"anchor_{key}" for key in _KEPT)


@dataclass(frozen=True)
class Checkpoint:
    """A run as it stood after an iteration. `batches` counts the model's calls of `predict`."""

    state: State
    history: list[Iteration]
    batches: int

    @classmethod
    def read(cls, folder: RunFolder, file: str = "state.npz") -> "Checkpoint | None":
        """Read that `file`, or return None if no iteration has been finished."""
        if not (folder / file).exists():
            return None
        arrays = read_arrays(folder / file)
        done = int(arrays.pop("rounds"))
        batches = int(arrays.get("batches", done))
        converged = bool(arrays.pop("converged"))
        kept = Members(*map(arrays.pop, _KEPT))
        anchor = Members(*map(arrays.pop, _ANCHOR)) if _ANCHOR[0] in arrays else None
        history = [Iteration(**row) for row in read_json_inside(folder / file, "history")]
        for name in ("history", "history.json", "batches"):
            arrays.pop(name, None)
        stalled_under = int(arrays.pop("stalled_under", 0))
        state = State(done - 1, converged, kept, arrays, stalled_under=stalled_under, anchor=anchor)
        return cls(state, history, batches)

    def write(self, folder: RunFolder) -> None:
        state = self.state
        own: dict[str, Any] = {
            "rounds": np.array(state.iteration + 1),
            "converged": np.array(state.converged),
            "stalled_under": np.array(state.stalled_under),
            "history.json": [row.model_dump() for row in self.history],
            "batches": np.array(self.batches),
        }
        for keys, members in zip((_KEPT, _ANCHOR), state.needed, strict=False):
            arrays = members.coefficients, members.predictions, members.batch
            own |= zip(keys, arrays, strict=True)
        if taken := {"history", *own} & state.memory.keys():
            raise ValueError(f"a method's memory cannot use the names {sorted(taken)}")
        write_arrays(folder / "state.npz", {**own, **state.memory})


def saved_batches(folder: RunFolder) -> int:
    """Read only the checkpoint's `batches`, which is the number of the next. 0 if there is none."""
    if not (folder / "state.npz").exists():
        return 0
    with np.load(folder / "state.npz") as arrays:
        return int(arrays.get("batches", arrays["rounds"]))  # without it, one an iteration


class Delivery(BaseModel):
    """What the results in the folder were finished for. `stalled_under` is as in `State`."""

    iterations: int
    converged: bool
    validation_inputs: dict[str, Any]
    samples_asked: int = 0
    stalled_under: int = 0

    def is_last(self, max_iterations: int) -> bool:
        return self.converged or max(self.iterations, self.stalled_under) >= max_iterations


class Carryover(BaseModel):
    """What one start of `run` hands on to the next, beside the checkpoint.

    Attributes:
        seconds: the wall time so far.
        misfit: the latest, to be shown until the next has solved its own.
        delivery: None unless the run is finished.
    """

    seconds: float = 0.0
    misfit: Misfit = Misfit()
    delivery: Delivery | None = None

    @classmethod
    def read(cls, folder: RunFolder) -> "Carryover":
        if (stored := folder.read("carryover.json")) is None:
            return cls._migrated(folder)
        try:
            return cls.model_validate(stored)
        except ValidationError:
            raise InputError(f"{folder / 'carryover.json'} is damaged. Delete it.") from None

    @classmethod
    def _migrated(cls, folder: RunFolder) -> "Carryover":
        """A run folder of format 1 may have these facts in its summary alone."""
        if not (folder / "summary.json").exists():
            return cls()
        summary = Summary.read(folder)
        finished = summary.status == "finished"
        delivery = Delivery.model_validate(summary, from_attributes=True) if finished else None
        return cls(seconds=summary.seconds, misfit=summary.misfit, delivery=delivery)

    def write(self, folder: RunFolder) -> None:
        write_json(folder / "carryover.json", self.model_dump())
