"""Whether a study can be linearised, and the linear algebra that it then runs with."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import InputError
from dafoam_bc.execution.local import available_cores
from dafoam_bc.execution.placement import Placement
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.forward.algebra import Algebra, explained
from dafoam_bc.forward.plans import ITERATIVE, LinearPlan
from dafoam_bc.forward.tasks import PoolWorkers
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.problem.problem import Problem
from dafoam_bc.problem.workspace import Workspace, linear_plan
from dafoam_bc.store.folder import remove

log = logging.getLogger(__name__)


def study_equations(problem: Problem) -> Equations:
    """Read the case's equations, or raise an InputError with each reason why not."""
    if names := problem.unknowns.nonlinearisable:
        raise InputError(*(f"The study's [{name}] cannot be linearised." for name in names))
    return read_equations(problem.linearised_case, problem.inflow_patches)


def study_plan(settings: Settings, problem: Problem, cores: int) -> LinearPlan:
    """How to solve those equations. Raises an InputError if they cannot fit in memory."""
    solved_cells = problem.case.mesh.cell_count if problem.coarse else 0
    return linear_plan(settings, problem.linearised_case.mesh, cores, solved_cells)


@contextmanager
def linear_algebra(
    workspace: Workspace, workers: Placement, wanted: LinearPlan, equations: Equations, flow: Flow
) -> Iterator[Algebra]:
    """Merge cells as planned, by a solved `flow`. On leaving, all linear solves end."""
    shared = workspace.folder.work.linear
    pool = PoolWorkers(workers.by_core, wanted.workers, shared) if wanted.workers > 1 else None
    algebra = wanted.algebra(equations, flow, pool, threads=min(workers.cores, available_cores()))
    if algebra.is_merged:
        log.info(
            f"Linearising on {algebra.cells:,} merged cells, to fit inversion.linear_memory_gb."
        )
    elif wanted.solver is ITERATIVE:
        is_held_back = wanted.workers < workers.cores
        log.info(
            f"Solving the linearised equations iteratively, on {wanted.workers} of "
            f"{workers.cores} cores{', to fit the memory allowed' if is_held_back else ''}."
        )
    try:
        with explained():
            yield algebra
    finally:
        remove(shared)
