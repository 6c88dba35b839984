"""The `Schemes` of `linear_flow` that are nearest to a case's own."""

from typing import Any

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import algorithm_key, lookup
from dafoam_bc.linear_flow.schemes import Schemes

_BLENDS = {
    "upwind": (0.0, 0.0),
    "linearUpwind": (0.0, 1.0),
    "LUST": (0.75, 0.25),
    **dict.fromkeys(("linear", "midPoint", "cubic", "filteredLinear"), (1.0, 0.0)),
}
"""`central` and `extrapolated`. Any other scheme is taken for a limited linear one."""


def read_schemes(case: Case) -> Schemes:
    schemes = case.dictionary("system/fvSchemes")

    def words(table: str, name: str) -> list[Any]:
        entries = schemes.get(table, {})
        entry = lookup(entries, name) or entries.get("default", ())
        return list(entry) if isinstance(entry, tuple | list) else [entry]

    def cell_limit(name: str) -> float:
        gradient = words("gradSchemes", name)
        return float(gradient[-1]) if gradient and "Limited" in str(gradient[0]) else 0.0

    convection = [word for word in words("divSchemes", "div(phi,U)") if word != "bounded"]
    name, argument = str(convection[1]).removesuffix("V"), convection[-1]
    central, extrapolated = _BLENDS.get(name, (1.0, 0.0))
    # Of this family, k = 1 is the nearest to van Leer's and the other limiters.
    flux_limit = float(argument) if name == "limitedLinear" else float(name not in _BLENDS)
    diffusion = words("laplacianSchemes", "laplacian(nuEff,U)")
    return Schemes(
        central=central,
        extrapolated=extrapolated,
        flux_limit=flux_limit,
        convection_limit=cell_limit(str(argument) if extrapolated else "grad(U)"),
        gradient_limit=cell_limit("grad(U)"),
        within_linear=convection[1] == "linearUpwindV",
        speed=float(np.abs(case.values("U")).max()) or 1.0,
        corrected=diffusion[-1] not in ("uncorrected", "orthogonal", 0),
        relaxation=own_relaxation(case)[0],
    )


def own_relaxation(case: Case) -> tuple[float, bool]:
    """The case's relaxation factor for U, and whether its algorithm is SIMPLEC."""
    solution = case.dictionary("system/fvSolution")
    factors = solution.get("relaxationFactors", {})
    factors = factors.get("equations", factors)  # the old form has no tables
    consistent = solution.get(algorithm_key(solution), {}).get("consistent", False)
    return float(lookup(factors, "U") or factors.get("default", 1.0)), consistent is True
