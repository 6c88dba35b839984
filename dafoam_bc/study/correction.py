"""`correction.npz` and `sensitivities.npz`: what a fit leaves for its case's relatives."""

import logging
from collections.abc import Sequence

import numpy as np

from dafoam_bc.linear_flow.solvers.solver import NotConverged
from dafoam_bc.problem.problem import own_sources
from dafoam_bc.results.weights import as_fitted, mesh_factor
from dafoam_bc.store.folder import CORRECTION, SENSITIVITIES
from dafoam_bc.study.invert import Inversion
from dafoam_bc.study.load import LoadedStudy
from dafoam_bc.study.model import Model
from dafoam_bc.transfer.carrying import distinct
from dafoam_bc.transfer.learning import FinishedFit, Lesson
from dafoam_bc.unknowns.transfer.source import write_sources
from dafoam_bc.verdict.advice import Finding

log = logging.getLogger(__name__)


def leave_correction(
    study: LoadedStudy,
    model: Model,
    inversion: Inversion,
    findings: Sequence[Finding],
) -> None:
    """Write a linearised fit's own source, and any that it began from. A failure costs nothing."""
    problem = model.problem
    if not (model.forward.linear and inversion.fit and problem.is_measured):
        return
    log.debug("Learning what other cases may share")
    workspace = study.workspace
    scales = inversion.posterior.error_scales
    finished = FinishedFit(
        case=problem.case,
        unknowns=problem.unknowns,
        sigma=study.settings.prior.sigma,
        linear=model.forward.latest,
        fit=inversion.fit,
        memory=inversion.state.memory,
        data=as_fitted(problem.probes, scales).data,
        warnings=[each.code for each in findings],
        mesh_error=problem.probes.mesh_error * mesh_factor(scales) or None,
    )
    try:
        lesson = Lesson(finished)
        sources = [lesson.source(), *own_sources(workspace, problem.case)]
        sensitivities = lesson.sensitivities(study.settings)
    except (NotConverged, np.linalg.LinAlgError) as error:
        workspace.folder.clear(CORRECTION, SENSITIVITIES)
        log.warning(f"No {CORRECTION} was written, as its linear algebra failed: {error}")
        return
    write_sources(workspace.folder / CORRECTION, distinct(sources))
    sensitivities.write(workspace.folder / SENSITIVITIES)
