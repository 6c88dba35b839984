"""Each quantity before and after, with its error bar, beside what is known of it."""

from collections.abc import Mapping, Sequence

import numpy as np

from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.bubbles import bubble_end
from dafoam_bc.observations.channels import Conditions
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.quantities.formulas import with_formulas
from dafoam_bc.quantities.quantity import ENDS, Quantity
from dafoam_bc.store.summary import Answer

_MOST_SAMPLES = 0.75
"""False bubbles misplace the ends of a few. An end that a quarter of them have is a real one."""
_FINEST = 0.05
"""Of the spacing of a wall's faces. A line between two of them places nothing more finely."""


class QuantitySamples:
    """Gathers the quantities of a posterior's solved flows, which are seen one at a time."""

    def __init__(self, quantities: Sequence[Quantity]) -> None:
        self._quantities = quantities
        self._values: list[list[float]] = []

    def add(self, flow: Flow, conditions: Conditions) -> None:
        self._values.append([each(flow, conditions) for each in self._quantities])

    def values(self) -> np.ndarray:
        """(samples, quantities), with NaN where a sample has none."""
        return np.array(self._values).reshape(len(self._values), -1)


class LinearQuantitySamples(QuantitySamples):
    """Likewise for flows that are linear changes of one.

    Their friction crosses zero in places where no solved flow's would. So the end of their mean's
    bubble is moved, by its derivative. The moves are stretched if the samples' own ends scatter
    more widely, as when the bubble may part in two.
    """

    def __init__(self, quantities: Sequence[Quantity]) -> None:
        super().__init__(quantities)
        self._friction: dict[int, list[np.ndarray]] = {
            number: [] for number, each in enumerate(quantities) if each.wanted.kind in ENDS
        }

    def add(self, flow: Flow, conditions: Conditions) -> None:
        super().add(flow, conditions)
        for number, rows in self._friction.items():
            rows.append(self._quantities[number].operator.channels(flow, conditions))

    def values(self) -> np.ndarray:
        values = super().values()
        for number, rows in self._friction.items():
            quantity = self._quantities[number]
            friction = np.array(rows)
            mean = friction.mean(axis=0)
            positions = quantity.operator.positions
            ends = {kind: bubble_end(mean, positions, end) for kind, end in ENDS.items()}
            if (end := ends[quantity.wanted.kind]).exists:
                low, high = sorted(each.position for each in ends.values())
                is_there = (friction[:, (low <= positions) & (positions <= high)] < 0).any(axis=1)
                moves = (friction - mean) @ end.slopes
                moves *= _stretch(moves, values[:, number] - end.position)
                values[:, number] = np.where(is_there, end.position + moves, np.nan)
        return with_formulas(self._quantities, values)


def _stretch(moves: np.ndarray, own: np.ndarray) -> float:
    """The factor, at least 1, that gives linear `moves` the scatter of most of the `own` ones."""
    if not (exists := np.isfinite(own)).any():
        return 1.0
    linear, real = (np.quantile(np.abs(each[exists]), _MOST_SAMPLES) for each in (moves, own))
    return max(float(real / linear), 1.0) if linear else 1.0


def answer(
    quantity: Quantity,
    numbers: Mapping[str, float],
    samples: np.ndarray,
    jumps: Jumps,
    mesh_error: float,
) -> Answer:
    """Sum up one quantity.

    Args:
        numbers: its "baseline", its "posterior" and perhaps its "truth", with NaN for none.
        samples: (samples,), likewise.
        jumps, mesh_error: those of the posterior's flow, and the share of them that is an error.
    """
    wanted = quantity.wanted
    existing = samples[np.isfinite(samples)]
    std = None
    if len(existing) > 1:
        jump = quantity.jump(jumps, np.nan_to_num(numbers["posterior"], nan=existing.mean()))
        std = float(np.hypot(existing.std(ddof=1), mesh_error * jump))
        std = max(std, _FINEST * jump) if wanted.kind in ENDS else std
    return Answer(
        kind=wanted.kind,
        unit=quantity.unit,
        std=std,
        share=len(existing) / len(samples) if len(samples) else 1.0,
        measured=wanted.measured,
        sigma=wanted.sigma,
        fitted=None if wanted.measured is None else wanted.is_fitted,
        guessed=True if wanted.guessed and wanted.measured is None else None,
        **{name: value for name, value in numbers.items() if np.isfinite(value)},
    )
