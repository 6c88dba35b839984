"""Whether a study can be linearised, and on how many cells."""

import logging

from dafoam_bc.errors import InputError
from dafoam_bc.execution.placement import Placement
from dafoam_bc.foam.case.equations import read_equations
from dafoam_bc.forward.algebra import Algebra
from dafoam_bc.inversion.method import DEFAULT_METHOD, method_named
from dafoam_bc.linear_flow.coarsening import cells_that_fit, merged_groups
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.problem import Problem
from dafoam_bc.study.workspace import Workspace

log = logging.getLogger(__name__)


def study_equations(settings: Settings, problem: Problem) -> Equations:
    """Read the case's equations, or raise an InputError with each reason why not."""
    if names := problem.unknowns.nonlinearisable:
        raise InputError(*(f"The study's [{name}] cannot be linearised." for name in names))
    return read_equations(problem.case, problem.inflow_patches)


def needed_equations(settings: Settings, problem: Problem) -> Equations | None:
    """Likewise, with the cure. None if the study has no use for them."""
    if method_named(settings.inversion.method).linearises:
        cure = f'Set inversion.method = "{DEFAULT_METHOD}", which works on any case.'
    elif settings.execution.linear_starts:
        cure = "Remove execution.linear_starts from the study."
    else:
        return None
    try:
        return study_equations(settings, problem)
    except InputError as error:
        raise InputError(*error.faults, hints=[cure]) from None


def linear_cells(settings: Settings, equations: Equations) -> int:
    """The most cells that the study's memory limit lets it linearise on."""
    return cells_that_fit(equations, 1e9 * settings.inversion.linear_memory_gb)


def linear_algebra(
    workspace: Workspace, workers: Placement, equations: Equations, flow: Flow
) -> Algebra:
    """Merge cells as far as need be, by a solved `flow`."""
    groups = merged_groups(equations, flow, linear_cells(workspace.settings, equations))
    algebra = Algebra(equations=equations, groups=groups)
    if algebra.is_merged:
        log.info(
            f"Linearising on {algebra.cells:,} merged cells, to fit inversion.linear_memory_gb."
        )
    return algebra
