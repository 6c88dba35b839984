"""A random field that obeys its constraints in every sample."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dafoam_bc.prior.conditioning import condition
from dafoam_bc.prior.constraints import Constraint, Known
from dafoam_bc.prior.expansion import expand
from dafoam_bc.prior.kernels import Kernel
from dafoam_bc.prior.pivots import Pivots
from dafoam_bc.prior.sites import Sites
from dafoam_bc.prior.transforms import Identity, Transform


class RandomField:
    """`transform(mean + modes @ coefficients)`, with independent standard normal coefficients.

    Args:
        points: shape (n, d), or (n,) on a line.
        kernel: the covariance before conditioning.
        constraints: what is known of the transformed field. They need not lie on `points`.
        weights: each point's volume, (n,). Equal by default.
        transform: `Identity()` by default.
        coverage: the share of the weighted, conditioned variance that the modes must hold.
        max_modes, max_memory_gb: past these, `PriorTooLarge` is raised. Memory is that of `modes`.

    Attributes:
        mean: of the Gaussian process, (n,).
        modes: shape (n, M), largest first; `modes @ modes.T` is its covariance.
        variances: each mode's weighted mean square, (M,).
        coverage: the share that the modes do hold.
        variance_removed: the share of the kernel's variance that the constraints took.
    """

    def __init__(
        self,
        points: ArrayLike,
        kernel: Kernel,
        constraints: Sequence[Constraint] = (),
        *,
        weights: ArrayLike | None = None,
        transform: Transform | None = None,
        coverage: float = 0.99,
        max_modes: int = 2000,
        max_memory_gb: float = 4.0,
    ) -> None:
        sites = Sites.at(points)
        volumes = np.ones(len(sites)) if weights is None else np.asarray(weights, float)
        if volumes.shape != (len(sites),) or not (np.isfinite(volumes) & (volumes >= 0)).all():
            raise ValueError("weights must be finite and not negative, one for each point")
        if not 0 < coverage <= 1:
            raise ValueError("coverage must lie above 0 and at most at 1")
        self.transform = transform or Identity()
        known = [constraint.through(self.transform) for constraint in constraints]
        if any(part.sites.points.shape[1] != sites.points.shape[1] for part in known):
            raise ValueError(f"constraints need points of shape (n, {sites.points.shape[1]})")

        pivots = Pivots(kernel, sites[:0], np.empty((0, 0)))
        pull = np.empty(0)
        if any(len(part.sites) for part in known):
            pivots, pull = condition(kernel, Known.joined(known))
        limit = min(max_modes, int(max_memory_gb * 1e9 / (8 * len(sites))))
        self._expansion = expansion = expand(pivots, sites, volumes, coverage, limit)
        self._pull = pivots.solve(pull, transposed=True)
        self.variances: np.ndarray = expansion.variances
        self.coverage: float = expansion.coverage
        self.variance_removed: float = expansion.variance_removed
        self.mean, self.modes = self.at(sites.points)

    def at(
        self, points: ArrayLike, direction: ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate the mean (n,) and modes (n, M) anywhere, or their slopes along `direction`."""
        sites = Sites.at(points, direction)
        pivots = self._expansion.pivots
        mean = np.empty(len(sites))
        modes = np.empty((len(sites), len(self.variances)))
        for rows in sites.chunks(len(pivots)):
            covariance = pivots.kernel.covariance(sites[rows], pivots.sites)
            mean[rows] = covariance[:, : len(self._pull)] @ self._pull
            modes[rows] = covariance @ self._expansion.coefficients
        return mean, modes

    def realise(self, coefficients: ArrayLike) -> np.ndarray:
        """Make the field (..., n) for coefficients (..., M)."""
        return self.transform.forward(self.mean + np.asarray(coefficients, float) @ self.modes.T)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw `count` fields, (count, n)."""
        return self.realise(rng.standard_normal((count, len(self.variances))))
