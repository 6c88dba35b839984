"""Pressure and friction at the taps that no curve along a wall shows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dafoam_bc.numerals import written_point
from dafoam_bc.observations.kinds import ON_WALLS
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import (
    BASELINE,
    POSTERIOR,
    USES,
    bars,
    coordinates,
    legend_below,
    new_figure,
    plain,
    thinned,
)
from dafoam_bc.report.units import stress_unit, with_unit
from dafoam_bc.report.walls import on_curves
from dafoam_bc.views.traverses import evenly, stray_allowed, traverses

_LEAST_TAPS, _MOST_TAPS = 3, 300
"""In a row that is worth a panel. More are a plane or a surface."""
_MOST_ROWS = 12
_COLUMNS = 3
_MOST_SECTIONS = 8
"""Taps in more planes than this are not laid out in sections."""


class Row(NamedTuple):
    """The numbers of some `values`, their `positions` in a panel, and its `label` and `title`."""

    values: np.ndarray
    positions: np.ndarray
    label: str
    title: str


def rows_of_taps(run: StoredRun) -> list[Row]:
    """Rows in space, and then each file's other taps on walls, by their rows in it."""
    probes = run.probes
    is_left = ~on_curves(run)
    groups = [
        (kind, file, np.flatnonzero(is_left & is_of_kind & (probes["file"] == file)))
        for kind in ("p", *ON_WALLS)
        if (is_of_kind := probes["quantity"] == kind).any()
        for file in dict.fromkeys(probes["file"][is_of_kind])
    ]
    in_space = [
        own[part]
        for kind, _, own in groups
        if _LEAST_TAPS <= len(own) <= _MOST_TAPS and (kind == "p" or _has_no_curves(run))
        for part in _parted(probes["points"][own], kind, run.stream)
        if len(part) >= _LEAST_TAPS
    ]
    rows = [_in_space(run, values) for values in evenly(in_space, _MOST_ROWS)]
    for row in rows:
        is_left[row.values] = False
    others = [
        Row(values, probes["row"][values], "row in the file", plain(file))
        for kind, file, own in groups
        if kind in ON_WALLS and len(values := thinned(own[is_left[own]], _MOST_TAPS))
    ]
    return rows + evenly(others, _MOST_ROWS)


def _has_no_curves(run: StoredRun) -> bool:
    """If it has some, the taps that they leave out are strays, and lie in no row."""
    return run.has_surfaces or not run.has_walls


def _parted(points: np.ndarray, kind: str, stream: np.ndarray) -> Iterator[np.ndarray]:
    """Pressures in the fluid go by their traverse, and taps by their section through the body."""
    stray = stray_allowed(points)
    if not stray:
        return
    if kind == "p":
        for traverse in traverses(points, np.zeros(len(points), int), stream):
            own = np.flatnonzero(traverse.distances(points) <= stray)
            yield own[np.argsort(points[own] @ traverse.direction)]
        return
    levels = np.round((points - points[0]) / (2 * stray)).T
    sections = min(levels, key=lambda each: len(np.unique(each)))
    if len(np.unique(sections)) > _MOST_SECTIONS:
        sections = np.zeros(len(points))
    for level in np.unique(sections):
        yield np.flatnonzero(sections == level)


def _in_space(run: StoredRun, values: np.ndarray) -> Row:
    points = run.probes["points"][values]
    is_fixed = np.ptp(points, axis=0) <= 2 * stray_allowed(points)
    size = np.ptp(run.view["window"], axis=0).max()
    title = ", ".join(coordinates(points[0], np.flatnonzero(is_fixed), size))
    if np.count_nonzero(is_fixed) == 2:
        axis = int(is_fixed.argmin())
        return Row(values, points[:, axis], f"{'xyz'[axis]}, in m", title)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    label = f"m from tap to tap, from {written_point(points[0])}"
    return Row(values, np.append(0, np.cumsum(steps)), label, title)


def at_taps(run: StoredRun) -> Figure:
    """Draw each of the `rows_of_taps`, from the predictions at its own points."""
    rows = rows_of_taps(run)
    columns = min(len(rows), _COLUMNS)
    grid = -(-len(rows) // columns), columns
    figure = new_figure(min(7 * columns, 11), 3.2 * grid[0] + 0.4)
    for place, row in enumerate(rows, 1):
        _draw_row(figure.add_subplot(*grid, place), run, row)
    legend_below(figure)
    return figure


def _draw_row(axes: Axes, run: StoredRun, row: Row) -> None:
    kind = run.probes["quantity"][row.values[0]]
    baseline, mean, std, measured, sigma = (
        stress_unit(run).factor * run.probes[name][row.values]
        for name in ("baseline", "mean", "std", "measured", "sigma")
    )
    axes.plot(row.positions, baseline, "x", ms=5, color=BASELINE, label="baseline")
    below, above = bars(mean, std, kind)
    style = {"color": POSTERIOR, "alpha": 0.3, "lw": 7, "label": "90% band"}
    axes.vlines(row.positions, mean - below, mean + above, **style)  # type: ignore[arg-type]
    axes.plot(row.positions, mean, "_", ms=10, color=POSTERIOR, label="posterior")
    for use, marker, colour in USES:
        if (these := run.probes["use"][row.values] == use).any():
            axes.errorbar(
                row.positions[these],
                measured[these],
                bars(measured[these], sigma[these], kind),
                fmt=marker,
                ms=3,
                lw=0.7,
                color=colour,
                label=f"measured, {use}",
            )
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=not (row.positions % 1).any()))
    axes.set(xlabel=row.label, ylabel=with_unit(run, kind))
    axes.set_title(row.title, parse_math=False)
