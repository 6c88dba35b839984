"""Choosing measurements one at a time, each to remove the most variance from a target.

The coefficients have the covariance C, at first I. A target T w then has the total variance
trace(G C), with G = T'T. A place that reads A w, with noise of one sigma, lowers that by

    trace((I + A C A')^-1 A C G C A').
"""

from typing import NamedTuple

import numpy as np

_SHARPEST = 1e5
"""A reading's spread over its noise. Past this the updates lose their digits, and gain nothing."""


class Design(NamedTuple):
    """The `chosen` places, best first.

    Attributes:
        spreads: the root of the target's variance with none of them, then with each one added.
        gains: (places,), the share of that variance which each place alone would remove.
    """

    chosen: list[int]
    spreads: np.ndarray
    gains: np.ndarray


def greedy_design(A: np.ndarray, T: np.ndarray, count: int) -> Design:
    """Choose the places that most lower the target's variance.

    Args:
        A: (places, readings, M), the Jacobian of each place's readings, in sigmas.
        T: (targets, M), that of the target, in its own unit.
        count: how many places to choose.
    """
    T = np.asarray(np.linalg.qr(T, mode="r")) if len(T) > T.shape[1] else T
    A = A / max(np.linalg.norm(A, axis=2).max() / _SHARPEST, 1)
    flat = A.reshape(-1, A.shape[2])
    eye = np.eye(A.shape[1])
    AC = A.copy()
    ACT = (flat @ T.T).reshape(*A.shape[:2], -1)
    variances = [float(np.sum(T**2))]
    chosen: list[int] = []
    first = None
    for _ in range(count):
        S = eye + AC @ A.transpose(0, 2, 1)
        gains = np.trace(np.linalg.solve(S, ACT @ ACT.transpose(0, 2, 1)), axis1=1, axis2=2)
        first = gains.copy() if first is None else first
        gains[chosen] = -np.inf
        best = int(gains.argmax())
        chosen.append(best)
        variances.append(max(variances[-1] - gains[best], 0.0))
        # C becomes C - K'K.
        K = np.linalg.solve(np.linalg.cholesky(S[best]), AC[best])
        AK = flat @ K.T
        AC -= (AK @ K).reshape(AC.shape)
        ACT -= (AK @ (K @ T.T)).reshape(ACT.shape)
    assert first is not None
    return Design(chosen, np.sqrt(variances), first / (variances[0] or 1))
