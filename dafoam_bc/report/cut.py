"""A plane through the mesh, as a figure shows it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.path import Path

from dafoam_bc.numerals import written
from dafoam_bc.report.stored import Arrays
from dafoam_bc.report.style import SOLID, coordinates, new_figure
from dafoam_bc.views.framing import ALONG_AN_AXIS

_FLATTEST, _TALLEST = 0.25, 4
"""A map's height over its width. Beyond these it is stretched, or nothing could be seen."""
_NEAR_THE_CUT = 0.007
"""Of the map's width: about the radius of a dot."""
_MARGIN = 0.2
"""Round the points that a map closes in on, as a share of their extent."""
_LONG_NUMBERS = 1e4
"""In m. Such coordinates, as of a map's grid, leave room for few ticks."""


@dataclass(frozen=True)
class Cut:
    """One of a view's cuts.

    Attributes:
        plane: (2, 3), the directions that are drawn rightwards and upwards.
        origin: (3,), a point in it, in m.
        low, high: (2,), the corners of the part that is shown, along `plane`.
        cells: those that it cuts, numbered as in the view.
        outlines: theirs, (cells, corners, 2).
    """

    plane: np.ndarray
    origin: np.ndarray
    low: np.ndarray
    high: np.ndarray
    cells: np.ndarray
    outlines: np.ndarray

    @classmethod
    def of(cls, view: Arrays, number: int) -> "Cut":
        """The part of it that is in the view's window."""
        plane = view["axes"][number]
        outlines = view[f"outlines{number}"]
        first_cell = sum(len(view[f"outlines{earlier}"]) for earlier in range(number))
        window = np.array(list(product(*view["window"].T))) @ plane.T
        corners = outlines.reshape(-1, 2) if len(outlines) else window
        whole = cls(
            plane=plane,
            origin=view["origins"][number],
            low=corners.min(axis=0),
            high=corners.max(axis=0),
            cells=first_cell + np.arange(len(outlines)),
            outlines=outlines,
        )
        return whole.within(window.min(axis=0), window.max(axis=0))

    def within(self, low: np.ndarray, high: np.ndarray) -> "Cut":
        """The part between two corners (2,), or all of it if they miss it."""
        low = np.maximum(low, self.low)
        high = np.minimum(high, self.high)
        if (low >= high).any():
            return self
        overlaps = (self.outlines.max(axis=1) >= low) & (self.outlines.min(axis=1) <= high)
        seen = overlaps.all(axis=1)
        return replace(
            self, low=low, high=high, cells=self.cells[seen], outlines=self.outlines[seen]
        )

    def about(self, points: np.ndarray) -> "Cut":
        """Close in on points (n, 3), if the cut is so long that it would have to be stretched."""
        if not self.is_stretched or not len(points):
            return self
        flat = points @ self.plane.T
        margin = max(_MARGIN * np.ptp(flat, axis=0).max(), (self.high - self.low).min())
        return self.within(flat.min(axis=0) - margin, flat.max(axis=0) + margin)

    @property
    def shape(self) -> float:
        """Its height over its width."""
        width, height = self.high - self.low
        return float(height / width)

    @property
    def drawn_shape(self) -> float:
        """Likewise on the page."""
        return float(np.clip(self.shape, _FLATTEST, _TALLEST))

    @property
    def is_stretched(self) -> bool:
        return self.drawn_shape != self.shape

    @property
    def normal(self) -> np.ndarray:
        return np.cross(*self.plane)

    @cached_property
    def paths(self) -> Sequence[Path]:
        return PolyCollection(self.outlines).get_paths()  # type: ignore[arg-type]

    def in_space(self, flat: np.ndarray) -> np.ndarray:
        """The points (..., 3) that have these coordinates (..., 2) in the cut."""
        return np.asarray(flat @ self.plane + self.normal * (self.origin @ self.normal))

    def is_near(self, points: np.ndarray) -> np.ndarray:
        """For points (..., 3), whether each is in the plane, as far as a map can show."""
        off_plane = np.abs((points - self.origin) @ self.normal)
        return np.asarray(off_plane <= _NEAR_THE_CUT * (self.high - self.low).max())

    def figure(self, rows: int, columns: int) -> Figure:
        """An empty figure, of the size for so many maps."""
        share_of_page = 1 / max(columns, 2 if self.shape > 0.6 else 1)
        height = 8.2 * share_of_page * min(self.drawn_shape, 1)
        return new_figure(11, rows * (height + 0.8) + 0.4)

    def frame(self, axes: Axes, title: str) -> None:
        """Give a panel the cut's limits, shape and labels."""
        axes.set(title=title, xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]))
        axes.set_box_aspect(self.drawn_shape)
        if np.abs([self.low, self.high]).max() >= _LONG_NUMBERS:
            axes.locator_params(nbins=3)
        across, upwards = (f"{_direction_name(each)}, in m" for each in self.plane)
        axes.set_xlabel(across, labelpad=0)
        axes.set_ylabel(f"{upwards} (not to scale)" if self.is_stretched else upwards)

    def blank(self, axes: Axes, title: str) -> None:
        """Draw the fluid white, and solids grey."""
        self.frame(axes, title)
        axes.set_facecolor(SOLID)
        fluid = PathCollection(self.paths, facecolors="white", antialiased=False, linewidths=0)
        axes.add_collection(fluid, autolim=False)


def cut_names(view: Arrays) -> list[str]:
    """Where each cut lies, such as "y = 0". There is one empty name unless the mesh is 3-D."""
    if "position" in view or len(view["axes"]) == 1:
        return [""]
    size = np.ptp(view["window"], axis=0).max()
    names = []
    for origin, plane in zip(view["origins"], view["axes"], strict=True):
        normal = np.cross(*plane)
        axis = int(np.abs(normal).argmax())
        if abs(normal[axis]) > ALONG_AN_AXIS:
            names += coordinates(origin, [axis], size)
        else:
            normal *= np.sign(normal[axis])
            terms = [f"{normal[i]:.2f} {'xyz'[i]}" for i in np.flatnonzero(normal.round(2))]
            level = written(origin @ normal, digits=4)
            names.append(f"{' + '.join(terms).replace('+ -', '- ')} = {level}")
    return names


def _direction_name(direction: np.ndarray) -> str:
    if direction.max() > ALONG_AN_AXIS:
        return "xyz"[int(direction.argmax())]
    return "along ({:.2f}, {:.2f}, {:.2f})".format(*direction)
