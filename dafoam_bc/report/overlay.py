"""The measurements drawn over the baseline, before any run."""

import numpy as np
from matplotlib.figure import Figure

from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.profiles import profile_numbers
from dafoam_bc.report.maps import Panel, draw_maps
from dafoam_bc.report.stored import Arrays
from dafoam_bc.report.style import BASELINE, MEASURED, new_figure, plain

_MOST_PANELS, _COLUMNS = 24, 4
_MOST_POINTS, _MOST_IN_A_LINE = 3000, 300
"""In one panel: dots, and points that are still joined up as a profile."""
_STRAIGHT = 0.2
"""Points are a profile if their width across it is under this share of its length."""


def over_baseline(measured: Measurements, baseline: np.ndarray, names: np.ndarray) -> Figure:
    """A panel for each kind in each profile. Scattered points are plotted against the baseline."""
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
        group = group[:: -(-len(group) // _MOST_POINTS)]
        own, kind, axes = (
            measured[group],
            measured.kinds[group[0]],
            figure.add_subplot(rows, columns, place),
        )
        extents = np.ptp(own.points, axis=0)
        axis = int(extents.argmax())
        if len(own) <= _MOST_IN_A_LINE and np.sort(extents)[1] < _STRAIGHT * extents[axis]:
            order, along = np.argsort(own.points[:, axis]), own.points[:, axis]
            axes.plot(
                along[order], baseline[group][order], "x--", color=BASELINE, ms=3, label="baseline"
            )
            axes.errorbar(
                along, own.values, own.sigma, fmt="o", ms=3, color=MEASURED, label="measured"
            )
            axes.set(xlabel="xyz"[axis], ylabel=kind)
        else:
            axes.axline(
                (baseline[group[0]],) * 2, slope=1, ls="--", color=BASELINE, label="baseline"
            )
            axes.plot(baseline[group], own.values, ".", ms=4, color=MEASURED, label="measured")
            axes.set(xlabel=f"baseline {kind}", ylabel=f"measured {kind}")
        title = f"{plain(names[group[0]], 40)}\n{plain(own.zones[0][:40])}".strip()
        axes.set_title(title, size="small", parse_math=False)
        if place == 1:
            axes.legend(frameon=False, fontsize="small")
    return figure


def places(view: Arrays, speed: np.ndarray, measured: Measurements) -> Figure:
    """Dot the probes on a map of the baseline's `speed` (cells,)."""
    points = np.unique(measured.points, axis=0)
    points = points[np.random.default_rng(0).permutation(len(points))[:_MOST_IN_A_LINE]]
    return draw_maps(view, [Panel("|U| of the baseline, and probes", speed[view["cells"]])], points)
