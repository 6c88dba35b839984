"""A known true flow, and how far another is from it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case import staging
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.physics import STRESS_MODELS, named_model
from dafoam_bc.foam.case.pressure import is_frozen
from dafoam_bc.foam.equations.inlets import given_velocities
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.io.lists import existing
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.prober import Prober
from dafoam_bc.quantities.formulas import with_formulas
from dafoam_bc.quantities.quantity import ENDS, Quantity, build_quantity
from dafoam_bc.unknowns.inflow import conditions_of

_NOISE = 1e-6
"""Of the flow's own scale. A component below it is noise, and has no relative error."""
_NEEDED = {
    **dict.fromkeys(("force", "moment"), ("p", "nut")),
    **dict.fromkeys(("pressure-drop", "total-pressure-drop"), ("p",)),
    "flow-rate": (),
}


class TrueCase(Case):
    """A solved case on the baseline's mesh. It is the user's own folder, so it is only read.

    It needs no more than a time folder. The fluid is the baseline's.
    """

    def __init__(self, path: Path, baseline: Case) -> None:
        super().__init__(path, path, baseline.foam)
        self._baseline = baseline
        self.mesh = baseline.mesh

    @cached_property
    def model(self) -> str:
        """The one that its files name; else a guess from its fields."""
        guess = "LRR" if self.has("R") else self._baseline.model
        return named_model(self.folder, self.foam.dialect) or guess

    def dictionary(self, name: str) -> dict[str, Any]:
        return self._baseline.dictionary(name)

    def field(self, name: str) -> Field:
        if name not in self._read:
            self._read[name] = Field.read(self.time / name)
        return self._read[name]


class _FrozenTruth(TrueCase):
    """One that was solved as a member is, with the baseline's k and a nut of its own."""

    @cached_property
    def model(self) -> str:
        return self._baseline.model

    def has(self, name: str) -> bool:
        return self._baseline.has(name) if name in ("k", "omega") else super().has(name)

    def field(self, name: str) -> Field:
        return self._baseline.field(name) if name in ("k", "omega") else super().field(name)


@dataclass(frozen=True)
class Truth:
    """Fields in the cells: U (cells, 3), and p and nut (cells,) if the truth has them.

    p includes 2k/3, as the baseline's does. The `case` has the values on patches.
    """

    U: np.ndarray
    p: np.ndarray | None = None
    nut: np.ndarray | None = None
    case: TrueCase | None = None


def read_truth(path: Path, case: Case) -> Truth:
    """Read the latest fields of a solved case on the same mesh: of any kind, LES included."""
    time = staging.latest_results(path) if path.is_dir() else None
    if time is None:
        raise InputError(
            f"{path} has no time folder with a U in it. Correct validation.truth_case."
        )
    names = [name for name in ("U", "p", "nut") if existing(time / name)]
    fields = {name: Field.read(time / name).internal(case.mesh.cell_count) for name in names}
    finite = all(np.isfinite(values).all() for values in fields.values())
    if not finite or not np.ptp(fields["U"], axis=0).any():
        raise InputError(f"{time} holds no solved flow. Solve validation.truth_case first.")
    true = TrueCase(path, case)
    if is_frozen(true):
        true = _FrozenTruth(path, case)
    if "p" in fields and true.model in STRESS_MODELS and true.has("k"):
        fields["p"] = fields["p"] + 2 / 3 * true.values("k")
    return Truth(**fields, case=true)


def true_values(truth: Truth, quantities: Sequence[Quantity], prober: Prober) -> list[float]:
    """Each quantity in the truth, or NaN if that lacks a field which it needs."""
    return list(with_formulas(quantities, np.array([_read_off(truth, quantities, prober)]))[0])


def _read_off(truth: Truth, quantities: Sequence[Quantity], prober: Prober) -> list[float]:
    """Likewise, with NaN for each formula."""
    case = truth.case
    flow = Flow.of(truth.U)
    # A bubble's ends need only the sign of the friction.
    found = [each(flow) if each.wanted.kind in ENDS else np.nan for each in quantities]
    others = {n: each for n, each in enumerate(quantities) if each.wanted.kind in _NEEDED}
    if not (case and others):
        return found
    own = Prober(case)
    inflow = prober.varying or [patch.name for patch in given_velocities(prober.case)]
    conditions = conditions_of(case, prober.case, inflow)
    flow = flow if truth.p is None else case.flow
    for number, each in others.items():
        if all(map(case.has, _NEEDED[each.wanted.kind])):
            with suppress(InputError):  # its patches do not say enough
                found[number] = build_quantity(each.wanted, own, each.density)(flow, conditions)
    return found


def relative_errors(
    flow: Flow, nut: np.ndarray, truth: Truth, volumes: np.ndarray
) -> dict[str, float]:
    """|ours - true| / |true| in the volume-weighted L2 norm, for Ux, Uy, Uz, p and nut.

    Pressure is taken about its mean. Fields that the truth lacks, or has as zero, are left out.
    """

    def norm(values: np.ndarray) -> float:
        return float(np.sqrt(np.average(values**2, weights=volumes)))

    speed = norm(np.linalg.norm(truth.U, axis=1))
    fields = {f"U{axis}": (flow.U[:, i], truth.U[:, i], speed) for i, axis in enumerate("xyz")}
    if truth.p is not None:
        ours, true = (p - np.average(p, weights=volumes) for p in (flow.p, truth.p))
        fields["p"] = ours, true, speed**2
    if truth.nut is not None:
        fields["nut"] = nut, truth.nut, 0.0
    return {
        name: norm(ours - true) / norm(true)
        for name, (ours, true, scale) in fields.items()
        if norm(true) > _NOISE * scale
    }
