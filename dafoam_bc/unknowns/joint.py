"""All the unknowns of a study, which share one vector of coefficients."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np

from dafoam_bc.files import map_arrays, write_arrays
from dafoam_bc.foam.io.fields import CellField
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.inversion.posterior import Moments, Posterior
from dafoam_bc.unknowns.nut import Nut, cell_blocks
from dafoam_bc.unknowns.unknown import Linearisable, Unknown, unknown_named

NUT = "nut"
_WIDEST_FIELD = 6
"""Values in a cell: a symmetric tensor's."""


class Unknowns:
    """`nut`, then any `others` by name. Their coefficients follow one another in that order.

    Attributes:
        shares: for each name, its slice of the M coefficients.
        variances: (M,). Ensemble methods rank the coefficients by these, so each unknown's are
            scaled to peak where nut's do. In their own units, one unknown could hide another.
    """

    def __init__(self, nut: Nut, others: Mapping[str, Unknown]) -> None:
        self.nut = nut
        self._all: dict[str, Unknown] = {NUT: nut, **others}
        own = [np.asarray(each.variances) for each in self._all.values()]
        self.variances = np.concatenate([each * (own[0].max() / each.max()) for each in own])
        ends = np.cumsum([len(each) for each in own]).tolist()
        self.shares = dict(zip(self._all, map(slice, [0, *ends], ends), strict=False))

    @classmethod
    def open(cls, path: Path, baseline_nut: np.ndarray) -> "Unknowns":
        """Open what `write_priors` stored. The arrays stay on disk, where workers share them."""
        stored: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        for key, array in map_arrays(path).items():
            name, _, array_name = key.rpartition(".")
            stored[name or NUT][array_name] = array
        nut = Nut(baseline_nut, **stored.pop(NUT))
        return cls(nut, {name: unknown_named(name)(**arrays) for name, arrays in stored.items()})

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
        return [name for name, each in self._all.items() if not isinstance(each, Linearisable)]

    def linear_inputs(self, coefficients: np.ndarray | None) -> dict[str, np.ndarray]:
        """Make the inputs of `linear_flow` from coefficients (M,), or the baseline's from None."""
        w = 0 * self.variances if coefficients is None else coefficients
        inputs = {each.input_name: each.input(w[own]) for each, own in self._linearisable}
        return inputs | {NUT: self.nut.baseline} if coefficients is None else inputs

    def tangent(self, coefficients: np.ndarray, steps: np.ndarray) -> dict[str, np.ndarray]:
        """The changes in those inputs, each (k, ...), for small `steps` (k, M)."""
        return {
            each.input_name: each.tangent(coefficients[own], steps[:, own])
            for each, own in self._linearisable
            if each is self.nut or steps[:, own].any()
        }

    def adjoint(self, coefficients: np.ndarray, gradients: Mapping[str, np.ndarray]) -> np.ndarray:
        """Turn gradients by those inputs into gradients (k, M) by the coefficients."""
        return np.hstack(
            [
                each.adjoint(coefficients[own], gradients[each.input_name])
                for each, own in self._linearisable
            ]
        )

    @cached_property
    def _linearisable(self) -> list[tuple[Linearisable, slice]]:
        pairs = ((each, self.shares[name]) for name, each in self._all.items())
        return [(each, own) for each, own in pairs if isinstance(each, Linearisable)]

    def of_nut(self, coefficients: np.ndarray) -> np.ndarray:
        """Take nut's share out of coefficients (..., M)."""
        return coefficients[..., self.shares[NUT]]

    def inputs(self, coefficients: np.ndarray | None) -> MemberInputs:
        """Make one member's inputs from its coefficients (M,), or the baseline's from None."""
        member = MemberInputs(self.nut.baseline)
        if coefficients is not None:
            for name, unknown in self._all.items():
                unknown.enter(coefficients[self.shares[name]], member)
        return member

    def fields(self, coefficients: np.ndarray, cells: slice = slice(None)) -> dict[str, CellField]:
        """Make every unknown's fields, by name, for coefficients (..., M)."""
        return {
            key: field
            for name, unknown in self._all.items()
            for key, field in unknown.fields(coefficients[..., self.shares[name]], cells).items()
        }

    def moment_fields(self, posterior: Posterior) -> dict[str, CellField]:
        """The mean and standard deviation of each field, as `nutMean`, `nutStd` and so on."""
        blocks: dict[str, list[CellField]] = defaultdict(list)
        for cells in cell_blocks(len(self.nut.baseline), _WIDEST_FIELD):
            for name, (dimensions, values) in self.fields(posterior.coefficients, cells).items():
                mean, std = Moments.of(values)
                blocks[f"{name}Mean"].append(CellField(dimensions, mean))
                blocks[f"{name}Std"].append(CellField(dimensions, std))
        return {
            name: CellField(parts[0].dimensions, np.concatenate([part.values for part in parts]))
            for name, parts in blocks.items()
        }


def write_priors(path: Path, priors: Mapping[str, Mapping[str, np.ndarray]]) -> None:
    """Store each unknown's arrays: nut's under their own names, the others' as `name.array`."""
    write_arrays(
        path,
        {
            key if name == NUT else f"{name}.{key}": array
            for name, arrays in priors.items()
            for key, array in arrays.items()
        },
    )
