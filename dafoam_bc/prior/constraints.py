"""What is known of a field, and what that says of the Gaussian process behind it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dafoam_bc.prior.sites import Sites, as_points
from dafoam_bc.prior.transforms import Identity, Transform

_STEP = 1e-5
"""In delta, for a central difference: the cube root of rounding."""
_ROUNDING = 1e-12
"""How negative an eigenvalue of a singular covariance may come out, relative to its size."""


@dataclass(frozen=True, eq=False)
class Known:
    """The Gaussian process is `targets` at `sites`, give or take the covariance `noise`."""

    sites: Sites
    targets: np.ndarray
    noise: sparse.csr_array

    @classmethod
    def joined(cls, parts: Sequence["Known"]) -> "Known":
        return cls(
            Sites.joined([part.sites for part in parts]),
            np.concatenate([part.targets for part in parts]),
            sparse.csr_array(sparse.block_diag([part.noise for part in parts])),
        )


@dataclass(frozen=True, eq=False)
class Constraint:
    """The field's `value`, its `derivative` along `direction`, or both, at `points` (n, d).

    Each is one for all points or one for each. They are exact unless `error` is given: standard
    deviations, or a covariance matrix. With both, the values come before the derivatives in it.
    """

    points: ArrayLike
    value: ArrayLike | None = None
    derivative: ArrayLike | None = None
    direction: ArrayLike | None = None
    error: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.value is None and self.derivative is None:
            raise ValueError("a constraint needs a value, a derivative or both")
        if (self.derivative is None) != (self.direction is None):
            raise ValueError("a derivative and its direction must be given together")

    def through(self, transform: Transform) -> Known:
        """Restate the constraint for delta, where the field is G(delta).

        delta = G^-1(value), and delta' = derivative / G'(delta). Errors are carried to first order.
        """
        points = as_points(self.points)
        count = len(points)
        sites = []
        targets = []
        gain = np.ones(count)
        if self.value is not None:
            with np.errstate(all="ignore"):
                delta = np.asarray(transform.inverse(_each(self.value, count)), float)
                gain = 1 / transform.derivative(delta)
            if not (np.isfinite(delta) & np.isfinite(gain)).all():
                raise ValueError(
                    "a value lies outside what the transform can give. A lognormal field is "
                    "positive: where its baseline is zero, fix the ratio to the baseline at 1"
                )
            sites.append(Sites.at(points))
            targets.append(delta)
        jacobian = sparse.diags_array(gain)
        if self.derivative is not None:
            slope = _each(self.derivative, count)
            sites.append(Sites.at(points, self.direction))
            targets.append(slope * gain)
            if self.value is not None:
                up, down = (1 / transform.derivative(delta + step) for step in (_STEP, -_STEP))
                cross = sparse.diags_array(slope * gain * (up - down) / (2 * _STEP))
                jacobian = sparse.block_array([[jacobian, None], [cross, jacobian]])
            elif not isinstance(transform, Identity) and (slope.any() or self.error is not None):
                raise ValueError(
                    "a derivative that is not exactly zero needs the value at the same point: the "
                    "field's slope is G'(delta) times delta's, and only the value fixes G'(delta)"
                )
        noise = jacobian @ self._covariance(count * len(sites)) @ jacobian.T
        return Known(Sites.joined(sites), np.concatenate(targets), sparse.csr_array(noise))

    def _covariance(self, size: int) -> sparse.csr_array:
        error = np.asarray(0.0 if self.error is None else self.error, float)
        if error.ndim < 2:
            if (error < 0).any():
                raise ValueError("a standard deviation cannot be negative")
            return sparse.csr_array(sparse.diags_array(_each(error, size) ** 2))
        sound = error.shape == (size, size) and np.allclose(error, error.T, atol=0)
        if not sound or np.linalg.eigvalsh(error)[0] < -_ROUNDING * error.max():
            raise ValueError(
                f"the error covariance must be {size} by {size}, symmetric and positive"
            )
        return sparse.csr_array(error)


def _each(numbers: ArrayLike, count: int) -> np.ndarray:
    array = np.asarray(numbers, float)
    if array.shape not in ((), (1,), (count,)) or not np.isfinite(array).all():
        raise ValueError(f"give one finite number, or {count}, not an array of shape {array.shape}")
    return np.broadcast_to(array, count).copy()
