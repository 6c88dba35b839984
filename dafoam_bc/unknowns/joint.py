"""All the unknowns of a study, which share one vector of coefficients."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dafoam_bc.files import map_arrays, write_arrays
from dafoam_bc.foam.io.fields import CellField
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.inversion.posterior import Moments, Posterior
from dafoam_bc.unknowns.nut import Nut, cell_blocks
from dafoam_bc.unknowns.unknown import Unknown, unknown_named

NUT = "nut"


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
        for cells in cell_blocks(len(self.nut.baseline)):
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
