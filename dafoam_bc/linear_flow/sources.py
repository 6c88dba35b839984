"""What acts on the fluid in zones of cells: a rotating frame, a porous medium, a driving force.

Each has a `share` (cells,): how much of each cell lies in its zone. Only merged cells are split.
Fans and porous baffles act across faces instead, as `PressureJumps`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dafoam_bc.linear_flow.dual import Array, joined, length
from dafoam_bc.linear_flow.grid import Grid


@dataclass(frozen=True, eq=False, kw_only=True)
class Rotor:
    """A frame that turns about `origin` (d,). `spin` (d, d) takes x to Omega cross x.

    Attributes:
        carries: (boundary faces,), whether a face turns with the zone if its cell lies in it.
    """

    share: np.ndarray
    spin: np.ndarray
    origin: np.ndarray
    carries: np.ndarray

    def velocity(self, grid: Grid) -> np.ndarray:
        """That of the frame on each face that touches the zone, and else zero, (faces, d)."""
        inside = self.share > 0.5
        touches = inside[grid.owner]
        touches[: len(grid.neighbour)] |= inside[grid.neighbour]
        return np.where(touches[:, None], (grid.face_centres - self.origin) @ self.spin.T, 0.0)

    def carried_faces(self, grid: Grid) -> np.ndarray:
        """Which boundary faces turn with the frame, so that nothing passes through them."""
        return self.carries & (self.share[grid.owner[grid.boundary]] > 0.5)

    def drag(self, U: Array) -> Array:
        """The matrices (cells, d, d) that give Omega cross U."""
        return self.share[:, None, None] * self.spin


@dataclass(frozen=True, eq=False, kw_only=True)
class Porosity:
    """A resistance (linear + |U|^power nonlinear) U for each unit of mass.

    Attributes:
        linear, nonlinear: (d, d), or (cells, d, d) if they turn from cell to cell.
        implicit: what the solver puts on its matrix's diagonal in place of those two.
    """

    share: np.ndarray
    linear: np.ndarray
    nonlinear: np.ndarray
    implicit: tuple[float, float]
    power: float = 1.0

    def drag(self, U: Array) -> Array:
        """The bracket above in each cell, (cells, d, d), in 1/s."""
        growth = (self.share * length(U) ** self.power)[:, None, None] * self.nonlinear
        return growth + self.share[:, None, None] * self.linear

    def on_cells(self, taken: Callable[[np.ndarray], np.ndarray]) -> "Porosity":
        """The same on other cells. `taken` brings any array (cells, ...) to them."""
        linear, nonlinear = (
            taken(each) if each.ndim == 3 else each for each in (self.linear, self.nonlinear)
        )
        return replace(self, share=taken(self.share), linear=linear, nonlinear=nonlinear)

    def diagonal(self, U: Array) -> Array:
        """Likewise with `implicit`, (cells,)."""
        return self.share * (self.implicit[0] + self.implicit[1] * length(U) ** self.power)


@dataclass(frozen=True, eq=False, kw_only=True)
class Drive:
    """A uniform force along `direction` (d,), as large as holds the mean of U along it at `speed`.

    Attributes:
        measured: (cells,), adding up to one: each cell's weight in that mean.
    """

    name: str
    share: np.ndarray
    measured: np.ndarray
    direction: np.ndarray
    speed: float


@dataclass(frozen=True, eq=False, kw_only=True)
class PressureJumps:
    """The rise in p from each coupled face's own side to the other, linear in the speed out of it.

    Attributes:
        at_rest, slopes: (coupled faces,), in m2/s2 and m/s.
    """

    at_rest: np.ndarray
    slopes: np.ndarray

    def rises(self, grid: Grid, flux: Array) -> Array:
        """Those on all links (links,), in m2/s2, for the `flux` (faces,) in m3/s."""
        coupled = slice(len(grid.neighbour), grid.links.stop)
        speeds = flux[coupled] / grid.sizes[coupled]
        return joined(np.zeros(coupled.start), self.at_rest + self.slopes * speeds)
