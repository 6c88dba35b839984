"""The prior of delta = log(nut / baseline) on a case."""

from dafoam_bc.foam.case.case import Case
from dafoam_bc.observations.prober import Prober
from dafoam_bc.unknowns.priors.boundaries import patch_constraints
from dafoam_bc.unknowns.priors.known import known_constraints
from dafoam_bc.unknowns.priors.local import local_prior
from dafoam_bc.unknowns.priors.modal import KERNELS, modal_prior
from dafoam_bc.unknowns.priors.options import (
    LOCAL,
    CasePrior,
    KernelTerm,
    PriorOptions,
    PriorRecord,
    focus_of,
)

__all__ = [
    "KERNELS",
    "LOCAL",
    "CasePrior",
    "KernelTerm",
    "PriorOptions",
    "PriorRecord",
    "build_prior",
    "focus_of",
]


def build_prior(case: Case, options: PriorOptions) -> CasePrior:
    """Build the kind that `options` name, to meet the case's patches and any known values."""
    chosen = patch_constraints(case, options.boundaries)
    warnings = [
        f"Patch {patch.name}: {choice.source}, so '{choice.constraint}' was assumed. Set it under "
        "[prior.boundaries] if that is wrong."
        for patch, choice in chosen.items()
        if choice.assumed
    ]
    known = known_constraints(options.known, Prober(case), warnings) if options.known else []
    build = local_prior if options.kernel == LOCAL else modal_prior
    prior = build(case, options, chosen, known)
    prior.record["warnings"][:0] = warnings
    return prior
