"""Building the priors of a study's unknowns, as the arrays of `prior.npz`."""

from collections.abc import Mapping
from typing import Any

from dafoam_bc.foam.case.case import Case
from dafoam_bc.unknowns.joint import COMMON, COMMON_K, NUT, TURBULENCE
from dafoam_bc.unknowns.turbulence import Turbulence
from dafoam_bc.unknowns.unknown import NutPrior, unknown_named


def built_priors(
    case: Case, nut: NutPrior, tables: Mapping[str, Mapping[str, Any]]
) -> dict[str, dict[str, Any]]:
    """Each unknown's arrays, by its name. `tables` are the study's keys for the optional ones."""
    priors = {NUT: {"mean": nut.built.mean, **nut.built.root.arrays()}}
    if nut.options.common_sigma:
        priors[COMMON] = {"shape": nut.options.common_sigma * nut.built.common}
    for name, keys in tables.items():
        kind = unknown_named(name)
        priors[name] = kind.build(case, kind.Options(**keys), nut)
        if name == TURBULENCE:
            priors[COMMON_K] = {"shape": Turbulence(**priors[name]).root.std()}
    return priors
