"""How well a linearised posterior's bands hold samples of it that were really solved."""

import numpy as np

from dafoam_bc.forward.model import FoamModel
from dafoam_bc.inversion.data import Data, rms
from dafoam_bc.inversion.posterior import BAND, Posterior
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.study.results import FlowMoments
from dafoam_bc.study.store.summary import SolvedSamples

_STILL = 1e-6
"""Of the largest spread in U. A component with less is not solved, or is held by a symmetry."""


def solve_samples(
    model: FoamModel,
    data: Data,
    posterior: Posterior,
    moments: FlowMoments,
    volumes: np.ndarray,
    count: int,
) -> SolvedSamples:
    """Solve the first `count` samples, and compare them with what was said of them."""
    results = model.solve_samples(posterior.coefficients[:count])
    rows = [row for row, result in enumerate(results) if result.solved]
    if not rows:
        return SolvedSamples(asked=len(results), solved=0)
    shares = []
    for row in rows:
        flow = Flow(model.shifts.flow_vector(results[row].label), len(volumes))
        shares.append(_inside(flow, results[row].field_error, moments, volumes))
    return SolvedSamples(
        asked=len(results),
        solved=len(rows),
        within_90_percent_band=float(np.mean(shares)),
        misfit=data.misfit(np.array([model.shifts.predictions(results[row]) for row in rows])),
        linear_misfit=data.misfit(posterior.predictions[rows]),
    )


def _inside(flow: Flow, solver_error: float, moments: FlowMoments, volumes: np.ndarray) -> float:
    """The share of the volume, over U's components, where a flow lies in the 90% band."""
    std = moments.std.U
    varies = std.max(axis=0) > _STILL * std.max()
    reach = BAND * np.hypot(std, solver_error * rms(flow.U))
    inside = (np.abs(flow.U - moments.mean.U) <= reach)[:, varies]
    return float(np.average(inside.mean(axis=1), weights=volumes)) if varies.any() else 1.0
