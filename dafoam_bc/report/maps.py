"""Fields drawn on the mesh's own cells, so that solids stay blank."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.path import Path

from dafoam_bc.report.stored import Arrays
from dafoam_bc.report.style import POSTERIOR, new_figure

SOLID = "#d9d9d9"
_MOST_DOTS = 300
"""More probes than this would hide the field."""
_COLOURED_SHARE = 0.98
"""The quantile that the colour scale ends at, so that extreme cells do not set it."""
_FLATTEST, _TALLEST = 0.25, 4
"""A map's height over its width. Beyond these it is stretched, or nothing could be seen."""
_NEAR_THE_CUT = 0.02
"""Of the map's width: about the size of a dot."""
_MARGIN = 0.2
"""Round the points that a map closes in on, as a share of their extent."""


@dataclass(frozen=True)
class Panel:
    """`values` are for the view's cells. Panels with the same `scale` share their colours.

    With `wide`, colours go by the square root, for values that span decades.
    """

    title: str
    values: np.ndarray
    signed: bool = False
    scale: str | None = None
    wide: bool = False


@dataclass(frozen=True)
class Cut:
    """One of a view's cuts, from the corner `low` (2,) to `high`, along its `plane` (2, 3).

    `cells` are numbered as in the view, and have these `outlines` (cells, corners, 2).
    """

    plane: np.ndarray
    origin: np.ndarray
    low: np.ndarray
    high: np.ndarray
    cells: np.ndarray
    outlines: np.ndarray

    @classmethod
    def of(cls, view: Arrays, number: int) -> "Cut":
        plane, outlines = view["axes"][number], view[f"outlines{number}"]
        first = sum(len(view[f"outlines{earlier}"]) for earlier in range(number))
        corners = np.array(np.meshgrid(*view["window"].T)).reshape(3, -1).T @ plane.T
        flat = outlines.reshape(-1, 2) if len(outlines) else corners
        cells = first + np.arange(len(outlines))
        whole = cls(plane, view["origin"], flat.min(axis=0), flat.max(axis=0), cells, outlines)
        return whole.within(corners.min(axis=0), corners.max(axis=0))

    def within(self, low: np.ndarray, high: np.ndarray) -> "Cut":
        low, high = np.maximum(low, self.low), np.minimum(high, self.high)
        if (low >= high).any():
            return self
        seen = ((self.outlines.max(axis=1) >= low) & (self.outlines.min(axis=1) <= high)).all(
            axis=1
        )
        return replace(
            self, low=low, high=high, cells=self.cells[seen], outlines=self.outlines[seen]
        )

    def about(self, points: np.ndarray) -> "Cut":
        """Close in on points (n, 3), if the cut is so long that it would have to be stretched."""
        if _FLATTEST <= self.shape <= _TALLEST or not len(points):
            return self
        flat, across = points @ self.plane.T, (self.high - self.low).min()
        margin = max(_MARGIN * np.ptp(flat, axis=0).max(), across)
        return self.within(flat.min(axis=0) - margin, flat.max(axis=0) + margin)

    @property
    def shape(self) -> float:
        """Its height over its width."""
        width, height = self.high - self.low
        return float(height / width)

    @cached_property
    def paths(self) -> Sequence[Path]:
        return PolyCollection(self.outlines).get_paths()  # type: ignore[arg-type]

    def figure(self, rows: int, columns: int) -> Figure:
        """An empty figure, of the size for so many maps."""
        height = 8.2 / max(columns, 1 + (self.shape > 0.5)) * np.clip(self.shape, _FLATTEST, 1)
        return new_figure(11, rows * (height + 0.8))

    def frame(self, axes: Axes, title: str) -> None:
        axes.set(title=title, xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]))
        axes.set_box_aspect(np.clip(self.shape, _FLATTEST, _TALLEST))
        _label(axes, self.plane, stretched=not _FLATTEST <= self.shape <= _TALLEST)

    def blank(self, axes: Axes, title: str) -> None:
        """Draw the fluid white, and solids grey."""
        self.frame(axes, title)
        axes.set_facecolor(SOLID)
        fluid = PathCollection(self.paths, facecolors="white", antialiased=False, linewidths=0)
        axes.add_collection(fluid, autolim=False)

    def is_near(self, points: np.ndarray) -> np.ndarray:
        off_plane = np.abs((points - self.origin) @ np.cross(*self.plane))
        return np.asarray(off_plane <= _NEAR_THE_CUT * (self.high - self.low).max())


def draw_maps(
    view: Arrays, panels: Sequence[Panel], probes: np.ndarray | None = None, cut: int = 0
) -> Figure:
    """Draw two panels to a row: lines for a 1-D mesh, else maps of one of the view's cuts."""
    rows, columns = (len(panels) + 1) // 2, min(len(panels), 2)
    if "position" in view:
        figure = new_figure(10, 2.6 * rows)
        for number, panel in enumerate(panels, 1):
            axes = figure.add_subplot(
                rows, columns, number, title=panel.title, xlabel="xyz"[int(view["axis"])]
            )
            axes.plot(view["position"], panel.values, color=POSTERIOR)
        return figure

    shown = Cut.of(view, cut) if probes is None else Cut.of(view, cut).about(probes)
    figure = shown.figure(rows, columns)
    for number, panel in enumerate(panels, 1):
        paint(axes := figure.add_subplot(rows, columns, number), shown, panel, panels)
        if probes is not None and len(probes) <= _MOST_DOTS:
            x, y = (probes[shown.is_near(probes)] @ shown.plane.T).T
            size = 14 if len(x) < _MOST_DOTS / 10 else 5
            axes.scatter(x, y, s=size, c="white", edgecolors="black", linewidths=size / 20)
    return figure


def paint(axes: Axes, cut: Cut, panel: Panel, beside: Sequence[Panel]) -> None:
    """Colour the cells by one of the panels that are `beside` each other."""
    alike = [
        p.values[cut.cells] for p in beside if p is panel or (p.scale and p.scale == panel.scale)
    ]
    patches = PathCollection(
        cut.paths,
        array=panel.values[cut.cells],
        cmap="RdBu_r" if panel.signed else "viridis",
        norm=colour_scale(np.concatenate(alike), panel.signed, panel.wide),
        antialiased=False,
        linewidths=0,
    )
    axes.add_collection(patches, autolim=False)
    axes.set_facecolor(SOLID if panel.signed else "white")  # white means zero there
    cut.frame(axes, panel.title)
    colour_bar(axes, patches, panel.signed)


def colour_scale(values: np.ndarray, signed: bool, wide: bool = False) -> Normalize:
    """From zero, or about it, to all but the most extreme of the values that are not zero."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    top = float(np.quantile(sizes, _COLOURED_SHARE, method="lower")) if len(sizes) else 1.0
    return PowerNorm(0.5, 0, top) if wide else Normalize(-top if signed else 0, top)


def colour_bar(axes: Axes, colours: ScalarMappable, signed: bool) -> None:
    bar, ends = axes.inset_axes((1.02, 0, 0.03, 1)), "both" if signed else "max"
    axes.figure.colorbar(colours, cax=bar, format="%.3g", extend=ends)


def _label(axes: Axes, plane: np.ndarray, stretched: bool) -> None:
    names = [
        "xyz"[int(np.argmax(direction))]
        if direction.max() > 0.9999
        else "along ({:.2f}, {:.2f}, {:.2f})".format(*direction)
        for direction in plane
    ]
    axes.set_xlabel(names[0], labelpad=0)
    axes.set_ylabel(names[1] + " (not to scale)" * stretched)


def cut_names(view: Arrays) -> list[str]:
    """Where each cut lies; one empty name unless the mesh is 3-D."""
    if "position" in view or len(view["axes"]) == 1:
        return [""]
    normals = [int(np.abs(np.cross(*plane)).argmax()) for plane in view["axes"]]
    return [f", at {'xyz'[axis]} = {round(float(view['origin'][axis]), 3):g}" for axis in normals]
