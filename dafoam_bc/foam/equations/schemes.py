"""The `Schemes` of `linear_flow` that are nearest to a case's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import algorithm_key, is_on, lookup, word
from dafoam_bc.foam.io.functions import UnknownForm, value_at
from dafoam_bc.linear_flow.schemes import Schemes

_BLENDS = {
    "upwind": (0.0, 0.0),
    "linearUpwind": (0.0, 1.0),
    "LUST": (0.75, 0.25),
    **dict.fromkeys(("linear", "midPoint", "cubic", "filteredLinear"), (1.0, 0.0)),
}
"""`central` and `extrapolated`. Any other scheme is taken for a limited linear one."""
_WRAPPERS = ("bounded", "Gauss", "fusedGauss", "deferredCorrection", "skewCorrected")
"""Words before a scheme's name that leave its converged flow as it is, or nearly."""
_USUAL_RELAXATION = 0.7
"""Stands in for a factor that cannot be evaluated. It enters only Rhie and Chow's small term."""


def read_schemes(case: Case) -> Schemes:
    schemes = case.dictionary("system/fvSchemes")

    def words(table: str, name: str) -> list[Any]:
        entries = schemes.get(table, {})
        entry = lookup(entries, name) or entries.get("default", "none")
        parts = entry if isinstance(entry, tuple | list) else [entry]
        return [word(each) if isinstance(each, str) else each for each in parts]

    def cell_limit(name: str) -> float:
        gradient = words("gradSchemes", name)
        return _last_number(gradient) if "Limited" in str(gradient[0]) else 0.0

    convection = words("divSchemes", "div(phi,U)")
    convection = [each for each in convection if each not in _WRAPPERS] or ["linear"]
    name = str(convection[0]).removesuffix("V")
    central, extrapolated = _BLENDS.get(name, (1.0, 0.0))
    # Of this family, k = 1 is the nearest to van Leer's and the other limiters.
    flux_limit = _last_number(convection) if name == "limitedLinear" else float(name not in _BLENDS)
    diffusion = words("laplacianSchemes", "laplacian(nuEff,U)")
    return Schemes(
        central=central,
        extrapolated=extrapolated,
        flux_limit=flux_limit,
        convection_limit=cell_limit(str(convection[-1]) if extrapolated else "grad(U)"),
        gradient_limit=cell_limit("grad(U)"),
        within_linear=convection[0] == "linearUpwindV",
        speed=float(np.abs(case.values("U")).max()) or 1.0,
        corrected=diffusion[-1] not in ("uncorrected", "orthogonal", 0),
        relaxation=own_relaxation(case)[0],
    )


def own_relaxation(case: Case) -> tuple[float, bool]:
    """The case's relaxation factor for U, and whether its algorithm is SIMPLEC."""
    solution = case.dictionary("system/fvSolution")
    factors = solution.get("relaxationFactors", {})
    if "equations" in factors or "fields" in factors:  # the old form has no tables
        factors = factors.get("equations", {})
    consistent = is_on(solution.get(algorithm_key(solution), {}).get("consistent"))
    return _velocity_factor(case, factors), consistent


def _velocity_factor(case: Case, factors: Mapping[str, Any]) -> float:
    for name in ("UFinal", "U", "default") if case.foam.dialect.is_modular else ("U", "default"):
        if (entry := lookup(factors, name)) is not None:
            try:
                return float(value_at({**factors, name: entry}, name, case.final_time)) or 1.0
            except UnknownForm:
                return _USUAL_RELAXATION
    return 1.0


def _last_number(scheme: list[Any]) -> float:
    """A limiter's coefficient. One that is not found is taken as 1, which limits in full."""
    return float(next((each for each in scheme[::-1] if isinstance(each, int | float)), 1))
