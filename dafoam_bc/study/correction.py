"""`correction.npz`: what a fit leaves for its case's relatives."""

import logging
from collections.abc import Sequence

import numpy as np

from dafoam_bc.inversion.data import Data, rms
from dafoam_bc.inversion.newton.robust import lowered_noise
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.linear_flow.solvers.solver import NotConverged
from dafoam_bc.measured.probes import Probes
from dafoam_bc.problem.problem import own_sources
from dafoam_bc.results.weights import as_fitted
from dafoam_bc.store.folder import CORRECTION
from dafoam_bc.store.summary import LeftOut
from dafoam_bc.study.deliver import Delivery
from dafoam_bc.study.invert import Inversion
from dafoam_bc.study.load import LoadedStudy
from dafoam_bc.study.model import Model
from dafoam_bc.transfer.carrying import distinct
from dafoam_bc.transfer.learning import FinishedFit, learn
from dafoam_bc.unknowns.transfer.source import write_sources
from dafoam_bc.verdict.advice import Finding

_ENOUGH_POINTS = 10
"""To say how large the errors between the probes are."""
_LEAST_MESH_SHARE = 1 / 3
"""Of the study's mesh error. Probes seldom lie where the mesh is worst."""
log = logging.getLogger(__name__)


def leave_correction(
    study: LoadedStudy,
    model: Model,
    inversion: Inversion,
    delivery: Delivery,
    findings: Sequence[Finding],
) -> None:
    """Write a linearised fit's own source, and any that it began from. A failure costs nothing."""
    problem = model.problem
    if not (model.forward.linear and inversion.fit and problem.is_measured):
        return
    log.debug("Learning what other cases may share")
    workspace = study.workspace
    mesh_error = _largest_mesh_error(problem.probes, delivery.left_out.get("point"))
    finished = FinishedFit(
        case=problem.case,
        unknowns=problem.unknowns,
        sigma=study.settings.prior.sigma,
        linear=model.forward.latest,
        fit=inversion.fit,
        data=_as_shown(problem.probes, inversion.posterior, mesh_error),
        warnings=[each.code for each in findings],
        mesh_error=mesh_error,
    )
    try:
        sources = [learn(finished), *own_sources(workspace, problem.case)]
    except (NotConverged, np.linalg.LinAlgError) as error:
        workspace.folder.clear(CORRECTION)
        log.warning(f"No {CORRECTION} was written, as its linear algebra failed: {error}")
        return
    write_sources(workspace.folder / CORRECTION, distinct(sources))


def _as_shown(probes: Probes, posterior: Posterior, mesh_error: float | None) -> Data:
    """The data with their errors as fitted, but with no more of the mesh's than there can be."""
    data = as_fitted(probes, posterior).data
    noise = np.full(len(data.values), posterior.widening.noise)
    if mesh_error is not None and mesh_error < probes.mesh_error:
        shares = (probes.mesh_sigma / probes.data.sigma) ** 2
        in_fit = posterior.error_scales.lowered if posterior.error_scales else 1.0
        noise *= np.minimum(lowered_noise(shares, mesh_error / probes.mesh_error) / in_fit, 1)
    return data.scaled(noise, np.full(data.shared.shape[1], posterior.widening.noise))


def _largest_mesh_error(probes: Probes, left_out: LeftOut | None) -> float | None:
    """The share of the jumps that would explain all of the error at points that are left out."""
    stated = rms(probes.mesh_sigma / probes.measured.sigma)
    if not (stated and left_out and left_out.groups >= _ENOUGH_POINTS):
        return None
    return probes.mesh_error * max(left_out.posterior / stated, _LEAST_MESH_SHARE)
