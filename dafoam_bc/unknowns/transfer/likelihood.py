"""What a fit's data say of the shared coefficients c, once the rest is integrated out.

About the fit, and in sigmas, the data are

    d = B c + s L w + F v + noise,

for standard normal w and v. L is the Jacobian by the case's own nut and stress, and F that by its
inflow, walls, k and discrepancy. The size s of what is peculiar to the case is not known: a case
that the shared part explains needs little. It is averaged over, by the evidence.
"""

from typing import NamedTuple

import numpy as np

from dafoam_bc.inversion.jacobian import Jacobian

SCATTER = 0.1
"""Of c between relatives, in its prior's sigmas. So no case, however well measured, settles it."""
_FACTORS = np.geomspace(1 / 4, 8, 26)
"""On the s that is expected."""
_DOUBT = np.log(2)
"""The standard deviation of log s, before the data."""
_ROUNDING = 1e-13
"""Of the largest eigenvalue of a Gram matrix."""
_AT_ONCE = 64


class Likelihood(NamedTuple):
    """The matrices of a `Source`, which act on [c, -1]; and s."""

    likelihood: np.ndarray
    residuals: np.ndarray
    own_size: float


def shared_likelihood(
    *,
    J: Jacobian,
    B: np.ndarray,
    d: np.ndarray,
    fixed: np.ndarray,
    dropped: np.ndarray,
    expected_size: float,
) -> Likelihood:
    """Integrate out w and v.

    Args:
        J: (K, M), by all the fit's coefficients. Those that are not named below are w.
        B: (K, n), by c or by any orthonormal coordinates of it.
        d: (K,).
        fixed: the numbers of the coefficients v.
        dropped: those of the coefficients that stood for c in the fit, if any did.
        expected_size: s, before the data.
    """
    X = np.column_stack([B, d])
    residuals = _triangle(X)

    # J may hold only the directions that the data inform. Outside its span the case's own part
    # would seem to have no effect, and B would get all the credit.
    squares, V = np.linalg.eigh(J.reduced.T @ J.reduced)
    is_real = squares > _ROUNDING * squares.max()
    V = V[:, is_real]
    singular = np.sqrt(squares[is_real])
    X = V.T @ (J.reduced.T @ X) / singular[:, None]
    FF, DD = (_covariance(J, each, V * singular) for each in (fixed, dropped))

    # Make I + F F' the identity, and L L' diagonal.
    whitener = _inverse_root(np.eye(len(X)) + FF)
    own = whitener @ (np.diag(singular**2) - FF - DD) @ whitener.T
    variances, turn = np.linalg.eigh(own)
    X = turn.T @ whitener @ X

    def rows(size: float) -> tuple[np.ndarray, float]:
        """X in units of the noise and the case's own part, and the log of their determinant."""
        spreads = np.sqrt(1 + size**2 * np.maximum(variances, 0))
        return X / spreads[:, None], float(np.log(spreads).sum())

    costs = (np.log(_FACTORS) / _DOUBT) ** 2 / 2
    for number, factor in enumerate(_FACTORS):
        scaled, log_spread = rows(factor * expected_size)
        costs[number] += log_spread + _minus_log_evidence(scaled)
    log_factor = np.average(np.log(_FACTORS), weights=np.exp(costs.min() - costs))
    size = expected_size * float(np.exp(log_factor))
    return Likelihood(_triangle(rows(size)[0]), residuals, size)


def _covariance(J: Jacobian, numbers: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """That (n, n) which the coefficients with these `numbers` have along `axes` (r, n).

    Those are in the coordinates of J's subspace. A discrepancy has too many to list its columns.
    """
    rows = []
    for start in range(0, axes.shape[1], _AT_ONCE):
        vectors = J.subspace.vectors(axes.T[start : start + _AT_ONCE])
        among = np.zeros_like(vectors)
        among[:, numbers] = vectors[:, numbers]
        rows.append(J.subspace.coordinates(among) @ axes)
    return np.reshape(np.concatenate(rows) if rows else [], (axes.shape[1],) * 2)


def _triangle(X: np.ndarray) -> np.ndarray:
    """R with R'R = X'X, and no more rows than columns."""
    return np.asarray(np.linalg.qr(X, mode="r"))


def _inverse_root(covariance: np.ndarray) -> np.ndarray:
    """W with W covariance W' = I, for a covariance that is at least I."""
    variances, vectors = np.linalg.eigh(covariance)
    return (vectors / np.sqrt(np.maximum(variances, 1))).T


def _minus_log_evidence(X: np.ndarray) -> float:
    """Of z = A c + noise, for X = [A z] and standard normal noise, less a constant."""
    count = X.shape[1] - 1
    prior = np.eye(count, count + 1) / np.hypot(1, SCATTER)
    diagonal = np.abs(_triangle(np.vstack([prior, X, np.zeros(count + 1)])).diagonal())
    return float(np.log(diagonal[:-1]).sum() + diagonal[-1] ** 2 / 2)
