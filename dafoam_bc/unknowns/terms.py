"""What unknowns can add to, and how those sums make a solve's inputs and a reading's conditions.

Each unknown gives a `Map` for some of the names below, and those of one name are added up.
"""

from collections.abc import Mapping

import numpy as np

from dafoam_bc.unknowns.inflow import Inflow
from dafoam_bc.unknowns.maps import ALL_CELLS, Cells, Derivative, Exp, Linear, Map, Product

LOG_NUT = "log_nut"
"""(cells,), log(nut / baseline)."""
LOG_BOUNDARY_NUT = "log_boundary_nut"
"""(boundary faces,), likewise on the faces of `linear_flow`'s boundary."""
STRESS, FORCE = "stress", "force"
"""(6 cells,) and (3 cells,): T and -div(T), at the baseline's k. They count only with [stress]."""
LOG_ENERGY = "log_energy"
"""(1,), the logarithm of a factor on k, and so on T."""
LOG_K = "log_k"
"""(cells,), that of a further factor on k, which only readings see."""
INFLOW = "inflow"
"""(9,), A - I, where each given velocity U becomes A U."""
LOG_SPEED, TURN = "log_speed", "turn"
"""(1,) and (9,): A is exp(LOG_SPEED) TURN."""
DISCREPANCY = "discrepancy"
"""(4 cells,), added to `Flow.in_cells` after the solve. Only readings see it."""

NUT, BOUNDARY_NUT = "nut", "boundary_nut"
"""With FORCE and INFLOW, the inputs of `linear_flow`."""
AFTER_SOLVE = frozenset({LOG_K, DISCREPANCY})
"""The sums on which no solve depends."""


def input_maps(sums: Mapping[str, Map], baseline_nut: np.ndarray) -> dict[str, Map]:
    """The inputs of `linear_flow` that the `sums` set."""
    maps: dict[str, Map] = {NUT: Exp(sums[LOG_NUT], scale=baseline_nut)}
    if FORCE in sums:
        maps[FORCE] = with_energy(sums, FORCE)
    if INFLOW in sums:
        maps[INFLOW] = sums[INFLOW]
    if LOG_BOUNDARY_NUT in sums:
        maps[BOUNDARY_NUT] = Exp(sums[LOG_BOUNDARY_NUT])
    return maps


def condition_maps(sums: Mapping[str, Map]) -> dict[str, Map]:
    """The fields of `Conditions` that the `sums` set."""
    logarithms = {
        "speed": LOG_SPEED,
        "energy": LOG_ENERGY,
        "k": LOG_K,
        BOUNDARY_NUT: LOG_BOUNDARY_NUT,
    }
    factors = {name: Exp(sums[log]) for name, log in logarithms.items() if log in sums}
    return factors | {name: sums[name] for name in (TURN, DISCREPANCY) if name in sums}


def with_energy(sums: Mapping[str, Map], name: str) -> Map:
    """The sum of this `name`, STRESS or FORCE, which goes with k."""
    return Product(Exp(sums[LOG_ENERGY]), sums[name]) if LOG_ENERGY in sums else sums[name]


def inflow_terms(inflow: Inflow) -> dict[str, Map]:
    """Those of the inflow, whose speed also scales the turbulence."""
    speed_rates = inflow.rates[:, 0]
    terms: dict[str, Map] = {
        INFLOW: _InflowMatrix(inflow, less_identity=True),
        LOG_SPEED: Linear.of(speed_rates[None]),
        TURN: Product(Exp(Linear.of(-speed_rates[None])), _InflowMatrix(inflow)),
    }
    logarithms = {NUT: LOG_NUT, BOUNDARY_NUT: LOG_BOUNDARY_NUT, FORCE: LOG_ENERGY}
    for name, powers in inflow.scaled_inputs().items():
        terms[logarithms[name]] = Linear.of(np.outer(powers, speed_rates))
    return terms


class _InflowMatrix:
    """A or A - I, flattened."""

    def __init__(self, inflow: Inflow, less_identity: bool = False) -> None:
        self._inflow = inflow
        self._offset = 0.0 if less_identity else np.eye(3)

    def __call__(self, coefficients: np.ndarray, cells: Cells = ALL_CELLS) -> np.ndarray:
        matrices = np.apply_along_axis(self._inflow.input, -1, coefficients) + self._offset
        return matrices.reshape(*coefficients.shape[:-1], -1)

    def about(self, coefficients: np.ndarray) -> Derivative:
        count = len(coefficients)
        slopes = self._inflow.tangent(coefficients, np.eye(count)).reshape(count, -1)
        return Derivative(self(coefficients), lambda steps: steps @ slopes, lambda g: g @ slopes.T)
