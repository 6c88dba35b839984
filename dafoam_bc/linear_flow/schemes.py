"""The velocity that each link carries, and the limiters that act on it."""

from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.linear_flow.dual import Array, clipped, damped, dot, joined, product, value_of, where
from dafoam_bc.linear_flow.grid import Grid

_LEVEL = 1e-6
"""Of the top speed. A limiter leaves a smaller difference alone: it is the solver's noise."""
_ROUNDING = 0.2
"""A flux limiter's two corners are rounded over this much of its range. Where a sharp one bites,
a face takes a value from downwind, and the Jacobian has spikes that hold only for tiny changes."""
_CELL_SHARE = 0.75
"""How much of a cell limiter's derivatives the Jacobian takes, for the same reason."""
_FACE_SHARE = 0.4
"""Likewise of a face's, which turns on and off more readily."""
_MERGED_UPWIND = 0.15
"""The most first-order upwind that merged cells get. Irregular ones are unstable without it."""


@dataclass(frozen=True, kw_only=True)
class Schemes:
    """U_face = U_upwind + central (U_linear - U_upwind) + extrapolated (spoke . grad U)_upwind.

    Attributes:
        central, extrapolated: (0, 0) is upwind, (1, 0) linear, and (0, 1) linear upwind.
        flux_limit: k in the limiter 2 r / k, which scales `central` by 0 to 1. 0 is no limiter.
        convection_limit, gradient_limit: k of a cell limiter, on the gradient that these use, and
            on all others of U. 0 is no limiter, and 1 keeps faces within the neighbours' range.
        within_linear: whether the extrapolation may not pass U_linear, as in `linearUpwindV`.
        corrected: whether normal gradients allow for a mesh that is not orthogonal.
        relaxation: the solver's, for U. It enters the flux, and so the converged flow.
        speed: the flow's highest, in m/s.
        is_regularised: whether the Jacobian omits what holds only for the tiniest change: the
            sharp turns of limiters, and the modes of `roughness.py`. If not, it is exact.
    """

    central: float = 0.0
    extrapolated: float = 1.0
    flux_limit: float = 0.0
    convection_limit: float = 0.0
    gradient_limit: float = 0.0
    within_linear: bool = False
    corrected: bool = True
    relaxation: float = 1.0
    speed: float = 1.0
    is_regularised: bool = True

    def steadied(self, share: float) -> "Schemes":
        """Lean upwind, for a grid that merging has left with only `share` of the cells."""
        extrapolated = self.extrapolated + (1 - share) * self.central
        return replace(
            self,
            central=share * self.central,
            extrapolated=extrapolated * (1 - _MERGED_UPWIND * (1 - share)),
        )

    def far_shares(self, grid: Grid, outward: np.ndarray) -> np.ndarray:
        """The weight of the cell across each link, before limiting. `outward` is the flux's way."""
        return self.central * grid.far_shares + np.where(outward, 0.0, 1 - self.central)

    def carried(self, grid: Grid, U: Array, gradient: Array, outward: np.ndarray) -> Array:
        """U_face on the links, (links, d).

        Args:
            U: (cells, d), in m/s.
            gradient: (cells, d, d), in 1/s.
            outward: (links,) booleans, where the flux leaves the owner.
        """
        near = grid.near(U)
        upwind = np.where(outward, 0.0, 1.0)  # the far cell's share
        step = grid.difference(U)
        shares = self.far_shares(grid, outward)
        if not (self.flux_limit or self.extrapolated):
            return near + shares[:, None] * step
        gradient = grid.far.blended(upwind, grid.near.plain)(gradient)
        if self.flux_limit:
            # r = 2 (step . span . grad U) / |step|^2 - 1: the slope upwind over that across.
            expected = product("fi,fij->fj", grid.spans[grid.links], gradient)
            noise = (_LEVEL * self.speed) ** 2
            r = 2 * (dot(step, expected) + noise) / (dot(step, step) + noise) - 1
            shares = upwind + _softly_clipped(r * (2 / self.flux_limit)) * (shares - upwind)
        spokes = np.where(outward[:, None], grid.spokes[grid.links], grid.far_spokes)
        reach = product("fi,fij->fj", self.extrapolated * spokes, gradient)
        if self.within_linear:
            room = (grid.far_shares - upwind)[:, None] * step
            noise = (_LEVEL * self.speed) ** 2
            fits = clipped((dot(reach, room) + noise) / (dot(reach, reach) + noise), 0, 1)
            reach = self._softened(fits, _FACE_SHARE)[:, None] * reach
        return near + shares[:, None] * step + reach

    def cell_limited(
        self, grid: Grid, U: Array, U_boundary: Array, gradient: Array, k: float
    ) -> Array:
        """Scale each component's gradient so that no face passes the values round its cell.

        Args:
            U, U_boundary: (cells, d) and (boundary faces, d), in m/s.
            gradient: (cells, d, d), in 1/s.
            k: from 0, for no limit, to 1.
        """
        if not k:
            return gradient
        inner = slice(len(grid.neighbour))
        cells = np.concatenate([grid.owner, grid.neighbour])  # of each side of each face
        order = np.argsort(cells, kind="stable")
        cells = cells[order]
        spokes = np.vstack([grid.spokes, grid.far_spokes[inner]])[order]
        around = joined(grid.far(U), U_boundary, grid.near(U)[inner])
        reaches = np.einsum("si,sij->sj", spokes, value_of(gradient)[cells])
        rooms = []
        components = np.arange(U.shape[1])
        for sign in (1.0, -1.0):
            highest = _largest(sign * value_of(around)[order], cells)
            rooms.append(clipped(sign * (around[order[highest], components] - U), 0, np.inf))

        noise = _LEVEL * self.speed
        limiter = np.ones(U.shape)
        for sign, room in zip((1.0, -1.0), rooms, strict=True):
            furthest = spokes[_largest(sign * reaches, cells)]  # (cells, j, i)
            reach = abs(product("cji,cij->cj", furthest, gradient))
            ratio = (room + (1 / k - 1) * (rooms[0] + rooms[1]) + noise) / (reach + noise)
            limiter = where(value_of(ratio) < value_of(limiter), ratio, limiter)
        return product("cj,cij->cij", self._softened(limiter, _CELL_SHARE), gradient)

    def _softened(self, limiter: Array, share: float) -> Array:
        return damped(limiter, share) if self.is_regularised else limiter


def _softly_clipped(x: Array) -> Array:
    """Clip to between 0 and 1, which is (|x| - |x - 1| + 1) / 2, with each |.| rounded."""
    return ((x * x + _ROUNDING**2) ** 0.5 - ((x - 1) * (x - 1) + _ROUNDING**2) ** 0.5 + 1) / 2


def _largest(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The row of each cell's largest value in each column. Rows are sorted by their `cells`."""
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    is_largest = values == np.maximum.reduceat(values, starts)[cells]
    return np.maximum.reduceat(np.where(is_largest, np.arange(len(values))[:, None], 0), starts)
