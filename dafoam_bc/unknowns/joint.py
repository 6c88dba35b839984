"""All the unknowns of a study, which share one vector of coefficients."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.files import JSON, map_arrays, read_json_inside, write_arrays
from dafoam_bc.foam.io import fields as units
from dafoam_bc.foam.io.fields import CellField
from dafoam_bc.foam.solve.inputs import FaceFactors, MemberInputs
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.channels import UNCHANGED, Conditions
from dafoam_bc.observations.operator import Operator
from dafoam_bc.prior.root import Modes
from dafoam_bc.unknowns import terms
from dafoam_bc.unknowns.carried import Transfer
from dafoam_bc.unknowns.common import Common, CommonK
from dafoam_bc.unknowns.direct import DirectDerivative
from dafoam_bc.unknowns.inflow import Inflow
from dafoam_bc.unknowns.informed import Informed
from dafoam_bc.unknowns.maps import ALL_CELLS, IDENTITY, Cells, Derivatives, Map, Part, Sum
from dafoam_bc.unknowns.nut import Nut
from dafoam_bc.unknowns.stress import Stress
from dafoam_bc.unknowns.unknown import Additive, Entering, Unknown, unknown_named
from dafoam_bc.unknowns.wall import Wall

Priors = Mapping[str, Mapping[str, Any]]
"""Each unknown's arrays, by its name."""
NUT = "nut"
STRESS = "stress"
INFLOW = "inflow"
WALL = "wall"
TRANSFER = "transfer"
COMMON = "common"
TURBULENCE = "turbulence"
COMMON_K = "common_k"
DISCREPANCY = "discrepancy"
INFORMED = "informed"
"""In `prior.npz`, beside the unknowns."""
_TITLES = {
    NUT: "the eddy viscosity, place by place",
    COMMON: "the eddy viscosity, over the whole flow",
    STRESS: "the stress that no eddy viscosity describes",
    INFLOW: "the inflow",
    WALL: "the walls' friction",
    TURBULENCE: "the turbulent energy, place by place",
    COMMON_K: "the turbulent energy, over the whole flow",
    DISCREPANCY: "what no steady flow on this mesh can match",
    TRANSFER: "the correction carried from other cases",
}
_WITHOUT_OPTIONS: dict[str, Callable[..., Unknown]] = {
    TRANSFER: Transfer,
    COMMON: Common,
    COMMON_K: CommonK,
}
_INPUT_SHAPES = {terms.FORCE: (-1, 3), terms.INFLOW: (3, 3)}
_ONCE_TEXT = ("inflow.entries", "stress.force_entries")
"""The dictionaries that earlier releases stored as arrays of text."""


class Unknowns:
    """`nut`, then any `others` by name. Their coefficients follow one another in that order.

    Their terms are added up by name, and `terms.py` composes all else from those sums.

    Attributes:
        transfer: the correction that is carried from other cases, if there is one.
        informed: what those cases say of the other unknowns, if anything.
        stated: the map, `informed` or none, from the coefficients to those that each unknown takes.
        shares: for each name, its slice of the M coefficients.
        titles: for each name, what it is in plain words.
        variances: (M,). Ensemble methods rank the coefficients by these, so each unknown's are
            scaled to peak where nut's do. In their own units, one unknown could hide another.
    """

    def __init__(
        self, nut: Nut, others: Mapping[str, Unknown], informed: Informed | None = None
    ) -> None:
        self.nut = nut
        self.informed = informed
        self.stated: Map = informed or IDENTITY
        carried = others.get(TRANSFER)
        self.transfer = carried if isinstance(carried, Transfer) else None
        self._all: dict[str, Unknown] = {NUT: nut, **others}
        own = [np.asarray(each.variances) for each in self._all.values()]
        self.variances = np.concatenate([each * (own[0].max() / each.max()) for each in own])
        ends = np.cumsum([len(each) for each in own]).tolist()
        self.shares = dict(zip(self._all, map(slice, [0, *ends], ends), strict=False))
        self.titles = {name: _TITLES.get(name, f"[{name}]") for name in self._all}
        self._terms = {name: _terms_of(each) for name, each in self._all.items()}
        self._sums = self._summed()
        self._inputs = terms.input_maps(self._sums, nut.baseline)
        self._conditions = terms.condition_maps(self._sums)

    def _summed(self) -> dict[str, Map]:
        """The sum of each name's terms, as a map of all the coefficients."""
        parts = defaultdict(list)
        for owner, own in self._terms.items():
            for name, term in own.items():
                if STRESS in self._all or name not in (terms.STRESS, terms.FORCE):
                    parts[name].append(Part(term, self.shares[owner]))
        if terms.LOG_K in parts:  # k follows nut, but has a factor of its own for the inflow
            parts[terms.LOG_K] += [
                part for part in parts[terms.LOG_NUT] if part.share != self.shares.get(INFLOW)
            ]
        return {name: Sum(*each) for name, each in parts.items()}

    @classmethod
    def open(cls, path: Path, baseline_nut: np.ndarray) -> "Unknowns":
        """Open what `write_priors` stored. The arrays stay on disk, where workers share them."""
        return cls.of(read_priors(path), baseline_nut)

    @classmethod
    def of(cls, priors: Priors, baseline_nut: np.ndarray) -> "Unknowns":
        stored = dict(priors)
        nut = Nut(baseline_nut, **stored.pop(NUT))
        informed = Informed(**stored.pop(INFORMED)) if INFORMED in stored else None
        others: dict[str, Unknown] = {
            name: (_WITHOUT_OPTIONS.get(name) or unknown_named(name))(**arrays)
            for name, arrays in stored.items()
        }
        return cls(nut, others, informed)

    def get(self, name: str) -> Unknown | None:
        return self._all.get(name)

    @property
    def nbytes(self) -> int:
        """What their arrays take."""
        holders = [*self._all.values(), self.stated]
        arrays = [each for holder in holders for each in vars(holder).values()]
        return sum(getattr(each, "nbytes", 0) for each in arrays)

    @property
    def nonlinearisable(self) -> list[str]:
        """The names of those that `linear_flow` knows nothing of."""
        return [name for name, own in self._terms.items() if not own]

    @property
    def beside_nut(self) -> list[str]:
        """The names of those that change more of a member's case than the values of nut."""
        return [
            name for name, each in self._all.items() if isinstance(each, Entering | Stress | Wall)
        ]

    @property
    def after_solve(self) -> np.ndarray:
        """Which coefficients only readings see, (M,) booleans."""
        found = np.zeros(len(self.variances), bool)
        for name, own in self._terms.items():
            is_entered = isinstance(self._all[name], Entering)
            found[self.shares[name]] = not is_entered and terms.AFTER_SOLVE.issuperset(own)
        return found

    @property
    def is_modal(self) -> bool:
        """Whether each coefficient is a mode's, and none is the white noise of a local field."""
        has_local_fields = TURBULENCE in self._all or DISCREPANCY in self._all
        return isinstance(self.nut.root, Modes) and not has_local_fields

    @property
    def speed_column(self) -> int | None:
        """The number of the coefficient that sets the inflow's speed, if one does."""
        inflow = self.get(INFLOW)
        if not (isinstance(inflow, Inflow) and inflow.rates[:, 0].any()):
            return None
        return int(self.shares[INFLOW].start + np.flatnonzero(inflow.rates[:, 0])[0])

    @property
    def is_centred(self) -> bool:
        """Whether the prior's mean is the baseline."""
        return not (self.transfer or self.nut.mean.any())

    @property
    def at_baseline(self) -> np.ndarray:
        """The coefficients (M,) that undo any correction which is carried over."""
        coefficients = np.zeros(len(self.variances))
        if self.transfer:
            coefficients[self.shares[TRANSFER]] = self.transfer.at_baseline
        return self.informed.inverse(coefficients) if self.informed else coefficients

    def size_of(self, name: str) -> float:
        """The factor on an unknown's stated sigma that it has taken from other cases."""
        if self.informed is None or name == TRANSFER:
            return 1.0
        return float(self.informed.sizes[self.shares[name].start])

    def taken_by(self, name: str, coefficients: np.ndarray) -> np.ndarray:
        """Those that one unknown takes, for coefficients (..., M)."""
        return self.stated(coefficients)[..., self.shares[name]]

    def log_ratio(self, coefficients: np.ndarray, cells: Cells) -> np.ndarray:
        """log(nut / baseline), (..., cells), for coefficients (..., M)."""
        return self._sums[terms.LOG_NUT](self.stated(coefficients), cells)

    def nut_values(self, coefficients: np.ndarray) -> np.ndarray:
        """nut (cells,), for coefficients (M,)."""
        return self._inputs[NUT](self.stated(coefficients))

    def fields(self, coefficients: np.ndarray, cells: slice = ALL_CELLS) -> dict[str, CellField]:
        """Make every unknown's fields, by name, for coefficients (..., M)."""
        coefficients = self.stated(coefficients)
        found = {NUT: CellField(units.VISCOSITY, self._inputs[NUT](coefficients, cells))}
        if terms.STRESS in self._sums:
            stress = terms.with_energy(self._sums, terms.STRESS)(coefficients, cells)
            found[STRESS] = CellField(units.STRESS, stress.reshape(*stress.shape[:-1], -1, 6))
        for name, unknown in self._all.items():
            if isinstance(unknown, Entering):
                found |= unknown.fields(coefficients[..., self.shares[name]], cells)
        return found

    def linear_inputs(self, coefficients: np.ndarray | None) -> dict[str, np.ndarray]:
        """Make the inputs of `linear_flow` from coefficients (M,), or the baseline's from None."""
        if coefficients is None:
            return self.linear_inputs(self.at_baseline) | {NUT: self.nut.baseline}
        stated = self.stated(coefficients)
        return {
            name: each(stated).reshape(_INPUT_SHAPES.get(name, -1))
            for name, each in self._inputs.items()
        }

    def input_derivatives(self, coefficients: np.ndarray) -> Derivatives:
        """The tangent and the adjoint of those inputs, flattened, about coefficients (M,)."""
        return Derivatives(self._inputs, coefficients, self.stated)

    def extended(self, other: Additive) -> "Unknowns":
        """These and an `other`, whose coefficients come last."""
        others = {name: each for name, each in self._all.items() if name != NUT}
        return Unknowns(self.nut, others | {"other": other}, self.informed)

    def inputs(self, coefficients: np.ndarray) -> MemberInputs:
        """Make one member's inputs from its coefficients (M,)."""
        return self._member(self.linear_inputs(coefficients), coefficients, self._all)

    def neutral_inputs(self, names: Collection[str]) -> MemberInputs:
        """The baseline's inputs, with the unknowns of these `names` entered at zero."""
        return self._member(self.linear_inputs(None), self.at_baseline, names)

    def _member(
        self, inputs: Mapping[str, np.ndarray], coefficients: np.ndarray, names: Collection[str]
    ) -> MemberInputs:
        """Put nut, and the `inputs` that the unknowns of these `names` set, in a solver's form."""
        member = MemberInputs(inputs[NUT])
        for name in names:
            unknown = self._all[name]
            if isinstance(unknown, Stress):
                unknown.body_force.enter(inputs[terms.FORCE], member)
            if isinstance(unknown, Entering):
                unknown.enter(self.taken_by(name, coefficients), member)
            if terms.LOG_BOUNDARY_NUT in self._terms[name]:
                member.boundary_nut = self._on_boundary(inputs[terms.BOUNDARY_NUT])
        return member

    def _on_boundary(self, factors: np.ndarray) -> FaceFactors:
        owner = self.get(WALL) or self.get(INFLOW)
        assert isinstance(owner, Wall | Inflow)
        return FaceFactors(owner.faces, factors)

    def conditions(self, coefficients: np.ndarray | None) -> Conditions:
        """What an operator must know of a member's coefficients (M,), or of the baseline's None."""
        return UNCHANGED if coefficients is None else self._of_stated(self.stated(coefficients))

    def each_conditions(self, coefficients: np.ndarray) -> Iterator[Conditions]:
        """Likewise for each of many members, (members, M)."""
        return map(self._of_stated, self.stated(coefficients))

    def _of_stated(self, stated: np.ndarray) -> Conditions:
        forms: dict[str, Callable[[np.ndarray], Any]] = {
            "speed": np.ndarray.item,
            "energy": np.ndarray.item,
            "turn": lambda values: values.reshape(3, 3),
            "boundary_nut": self._on_boundary,
        }
        values = {name: each(stated) for name, each in self._conditions.items()}
        return Conditions(**{name: forms.get(name, np.asarray)(values[name]) for name in values})

    def direct_derivative(
        self, operator: Operator, flow: Flow, coefficients: np.ndarray
    ) -> DirectDerivative:
        """That of an operator's values about coefficients (M,), while the `flow` stays as it is."""
        jacobians = operator.under(self.conditions(coefficients)).condition_jacobians(flow)
        return DirectDerivative(jacobians, self._conditions, coefficients, self.stated)


def _terms_of(unknown: Unknown) -> Mapping[str, Map]:
    if isinstance(unknown, Inflow):
        return terms.inflow_terms(unknown)
    return unknown.terms() if isinstance(unknown, Additive) else {}


def read_priors(path: Path) -> dict[str, dict[str, Any]]:
    """Map what `write_priors` stored into memory."""
    stored: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, array in map_arrays(path).items():
        if key in _ONCE_TEXT:
            array = read_json_inside(path, key)
        name, _, array_name = key.removesuffix(JSON).rpartition(".")
        stored[name or NUT][array_name] = array
    return dict(stored)


def write_priors(path: Path, priors: Priors) -> None:
    """Store each unknown's arrays: nut's under their own names, the others' as `name.array`."""
    stored = {}
    for name, arrays in priors.items():
        prefix = "" if name == NUT else f"{name}."
        for key, array in arrays.items():
            suffix = JSON if isinstance(array, dict) else ""
            stored[prefix + key + suffix] = array
    write_arrays(path, stored)
