"""The algorithm and relaxation factors that a solve may use in place of the case's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dafoam_bc.foam.io.dictionaries import algorithm_key, bare, lookup

_ABSOLUTE_TOLERANCE = 1e-14
"""For the linear solvers. A warm start is often within the case's own, and would never move."""
_REL_TOL_SIMPLE = 0.01
_REL_TOL_SIMPLEC = 0.1
"""The least relTol, as a case's 0 would now iterate down to rounding in every step."""


@dataclass(frozen=True)
class Relaxation:
    """Factors for U and p: SIMPLEC if p is not relaxed, and the case's own if U's is None."""

    name: str
    velocity: float | None = None
    pressure: float = 1.0

    def applied(self, solution: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries of an fvSolution with these factors, and with no stopping rule."""
        key = algorithm_key(solution)
        algorithm = {k: v for k, v in solution.get(key, {}).items() if k != "residualControl"}
        solvers = dict(solution.get("solvers", {}))
        changed = {**solution, "solvers": solvers, key: algorithm}
        consistent = self.velocity is not None and self.pressure == 1
        least = _REL_TOL_SIMPLEC if consistent else _REL_TOL_SIMPLE
        for name in ("p", "U"):
            if isinstance(entry := lookup(solvers, name), Mapping):
                relative = max(float(bare(entry.get("relTol", 0))), least)
                solvers[name] = {**entry, "tolerance": _ABSOLUTE_TOLERANCE, "relTol": relative}
        if self.velocity is not None:
            algorithm["consistent"] = consistent
            if consistent:
                algorithm["nNonOrthogonalCorrectors"] = 0
            changed["relaxationFactors"] = {
                "fields": {} if consistent else {'"p.*"': self.pressure},
                "equations": {'"U.*"': self.velocity},
            }
        return changed


OWN = Relaxation("the case's own")
SAFE = Relaxation("SIMPLE 0.5/0.2", velocity=0.5, pressure=0.2)
"""Well below the textbook 0.7 and 0.3, as a last resort."""
FAST = tuple(Relaxation(f"SIMPLEC {factor}", factor) for factor in (0.9, 0.95, 0.99))
"""The hills are quickest near 0.9 and crash at 0.98; the channel is quickest at 0.99."""
RELAXATIONS = {each.name: each for each in (OWN, SAFE, *FAST)}
"""Run folders store these names, and number their files in this order."""
