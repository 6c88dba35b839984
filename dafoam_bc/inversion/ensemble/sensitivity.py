"""How the residuals depend on the coefficients, learnt from the solves so far.

With fewer members than modes, plain regression spreads its error over all the modes. This one
shrinks: towards what earlier iterations found, and more strongly for modes that are small.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dafoam_bc.inversion.data import TINY

_RIDGES = np.logspace(-12, 2, 57)
"""Four to a decade: from an exactly linear model, to one whose changes are all noise."""


def regression(inputs: np.ndarray, variances: np.ndarray, ridge: float) -> np.ndarray:
    """Ridge regression.

    Args:
        inputs: (rows, M), changes in the coefficients.
        variances: (M,). The slopes are expected to go as their roots.
        ridge: as a share of the mean squared singular value of the inputs, scaled by those.

    Returns:
        B (rows, M), such that `outputs.T @ B` is the Jacobian for any outputs (rows, K).
    """
    # B = U S (S^2 + ridge mean(S^2))^-1 V' D, where inputs D = U S V' and D holds the scales.
    U, s, Vt, scales = _scaled_svd(inputs, variances)
    return (U * (s / (s**2 + ridge * _mean_square(s)))) @ Vt * scales


def fitted_slopes(inputs: np.ndarray, outputs: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """That `regression`, with the ridge that suits these `outputs` best."""
    return regression(inputs, variances, _likeliest_ridge(inputs, outputs, variances))


def _scaled_svd(inputs: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, ...]:
    scales = np.sqrt(variances / variances.max())
    return *np.linalg.svd(inputs * scales, full_matrices=False), scales


def _mean_square(s: np.ndarray) -> float:
    return float(np.mean(s**2)) or 1.0


def _likeliest_ridge(inputs: np.ndarray, outputs: np.ndarray, variances: np.ndarray) -> float:
    """Choose the ridge by marginal likelihood, with what no linear map explains taken as noise."""
    # Minimise rows log(y' C^-1 y) + log det C, with C = I + U S^2 U' / (ridge mean(S^2)).
    U, s, _, _ = _scaled_svd(inputs, variances)
    along = U.T @ outputs
    energy = np.sum(along**2, axis=1)
    rest = np.sum((outputs - U @ along) ** 2)
    C = 1 + s**2 / (_RIDGES[:, None] * _mean_square(s))  # (ridges, rank)
    fit = np.sum(energy / C, axis=1) + rest + TINY
    return float(_RIDGES[np.argmin(len(inputs) * np.log(fit) + np.log(C).sum(axis=1))])


@dataclass(frozen=True)
class Sensitivity:
    """The Jacobian (K, M) as its thin SVD, `(U * s) @ Vt`."""

    U: np.ndarray
    s: np.ndarray
    Vt: np.ndarray

    @classmethod
    def zero(cls, values: int, modes: int) -> "Sensitivity":
        return cls(np.empty((values, 0)), np.empty(0), np.empty((0, modes)))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Sensitivity":
        return cls(arrays["left"], arrays["singular"], arrays["right"])

    def arrays(self) -> dict[str, np.ndarray]:
        """The factors, under the names that run folders store them by."""
        return {"left": self.U, "singular": self.s, "right": self.Vt}

    def __call__(self, changes: np.ndarray) -> np.ndarray:
        """The changes in residuals (rows, K) for changes in coefficients (rows, M)."""
        return (changes @ self.Vt.T * self.s) @ self.U.T

    def apply_refitted(
        self, inputs: np.ndarray, outputs: np.ndarray, variances: np.ndarray, changes: np.ndarray
    ) -> np.ndarray:
        """What `refitted` would give for `changes` (n, M), at far less cost: (n, K)."""
        remainder = outputs - self(inputs)
        return self(changes) + changes @ fitted_slopes(inputs, remainder, variances).T @ remainder

    def refitted(
        self, inputs: np.ndarray, outputs: np.ndarray, variances: np.ndarray, rank: int = 0
    ) -> "Sensitivity":
        """Correct J by what it fails to predict of some solves.

        Args:
            inputs: (rows, M), changes in the coefficients.
            outputs: (rows, K), the changes in the residuals that they led to, in sigmas.
            variances: (M,), as for `regression`.
            rank: how many directions to keep. With 0, as many as there are rows.
        """
        # J += remainder' B. A QR factorisation of the left factors keeps J from being formed.
        remainder = outputs - self(inputs)
        B = fitted_slopes(inputs, remainder, variances)
        Q, R = np.linalg.qr(np.hstack([self.U * self.s, remainder.T]))
        U, s, Vt = np.linalg.svd(R @ np.vstack([self.Vt, B]), full_matrices=False)
        keep = slice(rank or len(inputs))
        return Sensitivity(Q @ U[:, keep], s[keep], Vt[keep])
