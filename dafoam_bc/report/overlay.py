"""The measurements drawn over the baseline, before any run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.profiles import profile_numbers
from dafoam_bc.report.cut import Cut, cut_names
from dafoam_bc.report.maps import MOST_DOTS, Panel, dot, paint
from dafoam_bc.report.stored import Arrays
from dafoam_bc.report.style import BASELINE, MEASURED, new_figure, plain, thinned

_MOST_PANELS = 24
_COLUMNS = 4
_MOST_POINTS, _MOST_IN_A_LINE = 3000, 300
"""In one panel: dots, and points that are still joined up as a profile."""
_STRAIGHT = 0.2
"""Points are a profile if their width across it is under this share of its length."""


def over_baseline(measured: Measurements, baseline: np.ndarray, names: np.ndarray) -> Figure:
    """Draw a panel for each kind in each profile.

    Args:
        baseline: its prediction of each value, (values,).
        names: that of each value's file, (values,).
    """
    numbers = profile_numbers(measured)
    groups = [
        np.flatnonzero((numbers == number) & (measured.kinds == kind))
        for kind in dict.fromkeys(measured.kinds)
        for number in np.unique(numbers[measured.kinds == kind])
    ]
    groups = groups[:: -(-len(groups) // _MOST_PANELS)]
    columns = min(len(groups), _COLUMNS)
    rows = -(-len(groups) // columns)
    figure = new_figure(max(3.0 * columns, 5), 2.8 * rows + 0.4)
    for place, group in enumerate(groups, 1):
        shown = thinned(group, _MOST_POINTS)
        axes = figure.add_subplot(rows, columns, place)
        _draw_group(axes, measured[shown], baseline[shown])
        title = f"{plain(names[group[0]], 40)}\n{plain(measured.zones[group[0]][:40])}".strip()
        axes.set_title(title, size="small", parse_math=False)
        if place == 1:
            axes.legend(frameon=False, fontsize="small")
    return figure


def _draw_group(axes: Axes, measured: Measurements, baseline: np.ndarray) -> None:
    """As a profile or, if the points are scattered, against the `baseline` (values,)."""
    kind = measured.kinds[0]
    extents = np.ptp(measured.points, axis=0)
    axis = int(extents.argmax())
    if len(measured) <= _MOST_IN_A_LINE and np.sort(extents)[1] < _STRAIGHT * extents[axis]:
        along = measured.points[:, axis]
        order = np.argsort(along)
        axes.plot(along[order], baseline[order], "x--", color=BASELINE, ms=3, label="baseline")
        axes.errorbar(
            along, measured.values, measured.sigma, fmt="o", ms=3, color=MEASURED, label="measured"
        )
        axes.set(xlabel="xyz"[axis], ylabel=kind)
    else:
        axes.axline((baseline[0], baseline[0]), slope=1, ls="--", color=BASELINE, label="baseline")
        axes.plot(baseline, measured.values, ".", ms=4, color=MEASURED, label="measured")
        axes.set(xlabel=f"baseline {kind}", ylabel=f"measured {kind}")


def places(view: Arrays, speed: np.ndarray, measured: Measurements) -> Figure:
    """Dot the probes on each of a view's cuts through the baseline's `speed` (cells,)."""
    points = np.random.default_rng(0).permutation(np.unique(measured.points, axis=0))
    cuts = [Cut.of(view, number).about(points) for number in range(len(view["axes"]))]
    grid = (len(cuts) + 1) // 2, min(len(cuts), 2)
    figure = max(cuts, key=lambda cut: cut.shape).figure(*grid)
    for place, (cut, where) in enumerate(zip(cuts, cut_names(view), strict=True), 1):
        title = "|U| of the baseline, and probes" + (f", at {where}" if where else "")
        panel = Panel(title, speed[view["cells"]], speed=speed[view["cells"]])
        axes = figure.add_subplot(*grid, place)
        paint(axes, cut, panel, [panel], points)
        dot(axes, cut, points[cut.is_near(points)][:MOST_DOTS])
    return figure
