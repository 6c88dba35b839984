"""Pressure and friction along walls, and along rows of taps."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.observations.kinds import ON_WALLS, SHEAR
from dafoam_bc.report.cut import Cut
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import (
    BAND_STYLE,
    CURVES,
    MEASURED,
    USES,
    coordinates,
    legend_below,
    new_figure,
    plain,
)
from dafoam_bc.report.units import stress_unit
from dafoam_bc.views.framing import ALONG_AN_AXIS
from dafoam_bc.views.traverses import evenly, stray_allowed, traverses

_LEAST_TAPS, _MOST_TAPS = 3, 300
"""In a row that is worth a panel. More are a plane or a surface."""
_MOST_ROWS = 12
_COLUMNS = 3
_MOST_SECTIONS = 8
"""Taps in more planes than this are not laid out in sections."""


def along_walls(run: StoredRun) -> Figure:
    """Draw the pressure and the friction along each wall, with any measurements of them."""
    view = run.view
    names = view["wall_names"]
    axis = int(view["wall_axis"])
    unit = stress_unit(run)
    figure = new_figure(11, 2.6 * len(names) + 0.4)
    for number, row in enumerate(figure.subplots(len(names), 2, squeeze=False)):
        stations = _stations_shown(run, number)
        x = view["wall_positions"][stations]
        for part, (axes, title) in enumerate(zip(row, ("pressure", "friction"), strict=True)):
            before, after, std = (
                unit.factor * run.fields[f"wall_{name}"][part, stations]
                for name in ("baseline", "posterior", "std")
            )
            axes.fill_between(x, after - BAND * std, after + BAND * std, **BAND_STYLE)
            axes.plot(x, before, **CURVES["baseline"])
            axes.plot(x, after, **CURVES["mean"])
            axes.set(xlabel="xyz"[axis], ylabel=unit.name)
            axes.set_title(f"{title} on {plain(names[number])}", parse_math=False)
            if title == "friction":
                axes.axhline(0, color=MEASURED, lw=0.5)
            _measured_on_wall(axes, run, number, SHEAR[axis] if part else "p_wall", x, after)
    legend_below(figure)
    return figure


def _stations_shown(run: StoredRun, number: int) -> np.ndarray:
    """Those of one wall, (stations,) booleans, within the maps' range if that runs along it."""
    view = run.view
    own = view["wall_numbers"] == number
    if not len(run.places) or "axes" not in view:
        return own
    if view["axes"][0, 0, int(view["wall_axis"])] <= ALONG_AN_AXIS:
        return own
    cut = Cut.of(view, 0).about(run.probes["points"])
    near = own & (cut.low[0] <= view["wall_positions"]) & (view["wall_positions"] <= cut.high[0])
    return near if near.sum() > 1 else own


def _measured_on_wall(
    axes: Axes, run: StoredRun, number: int, kind: str, x: np.ndarray, curve: np.ndarray
) -> None:
    """Add those of one kind to the posterior's `curve` along one wall."""
    probes = run.probes
    factor = stress_unit(run).factor
    is_here = (run.view["wall_of_values"] == number) & (probes["quantity"] == kind)
    for use, marker, colour in USES:
        if not (these := is_here & (probes["use"] == use)).any():
            continue
        at = probes["points"][these, int(run.view["wall_axis"])]
        values = factor * probes["measured"][these]
        if kind == "p_wall":  # the curve has the solver's level
            ours = np.interp(at, np.sort(x), curve[np.argsort(x)])
            values += np.median(ours - factor * probes["posterior"][these])
        else:  # the curve's friction is along the flow
            values *= np.sign(x[-1] - x[0])
        bars = BAND * factor * probes["sigma"][these]
        label = f"measured, {use}"
        axes.errorbar(at, values, bars, fmt=marker, ms=3, lw=0.7, color=colour, label=label)


def rows_of_taps(run: StoredRun) -> list[np.ndarray]:
    """The numbers of the values in each row of pressures or friction that no other curve shows."""
    probes = run.probes
    has_curves = run.has_walls and not run.has_surfaces
    rows = []
    for kind in ("p",) if has_curves else ("p", *ON_WALLS):
        for file in dict.fromkeys(probes["file"][probes["quantity"] == kind]):
            own = np.flatnonzero((probes["file"] == file) & (probes["quantity"] == kind))
            if _LEAST_TAPS <= len(own) <= _MOST_TAPS:
                rows += [own[each] for each in _parted(probes["points"][own], kind, run.stream)]
    return evenly([row for row in rows if len(row) >= _LEAST_TAPS], _MOST_ROWS)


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


def taps(run: StoredRun) -> Figure:
    """Draw each of the `rows_of_taps`, from the predictions at its own points."""
    rows = rows_of_taps(run)
    probes = run.probes
    unit = stress_unit(run)
    size = np.ptp(run.view["window"], axis=0).max()
    columns = min(len(rows), _COLUMNS)
    grid = -(-len(rows) // columns), columns
    figure = new_figure(min(7 * columns, 11), 3.2 * grid[0] + 0.4)
    for place, row in enumerate(rows, 1):
        points = probes["points"][row]
        is_fixed = np.ptp(points, axis=0) <= 2 * stray_allowed(points)
        if np.count_nonzero(is_fixed) == 2:
            row = row[np.argsort(points[:, is_fixed.argmin()])]
            position = probes["points"][row, is_fixed.argmin()]
            label = "xyz"[is_fixed.argmin()]
        else:
            steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
            position = np.append(0, np.cumsum(steps))
            label = "distance from tap to tap, from ({:.4g}, {:.4g}, {:.4g})".format(*points[0])
        values = {
            name: unit.factor * probes[name][row]
            for name in ("baseline", "mean", "std", "measured", "sigma")
        }
        axes = figure.add_subplot(*grid, place)
        margin = BAND * values["std"]
        axes.fill_between(position, values["mean"] - margin, values["mean"] + margin, **BAND_STYLE)
        for name in ("baseline", "mean"):
            axes.plot(position, values[name], **CURVES[name])
        use, marker, colour = next(each for each in USES if each[0] == probes["use"][row[0]])
        axes.errorbar(
            position,
            values["measured"],
            BAND * values["sigma"],
            fmt=marker,
            ms=3,
            lw=0.7,
            color=colour,
            label=f"measured, {use}",
        )
        axes.set(xlabel=label, ylabel=f"{probes['quantity'][row[0]]}, in {unit.name}")
        axes.set_title(", ".join(coordinates(points[0], np.flatnonzero(is_fixed), size)))
    legend_below(figure)
    return figure
