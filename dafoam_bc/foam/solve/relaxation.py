"""The solver's settings: when it writes, and how hard it pushes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dafoam_bc.foam.io.dictionaries import lookup


def output_controls(interval: int) -> dict[str, Any]:
    """controlDict entries for exact, plain files every `interval` steps."""
    return {
        "startFrom": "latestTime",
        "stopAt": "endTime",
        "writeControl": "timeStep",
        "writeInterval": interval,
        "purgeWrite": 0,
        "writeFormat": "binary",
        "writePrecision": 17,
        "writeCompression": "off",
        "timeFormat": "general",
        "timePrecision": 12,
        "runTimeModifiable": "false",
        "OptimisationSwitches": {"fileHandler": "uncollated"},
    }


@dataclass(frozen=True)
class Recipe:
    """Relaxation and algorithm. With no `velocity` factor, they are the case's own."""

    name: str
    velocity: float | None = None
    pressure: float = 1.0

    def applied(self, solution: Mapping[str, Any]) -> dict[str, Any]:
        """The case's fvSolution, with this recipe and with no stopping rule of its own."""
        key = "SIMPLE" if "SIMPLE" in solution else "PIMPLE"
        algorithm = {k: v for k, v in solution.get(key, {}).items() if k != "residualControl"}
        solvers = dict(solution.get("solvers", {}))
        changed = {**solution, "solvers": solvers, key: algorithm}
        consistent = self.velocity is not None and self.pressure == 1
        for name in ("p", "U"):
            if isinstance(entry := lookup(solvers, name), Mapping):
                # A warm start is often within the absolute tolerance, and would never move.
                relative = max(float(entry.get("relTol", 0)), 0.1 if consistent else 0.01)
                solvers[name] = {**entry, "tolerance": 1e-14, "relTol": relative}
        if self.velocity is not None:
            algorithm["consistent"] = consistent
            if consistent:
                algorithm["nNonOrthogonalCorrectors"] = 0
            changed["relaxationFactors"] = {
                "fields": {} if consistent else {'"p.*"': self.pressure},
                "equations": {'"U.*"': self.velocity},
            }
        return changed


OWN = Recipe("the case's own")
SAFE = Recipe("SIMPLE 0.5/0.2", 0.5, 0.2)
FAST = tuple(Recipe(f"SIMPLEC {factor}", factor) for factor in (0.9, 0.95, 0.99))
RECIPES = {recipe.name: recipe for recipe in (OWN, SAFE, *FAST)}
