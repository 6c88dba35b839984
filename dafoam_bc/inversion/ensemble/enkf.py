"""The paper's iterative ensemble Kalman method.

Every iteration assimilates all the data again, so the spread shrinks towards nothing and is no
error bar.
"""

import numpy as np

from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.ensemble.update import (
    Ensemble,
    Memory,
    Proposal,
    anomalies,
    ensemble_method,
)
from dafoam_bc.inversion.sampling import refilled

_SETTLED = 0.01
"""The relative change in the mean at which to stop, as the spread would only go on shrinking."""
_MISFIT_OVER_NOISE = 30
"""While the misfit is larger than this many sigmas, a looser solve serves as well."""


def enkf(solved: Ensemble, memory: Memory) -> Proposal:
    """An `Update`: apply the Kalman gain to each member's residuals, perturbed by fresh noise."""
    w = solved.coefficients[solved.good]
    residuals = solved.residuals[solved.good]
    noise = solved.rng.standard_normal(residuals.shape)

    # w += A'Y (Y'Y + I)^-1 (noise - r), with A and Y = U S V' the anomalies of w and of r.
    U, s, Vt = np.linalg.svd(anomalies(residuals), full_matrices=False)
    innovations = (noise - noise.mean(axis=0) - residuals) @ Vt.T  # (members, rank)
    moved = w + (innovations * s / (s**2 + 1)) @ (U.T @ anomalies(w))

    mean = w.mean(axis=0)
    change = np.linalg.norm(moved.mean(axis=0) - mean)
    settled = solved.iteration > 0 and change <= _SETTLED * max(float(np.linalg.norm(mean)), 1)
    return Proposal(
        refilled(solved.rng, moved, solved.good),
        converged=bool(settled),
        inflation=max(1.0, rms(residuals.mean(axis=0)) / _MISFIT_OVER_NOISE),
    )


METHOD = ensemble_method(enkf, calibrated=False)
