"""What it takes to be inferred, and the list of the unknowns that a study may add to `nut`."""

import pkgutil
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.fields import CellField
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.unknowns.case_prior import CasePrior, PriorOptions
from dafoam_bc.unknowns.maps import Map

OPTIONAL_UNKNOWNS: dict[str, str] = {
    "stress": "dafoam_bc.unknowns.stress:Stress",
    "inflow": "dafoam_bc.unknowns.inflow:Inflow",
    "wall": "dafoam_bc.unknowns.wall:Wall",
    "turbulence": "dafoam_bc.unknowns.turbulence:Turbulence",
    "discrepancy": "dafoam_bc.unknowns.discrepancy:Discrepancy",
}
"""Where each `UnknownKind` is. A line here gives study files a table [name] that turns it on."""


class Unknown(Protocol):
    """Something inferred: a function of m coefficients, which the prior makes standard normal.

    It is `Additive`, `Entering`, or both.
    """

    @property
    def variances(self) -> np.ndarray:
        """How much of this unknown each coefficient stands for, (m,), in any unit."""


@runtime_checkable
class Additive(Unknown, Protocol):
    """An unknown that adds to the sums in `terms.py`. Every method can infer it."""

    def terms(self) -> Mapping[str, Map]:
        """What it adds to each, by the sum's name, as a map of its own coefficients."""


@runtime_checkable
class Entering(Unknown, Protocol):
    """An unknown that edits a member's case itself. Ensemble methods need no more of it."""

    def fields(self, coefficients: np.ndarray, cells: slice) -> dict[str, CellField]:
        """Make its fields, by name, in some of the cells, for coefficients (..., m).

        `posterior/` gets each of them, with its mean and standard deviation.
        """

    def enter(self, coefficients: np.ndarray, member: MemberInputs) -> None:
        """Put what the coefficients (m,) stand for into one member's case."""


class NutPrior(NamedTuple):
    """The study's [prior], and what was built from it. Another unknown may take after it."""

    options: PriorOptions
    built: CasePrior


class UnknownKind(Protocol):
    """The class of an optional unknown.

    Attributes:
        Options: a dataclass whose fields are the keys of the unknown's table in a study file. A
            ValueError from its `__post_init__` is shown to the user.
    """

    Options: type[Any]

    def build(self, case: Case, options: Any, nut: NutPrior) -> dict[str, Any]:
        """Compute its prior, once for a run, for `prior.npz`: arrays, and dicts that suit JSON."""

    def __call__(self, **arrays: Any) -> Unknown:
        """Make the unknown from those arrays, as each worker does."""


def unknown_named(name: str) -> UnknownKind:
    """Look up one of `OPTIONAL_UNKNOWNS`."""
    return pkgutil.resolve_name(OPTIONAL_UNKNOWNS[name])
