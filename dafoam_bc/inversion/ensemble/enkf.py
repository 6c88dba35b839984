"""The paper's iterative ensemble Kalman method.

Every iteration assimilates all the data again, so the spread shrinks towards nothing and is no
error bar.
"""

import numpy as np

from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.ensemble.sampling import refilled
from dafoam_bc.inversion.ensemble.update import Memory, Round, Step, decomposed

_SETTLED = 0.01


def enkf(solved: Round, memory: Memory) -> Step:
    members, residuals = solved.coefficients[solved.good], solved.residuals[solved.good]
    left, singular, right, anomalies = decomposed(members, residuals)
    noise = solved.rng.standard_normal(residuals.shape)
    innovations = (noise - noise.mean(axis=0) - residuals) @ right.T
    moved = members + (innovations * singular / (singular**2 + 1)) @ (left.T @ anomalies)
    mean = members.mean(axis=0)
    change = np.linalg.norm(moved.mean(axis=0) - mean)
    settled = solved.iteration > 0 and change <= _SETTLED * max(float(np.linalg.norm(mean)), 1)
    inflation = max(1.0, rms(residuals.mean(axis=0)) / 30)
    return Step(refilled(solved.rng, moved, solved.good), bool(settled), inflation)
