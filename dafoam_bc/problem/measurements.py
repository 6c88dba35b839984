"""The measurements that a run fits: its own copy of them, and what to do if it has none.

A run of an earlier release has no copy, so its files are read again. If they now give other values,
all that it has stored of predictions is void. It keeps its estimate, and iterates anew from there.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.forward.records import BASELINE
from dafoam_bc.inversion.method import State
from dafoam_bc.measured.loaded import Checked
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.reader import Reader
from dafoam_bc.measured.stored import store_measurements
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.prober import Prober
from dafoam_bc.problem.workspace import Workspace
from dafoam_bc.quantities.quantity import Quantity
from dafoam_bc.store.checkpoint import Carryover, Checkpoint
from dafoam_bc.store.folder import MEASUREMENTS, START, RunFolder
from dafoam_bc.store.inputs import lacks_key
from dafoam_bc.store.predictions import FITTED, read_predictions

_SAME = 1e-3
"""In sigmas: far above rounding, and far below what could move a fit."""
log = logging.getLogger(__name__)


class Fitted(NamedTuple):
    """The `probes`, and the files that they were made of, unless those were the run's copy."""

    probes: Probes
    newly_read: Checked | None


def fitted_probes(workspace: Workspace, prober: Prober, quantities: Sequence[Quantity]) -> Fitted:
    """From the run's copy once it has started, and until then from the files. Writes nothing."""
    reader = Reader(workspace.settings)
    copy = workspace.folder / MEASUREMENTS
    is_stored = workspace.folder.started and copy.exists()
    checked = reader.stored(copy) if is_stored else reader.checked(prober)
    return Fitted(reader.probes_of(checked, prober, quantities), None if is_stored else checked)


def adopt_measurements(
    workspace: Workspace, fitted: Fitted, cells: int, reopens: bool
) -> State | None:
    """Store what was newly read, and drop what the folder has for other values.

    Args:
        cells: how many the mesh has.
        reopens: whether even a finished run may be taken up again.

    Returns:
        The state that the method is to start from, if it was reached on other values.
    """
    folder = workspace.folder
    if not folder.started:
        if not _solves_agree(folder, fitted.probes, cells):
            folder.clear("work/solves")
    elif fitted.newly_read and not _reads_as_before(folder, fitted.probes, cells):
        _set_aside(folder, reopens)
    if fitted.newly_read:
        store_measurements(folder / MEASUREMENTS, fitted.newly_read)
    if (folder / "state.npz").exists() or not (before := Checkpoint.read(folder, START)):
        return None
    log.warning(
        f"{_began(folder)} It goes on from its last estimate, with the values as they read today."
    )
    return without_predictions(before.state, workspace.settings.inversion.method)


def _reads_as_before(folder: RunFolder, probes: Probes, cells: int) -> bool:
    if (folder / START).exists():  # it was stopped in `_set_aside`, or just after
        return False
    # Before that key, no 2k/3 was taken off a pressure. Only stored solves would show it.
    is_early = lacks_key(folder.read("inputs.json") or {}, "mesh_error")
    if is_early and probes.operator.channels.turbulent.any():
        return False
    checkpoint = Checkpoint.read(folder)
    if checkpoint and checkpoint.state.kept.predictions.shape[1] != len(probes.measured):
        return False
    return _solves_agree(folder, probes, cells) and _results_agree(folder, probes)


def _solves_agree(folder: RunFolder, probes: Probes, cells: int) -> bool:
    """Whether the probes read in the stored baseline what they did when it was solved."""
    baseline = folder.work.result(BASELINE)
    if not (baseline and baseline.solved):
        return True
    flow = Flow(folder.work.flow_vector(BASELINE), cells)
    return _are_same(baseline.predictions, probes.operator(flow), probes)


def _results_agree(folder: RunFolder, probes: Probes) -> bool:
    """Whether the last results were for these values, with these errors."""
    if not (len(probes.measured) and (folder / "predictions.csv").exists()):
        return True
    table = read_predictions(folder / "predictions.csv")
    before = {name: column[table["use"] == FITTED] for name, column in table.items()}
    if not _are_same(before["measured"], probes.data.values, probes):
        return False
    if not np.allclose(np.column_stack([before[x] for x in "xyz"]), probes.measured.points):
        return False
    shared = (folder.read("summary.json") or {}).get("shared_errors")
    if shared and len(shared) != len(probes.shared):  # its profiles were told apart otherwise
        return False
    data = probes.data
    if baseline := folder.work.result(BASELINE):  # its wandering may have been added
        widened = np.hypot(data.sigma, baseline.probe_error)
        if _are_same(before["sigma"], widened, probes):
            return True
    return _are_same(before["sigma"], data.sigma, probes)


def _are_same(before: np.ndarray, now: np.ndarray, probes: Probes) -> bool:
    if before.shape != now.shape:
        return False
    return bool((np.abs(before - now) <= _SAME * probes.data.sigma).all())


def _began(folder: RunFolder) -> str:
    return f"The run in {folder.path} began with a version that read its measurements otherwise."


def _set_aside(folder: RunFolder, reopens: bool) -> None:
    """Make the checkpoint a start, and delete the solves. The results stay until there are new."""
    carryover = Carryover.read(folder)
    if carryover.delivery and not reopens:
        raise InputError(
            f"{_began(folder)} It is finished, and is left as it is. To see how they are read "
            "today, choose another `output`."
        )
    Carryover(seconds=carryover.seconds).write(folder)
    if (folder / "state.npz").exists():
        (folder / "state.npz").replace(folder / START)
    elif not (folder / START).exists():
        log.warning(f"{_began(folder)} It has no estimate yet, and so starts anew.")
    folder.clear("work/solves", "left_out.npz")


def without_predictions(state: State, method: str) -> State:
    """Keep of the method's memory only what holds for any data."""
    memory = {key: each for key, each in state.memory.items() if key == "memory_anchors"}
    if method == "esmda":
        # Its members have the old values in them. With this it learns only slopes from them, and
        # draws new ones, so that no value counts twice.
        memory = {"memory_inputs": state.kept.coefficients[:0]}
    return replace(state, memory=memory)
