"""How much of a fit's effect on the fine flow the coarse mesh shows, by solves of both."""

import numpy as np

from dafoam_bc.coarse.linear import CoarseSetup
from dafoam_bc.forward.tuning import SOLVER_ERROR
from dafoam_bc.inversion.data import Data, rms
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.store.summary import CoarseResponse

_LEAST_EFFECT = SOLVER_ERROR
"""In sigmas. A smaller one may be no more than the errors of the solves."""
_MIDDLE = (0.1, 0.9)
"""Of the difference between the meshes, along each axis: the part that the box holds."""


def coarse_response(
    setup: CoarseSetup, data: Data, coefficients: np.ndarray, baseline: Flow, fitted: Flow
) -> CoarseResponse | None:
    """For the fine `baseline`, and the flow of `coefficients` (M,). None if it cannot be told."""
    operator = setup.fine.under(coefficients)
    before = operator(baseline)
    effect = data.whitened(operator(fitted) - before)
    if not len(effect) or rms(effect) < _LEAST_EFFECT:
        return None
    if (flow := setup.solves.flow(coefficients)) is None:
        return None
    maps, mesh = setup.coarsening.maps, setup.mesh
    change = Flow(flow.in_cells - setup.solves.baseline.in_cells, mesh.cell_count)
    moved = Flow(baseline.in_cells + maps.interpolated(change.vector), baseline.cell_count)
    shown = data.whitened(operator(moved) - before)

    # Cell by cell, and not by volume, as a user's mesh is finest where the flow matters.
    missed = np.sum((maps.averaged(fitted.U - baseline.U) - change.U) ** 2, axis=1)
    low, high = np.quantile(mesh.centres, _MIDDLE, axis=0, weights=missed, method="inverted_cdf")
    share = float(shown @ effect / (effect @ effect))
    return CoarseResponse(share=share, low=low.tolist(), high=high.tolist())
