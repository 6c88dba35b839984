"""Fields drawn on the mesh's own cells, so that solids stay blank."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.figure import Figure

from dafoam_bc.report.stored import Arrays
from dafoam_bc.report.style import POSTERIOR, new_figure

_MOST_DOTS = 300
"""More probes than this would hide the field."""
_COLOURED_SHARE = 0.998
"""The quantile that the colour scale ends at, so that a few extreme cells do not set it."""
_FLATTEST, _TALLEST = 0.25, 4
"""A map's height over its width. Beyond these it is stretched, or nothing could be seen."""
_NEAR_THE_CUT = 0.02
"""Of the map's width: about the size of a dot."""


@dataclass(frozen=True)
class Panel:
    """`values` are for the view's cells. Panels with the same `scale` share their colours."""

    title: str
    values: np.ndarray
    signed: bool = False
    scale: str | None = None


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

    plane, outlines = view["axes"][cut], view[f"outlines{cut}"]
    first = sum(len(view[f"outlines{earlier}"]) for earlier in range(cut))
    corners = np.array(np.meshgrid(*view["window"].T)).reshape(3, -1).T @ plane.T
    flat = outlines.reshape(-1, 2) if len(outlines) else corners
    low, high = (
        np.maximum(corners.min(axis=0), flat.min(axis=0)),
        np.minimum(corners.max(axis=0), flat.max(axis=0)),
    )
    seen = ((outlines.max(axis=1) >= low) & (outlines.min(axis=1) <= high)).all(axis=1)
    cells = first + np.flatnonzero(seen)
    shape = float((high - low)[1] / (high - low)[0])
    figure = new_figure(11, rows * (8.2 / columns * np.clip(shape, _FLATTEST, 1) + 0.8))
    paths = PolyCollection(outlines[seen]).get_paths()  # type: ignore[arg-type]
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(
            rows, columns, number, title=panel.title, xlim=(low[0], high[0]), ylim=(low[1], high[1])
        )
        alike = [
            p.values[cells] for p in panels if p is panel or (p.scale and p.scale == panel.scale)
        ]
        top = float(np.quantile(np.abs(np.concatenate([*alike, [0]])), _COLOURED_SHARE)) or 1.0
        patches = PathCollection(
            paths,
            array=panel.values[cells],
            cmap="RdBu_r" if panel.signed else "viridis",
            clim=(-top if panel.signed else 0, top),
            antialiased=False,
            linewidths=0,
        )
        axes.add_collection(patches, autolim=False)
        axes.set_facecolor("#d9d9d9" if panel.signed else "white")  # white means zero there
        axes.set_box_aspect(np.clip(shape, _FLATTEST, _TALLEST))
        figure.colorbar(patches, cax=axes.inset_axes((1.02, 0, 0.03, 1)), format="%.4g")
        _label(axes, plane, stretched=not _FLATTEST <= shape <= _TALLEST)
        if probes is not None and len(probes) <= _MOST_DOTS:
            off_plane = np.abs((probes - view["origin"]) @ np.cross(*plane))
            near = probes[off_plane <= _NEAR_THE_CUT * (high - low).max()]
            axes.scatter(
                near @ plane[0],
                near @ plane[1],
                s=14,
                c="white",
                edgecolors="black",
                linewidths=0.7,
            )
    return figure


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
