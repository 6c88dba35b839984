"""The second stage: solve the case with its own nut frozen, and see how well that settles."""

import logging
from dataclasses import dataclass, replace

from dafoam_bc.forward import tuning
from dafoam_bc.forward.checks.neutral import require_neutral_member
from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import BASELINE, SolveResult
from dafoam_bc.inversion.data import rms
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.numerals import written
from dafoam_bc.problem.problem import Problem
from dafoam_bc.results.weights import finest_sigma, with_wandering
from dafoam_bc.study.load import LoadedStudy

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """The uncorrected flow.

    Attributes:
        problem: the study's, with any wandering of this flow added to the sigmas.
        tuning: what its `solve` showed of how the case solves.
    """

    problem: Problem
    solve: SolveResult
    flow: Flow
    tuning: tuning.Tuning

    @property
    def misfit(self) -> float:
        """In sigmas."""
        return self.problem.probes.data.misfit(self.solve.predictions)

    @property
    def drift(self) -> float:
        """How far U moved from the case's own, relative to its norm."""
        return self.problem.drift(self.flow)


def solve_baseline(study: LoadedStudy, pool: SolverPool) -> Baseline:
    """Solve it, or read it back. A new run also proves that the unknowns at zero leave it alone."""
    problem = study.problem
    sigma = finest_sigma(problem.probes)
    timeout = study.settings.execution.timeout
    solve = tuning.solve_baseline(pool, sigma, timeout)
    if not study.workspace.folder.started:
        require_neutral_member(pool, solve, problem.case, problem.unknowns.beside_nut)
    shown = tuning.from_baseline(solve, sigma, timeout)
    if shown.wanders:
        log.info(
            f"The baseline never quite settles: it wanders by {solve.field_error:.1%}, and by "
            f"{written(rms(solve.probe_error / problem.probes.data.sigma), digits=2)} sigmas at "
            "the probes. Each flow is a mean over that, and it is added to the sigmas."
        )
        problem = replace(problem, probes=with_wandering(problem.probes, solve.probe_error))
    return Baseline(problem=problem, solve=solve, flow=pool.flow(BASELINE), tuning=shown)
