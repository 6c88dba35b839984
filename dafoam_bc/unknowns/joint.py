"""All the unknowns of a study, which share one vector of coefficients."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from dafoam_bc.files import JSON, map_arrays, read_json_inside, write_arrays
from dafoam_bc.foam.io.fields import CellField
from dafoam_bc.foam.solve.inputs import FaceFactors, MemberInputs
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.channels import UNCHANGED, Conditions
from dafoam_bc.observations.operator import Operator
from dafoam_bc.unknowns.inflow import Inflow
from dafoam_bc.unknowns.nut import Nut
from dafoam_bc.unknowns.stress import Stress
from dafoam_bc.unknowns.transfer.fields import SharedFields
from dafoam_bc.unknowns.transfer.unknown import Transfer
from dafoam_bc.unknowns.unknown import Linearisable, Unknown, unknown_named
from dafoam_bc.unknowns.wall import Wall

NUT = "nut"
STRESS = "stress"
INFLOW = "inflow"
WALL = "wall"
TRANSFER = "transfer"
FORCE, BOUNDARY_NUT = "force", "boundary_nut"
"""Inputs of `linear_flow`."""
_STEP = 1e-5
_ALL = slice(None)
_ONCE_TEXT = ("inflow.entries", "stress.force_entries")
"""The dictionaries that earlier releases stored as arrays of text."""


class Unknowns:
    """`nut`, then any `others` by name. Their coefficients follow one another in that order.

    The inflow's speed scales what the others make of the turbulence, and a `transfer` adds to
    log nut and to the stress. So they are joined here.

    Attributes:
        transfer: the correction that is carried from other cases, if there is one.
        shares: for each name, its slice of the M coefficients.
        variances: (M,). Ensemble methods rank the coefficients by these, so each unknown's are
            scaled to peak where nut's do. In their own units, one unknown could hide another.
    """

    def __init__(self, nut: Nut, others: Mapping[str, Unknown]) -> None:
        self.nut = nut
        carried = others.get(TRANSFER)
        self.transfer = carried if isinstance(carried, Transfer) else None
        self._all: dict[str, Unknown] = {NUT: nut, **others}
        own = [np.asarray(each.variances) for each in self._all.values()]
        self.variances = np.concatenate([each * (own[0].max() / each.max()) for each in own])
        ends = np.cumsum([len(each) for each in own]).tolist()
        self.shares = dict(zip(self._all, map(slice, [0, *ends], ends), strict=False))

    @classmethod
    def open(cls, path: Path, baseline_nut: np.ndarray) -> "Unknowns":
        """Open what `write_priors` stored. The arrays stay on disk, where workers share them."""
        stored: dict[str, dict[str, Any]] = defaultdict(dict)
        for key, array in map_arrays(path).items():
            if key in _ONCE_TEXT:
                array = read_json_inside(path, key)
            name, _, array_name = key.removesuffix(JSON).rpartition(".")
            stored[name or NUT][array_name] = array
        nut = Nut(baseline_nut, **stored.pop(NUT))
        others: dict[str, Unknown] = {
            name: Transfer(**arrays) if name == TRANSFER else unknown_named(name)(**arrays)
            for name, arrays in stored.items()
        }
        return cls(nut, others)

    def get(self, name: str) -> Unknown | None:
        return self._all.get(name)

    @property
    def nbytes(self) -> int:
        """What their arrays take."""
        arrays = [each for unknown in self._all.values() for each in vars(unknown).values()]
        return sum(getattr(each, "nbytes", 0) for each in arrays)

    @property
    def nonlinearisable(self) -> list[str]:
        """The names of those that `linear_flow` knows nothing of."""
        known = Linearisable, Transfer
        return [name for name, each in self._all.items() if not isinstance(each, known)]

    @property
    def beside_nut(self) -> list[str]:
        """The names of those that change more of a member's case than the values of nut."""
        return [name for name in self._all if name not in (NUT, TRANSFER)]

    @property
    def speed_column(self) -> int | None:
        """The number of the coefficient that sets the inflow's speed, if one does."""
        return next(iter(np.flatnonzero(self._speed_rates).tolist()), None)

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
        return coefficients

    def linear_inputs(self, coefficients: np.ndarray | None) -> dict[str, np.ndarray]:
        """Make the inputs of `linear_flow` from coefficients (M,), or the baseline's from None."""
        w = 0 * self.variances if coefficients is None else coefficients
        inputs = {each.input_name: each.input(w[own]) for each, own in self._linearisable}
        if coefficients is None:
            inputs[NUT] = self.nut.baseline
        elif self.transfer:
            inputs[NUT] = inputs[NUT] * np.exp(self._shared_log_ratio(w))
            if FORCE in inputs:
                inputs[FORCE] = inputs[FORCE] + self.transfer.fields_of.force(self._shared(w))
        if BOUNDARY_NUT in self._powers and self._inflow:
            inputs.setdefault(BOUNDARY_NUT, np.ones(len(self._inflow.faces)))
        return {name: self._scale(name, w) * each for name, each in inputs.items()}

    def tangent(self, coefficients: np.ndarray, steps: np.ndarray) -> dict[str, np.ndarray]:
        """The changes in those inputs, each (k, ...), for small `steps` (k, M)."""
        changes = {
            each.input_name: each.tangent(coefficients[own], steps[:, own])
            * self._factor(each.input_name, coefficients)
            for each, own in self._linearisable
            if each is self.nut or steps[:, own].any()
        }
        if self.transfer:
            moves = steps[:, self.shares[TRANSFER]] @ self.transfer.root.T
            added = self.shared_tangent(self.transfer.fields_of, coefficients, moves)
            changes |= {name: changes.get(name, 0) + each for name, each in added.items()}
        if self._powers and (log_speeds := steps @ self._speed_rates).any():
            for name, slope in self._by_log_speed(coefficients).items():
                changes[name] = changes.get(name, 0) + np.multiply.outer(log_speeds, slope)
        return changes

    def shared_tangent(
        self, shared: SharedFields, coefficients: np.ndarray, moves: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Likewise for small `moves` (k, 3 n) of the coordinates of the `shared` fields."""
        changes = {NUT: shared.log_ratio(moves) * self.nut_values(coefficients)}
        if STRESS in self.shares:
            changes[FORCE] = shared.force(moves) * self._scale(FORCE, coefficients)
        return changes

    def adjoint(self, coefficients: np.ndarray, gradients: Mapping[str, np.ndarray]) -> np.ndarray:
        """Turn gradients by those inputs into gradients (k, M) by the coefficients."""
        found = np.empty((len(gradients[NUT]), len(coefficients)))
        for each, own in self._linearisable:
            by_input = gradients[each.input_name] * self._factor(each.input_name, coefficients)
            found[:, own] = each.adjoint(coefficients[own], by_input)
        if self.transfer:
            by_log_nut = gradients[NUT] * self.nut_values(coefficients)
            by_force = None
            if STRESS in self.shares:
                by_force = gradients[FORCE] * self._scale(FORCE, coefficients)
            by_shared = self.transfer.fields_of.transposed(by_log_nut, by_force)
            found[:, self.shares[TRANSFER]] = by_shared @ self.transfer.root
        for name, slope in self._by_log_speed(coefficients).items():
            own = self.shares[INFLOW]
            found[:, own] += np.outer(gradients[name] @ slope.ravel(), self._speed_rates[own])
        return found

    def conditions(self, coefficients: np.ndarray | None) -> Conditions:
        """What an operator must know of a member's coefficients (M,), or of the baseline's None."""
        if coefficients is None:
            return UNCHANGED
        found = UNCHANGED
        if self._inflow:
            speed, turn = self._inflow.speed_and_turn(coefficients[self.shares[INFLOW]])
            found = Conditions(speed, turn, energy=self._scale(FORCE, coefficients))
        return replace(found, boundary_nut=self._boundary_nut(coefficients))

    def direct_jacobian(
        self, operator: Operator, flow: Flow, coefficients: np.ndarray
    ) -> sparse.csr_array:
        """The derivatives (K, M) of an operator's values by the coefficients, with `flow` held.

        Few coefficients set the conditions, and they act smoothly, so central differences serve.
        """
        shape = len(operator.channel), len(coefficients)
        numbers = np.arange(len(coefficients))
        columns = [n for name in (INFLOW, WALL) for n in numbers[self.shares.get(name, slice(0))]]
        if not (columns and operator.heeds_conditions):
            return sparse.csr_array(shape)

        def values(column: int, step: float) -> np.ndarray:
            nudged = coefficients + np.where(numbers == column, step, 0.0)
            return operator.under(self.conditions(nudged))(flow)

        slopes = [sparse.csr_array([values(n, _STEP) - values(n, -_STEP)]) for n in columns]
        found = sparse.coo_array(sparse.vstack(slopes) / (2 * _STEP))
        return sparse.csr_array((found.data, (found.col, np.take(columns, found.row))), shape)

    @cached_property
    def _inflow(self) -> Inflow | None:
        return each if isinstance(each := self.get(INFLOW), Inflow) else None

    @cached_property
    def _powers(self) -> dict[str, np.ndarray]:
        return self._inflow.scaled_inputs() if self._inflow else {}

    @cached_property
    def _speed_rates(self) -> np.ndarray:
        """What each coefficient adds to the logarithm of the inflow's speed, (M,)."""
        rates = np.zeros(len(self.variances))
        if self._inflow:
            rates[self.shares[INFLOW]] = self._inflow.rates[:, 0]
        return rates

    def _scale(self, name: str, coefficients: np.ndarray) -> Any:
        """The inflow's factor on an input for coefficients (..., M): (...), or (..., faces)."""
        if name not in self._powers:
            return 1.0
        return np.exp(np.multiply.outer(coefficients @ self._speed_rates, self._powers[name]))

    def _factor(self, name: str, coefficients: np.ndarray) -> Any:
        """All that multiplies what an unknown makes of an input, for coefficients (M,)."""
        factor = self._scale(name, coefficients)
        return factor * np.exp(self._shared_log_ratio(coefficients)) if name == NUT else factor

    def _shared(self, coefficients: np.ndarray) -> np.ndarray:
        """The transfer's coordinates, for coefficients (..., M)."""
        assert self.transfer is not None
        return self.transfer.coordinates(coefficients[..., self.shares[TRANSFER]])

    def _shared_log_ratio(self, coefficients: np.ndarray, cells: slice | np.ndarray = _ALL) -> Any:
        """What a transfer adds to log nut, (..., cells), or else 0."""
        if not self.transfer:
            return 0.0
        return self.transfer.fields_of.log_ratio(self._shared(coefficients), cells)

    def _by_log_speed(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """The derivative of each input that goes with the inflow's speed, by its logarithm."""
        inputs = self.linear_inputs(coefficients) if self._powers else {}
        return {name: each * inputs[name] for name, each in self._powers.items() if name in inputs}

    def _boundary_nut(self, coefficients: np.ndarray) -> FaceFactors | None:
        scale = self._scale(BOUNDARY_NUT, coefficients)
        if isinstance(wall := self.get(WALL), Wall):
            return FaceFactors(wall.faces, scale * wall.input(coefficients[self.shares[WALL]]))
        if self._inflow and BOUNDARY_NUT in self._powers:
            return FaceFactors(self._inflow.faces, scale)
        return None

    @cached_property
    def _linearisable(self) -> list[tuple[Linearisable, slice]]:
        pairs = ((each, self.shares[name]) for name, each in self._all.items())
        return [(each, own) for each, own in pairs if isinstance(each, Linearisable)]

    def of_nut(self, coefficients: np.ndarray) -> np.ndarray:
        """Take nut's share out of coefficients (..., M)."""
        return coefficients[..., self.shares[NUT]]

    def log_ratio(self, coefficients: np.ndarray, cells: slice | np.ndarray) -> np.ndarray:
        """log(nut / baseline), (..., cells), for coefficients (..., M)."""
        by_inflow = np.expand_dims(np.log(self._scale(NUT, coefficients)), -1)
        own = self.nut.log_ratio(self.of_nut(coefficients), cells)
        return own + by_inflow + self._shared_log_ratio(coefficients, cells)

    def nut_values(self, coefficients: np.ndarray) -> np.ndarray:
        """nut (cells,), for coefficients (M,)."""
        return self._factor(NUT, coefficients) * self.nut.values(self.of_nut(coefficients))

    def neutral_inputs(self, names: Collection[str]) -> MemberInputs:
        """The baseline's inputs, with the unknowns of these `names` entered at zero."""
        member = MemberInputs(self.nut.baseline)
        zeros = np.zeros(len(self.variances))
        for name in names:
            self._all[name].enter(zeros[self.shares[name]], member)
        if INFLOW in names:
            member.boundary_nut = self._boundary_nut(zeros)
        return member

    def inputs(self, coefficients: np.ndarray) -> MemberInputs:
        """Make one member's inputs from its coefficients (M,)."""
        member = MemberInputs(self.nut.baseline)
        for name, unknown in self._all.items():
            if isinstance(unknown, Stress):
                unknown.body_force.enter(self.linear_inputs(coefficients)[FORCE], member)
            else:
                unknown.enter(coefficients[self.shares[name]], member)
        member.nut = self._factor(NUT, coefficients) * member.nut
        member.boundary_nut = self._boundary_nut(coefficients)
        return member

    def fields(self, coefficients: np.ndarray, cells: slice = _ALL) -> dict[str, CellField]:
        """Make every unknown's fields, by name, for coefficients (..., M)."""
        found = {
            key: field
            for name, unknown in self._all.items()
            for key, field in unknown.fields(coefficients[..., self.shares[name]], cells).items()
        }
        if self.transfer:
            nut = found[NUT].values * np.exp(self._shared_log_ratio(coefficients, cells))
            found[NUT] = found[NUT]._replace(values=nut)
        if self.transfer and STRESS in found:
            carried = self.transfer.fields_of.stress(self._shared(coefficients), cells)
            found[STRESS] = found[STRESS]._replace(values=found[STRESS].values + carried)
        for key, name in ((NUT, NUT), (STRESS, FORCE)):
            if key in found and name in self._powers:
                scaled = (self._scale(name, coefficients) * found[key].values.T).T
                found[key] = found[key]._replace(values=scaled)
        return found


def write_priors(path: Path, priors: Mapping[str, Mapping[str, Any]]) -> None:
    """Store each unknown's arrays: nut's under their own names, the others' as `name.array`."""
    stored = {}
    for name, arrays in priors.items():
        prefix = "" if name == NUT else f"{name}."
        for key, array in arrays.items():
            suffix = JSON if isinstance(array, dict) else ""
            stored[prefix + key + suffix] = array
    write_arrays(path, stored)
