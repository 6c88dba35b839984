"""Fields drawn on the mesh's own cells, so that solids stay blank."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from dafoam_bc.report.cut import Cut
from dafoam_bc.report.stored import Arrays
from dafoam_bc.report.style import (
    POSTERIOR,
    SOLID,
    colour_bar,
    colour_map,
    colour_scale,
    new_figure,
)

MOST_DOTS = 300
"""More probes than this would hide the field."""
_FASTEST = 0.01
"""The share of a map's cells that count as its windiest spots."""


@dataclass(frozen=True)
class Panel:
    """`values` are for the view's cells. Panels with the same `scale` share their colours.

    With `wide`, colours go by the square root, for values that span decades. With `is_share`,
    they run from 0 to 1. Given a `speed` (cells,), they do not saturate where that is highest.
    """

    title: str
    values: np.ndarray
    signed: bool = False
    scale: str | None = None
    wide: bool = False
    is_share: bool = False
    speed: np.ndarray | None = None


def draw_maps(
    view: Arrays, panels: Sequence[Panel], probes: np.ndarray | None = None, cut: int = 0
) -> Figure:
    """Draw two panels to a row: curves for a 1-D mesh, else maps of one of the view's cuts.

    Args:
        probes: (n, 3). A long map closes in on them, and those in the cut are dotted.
    """
    rows = (len(panels) + 1) // 2
    columns = min(len(panels), 2)
    if "position" in view:
        figure = new_figure(10, 2.6 * rows)
        for number, panel in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, number)
            axes.set(title=panel.title, xlabel="xyz"[int(view["axis"])])
            axes.plot(view["position"], panel.values, color=POSTERIOR)
        return figure

    points = np.empty((0, 3)) if probes is None else probes
    shown = Cut.of(view, cut).about(points)
    figure = shown.figure(rows, columns)
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        paint(axes, shown, panel, panels, points)
        dot(axes, shown, points)
    return figure


def paint(
    axes: Axes, cut: Cut, panel: Panel, beside: Sequence[Panel], probes: np.ndarray | None = None
) -> None:
    """Colour the cells by one of the panels that are `beside` each other.

    The colours do not saturate at the `probes` (n, 3).
    """
    alike = [each for each in beside if panel.scale and each.scale == panel.scale] or [panel]
    values = [each.values[cut.cells] for each in alike]
    is_kept = np.zeros(len(cut.cells), bool)
    for speed in (each.speed[cut.cells] for each in alike if each.speed is not None):
        is_kept[np.argsort(-speed)[: math.ceil(_FASTEST * len(speed))]] = True
    if probes is not None and len(cut.cells):
        spots = probes[cut.is_near(probes)] @ cut.plane.T
        is_kept[KDTree(cut.outlines.mean(axis=1)).query(spots)[1]] = True
    scales = (colour_scale(own, panel.signed, panel.wide, own[is_kept]) for own in values)
    scale = max(scales, key=lambda each: each.vmax or 0)
    patches = PathCollection(
        cut.paths,
        array=panel.values[cut.cells],
        cmap=colour_map(panel.signed),
        norm=Normalize(0, 1) if panel.is_share else scale,
        antialiased=False,
        linewidths=0,
    )
    axes.add_collection(patches, autolim=False)
    axes.set_facecolor(SOLID if panel.signed else "white")  # white means zero there
    cut.frame(axes, panel.title)
    colour_bar(axes, patches, panel.signed)


def dot(axes: Axes, cut: Cut, probes: np.ndarray) -> None:
    """Mark those of the `probes` (n, 3) that are in the cut, unless they would hide it."""
    x, y = (probes[cut.is_near(probes)] @ cut.plane.T).T
    if 0 < len(x) <= MOST_DOTS:
        size = 14 if len(x) < MOST_DOTS / 10 else 5
        axes.scatter(x, y, s=size, c="white", edgecolors="black", linewidths=size / 20)
