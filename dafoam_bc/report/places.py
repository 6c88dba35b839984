"""The maps and the tables of named points that a study asked for."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from dafoam_bc.errors import printable
from dafoam_bc.numerals import written, written_point
from dafoam_bc.report.figures import Entry
from dafoam_bc.report.style import BAND_STYLE, BASELINE, POSTERIOR, SOLID, new_figure
from dafoam_bc.report.tables import Result, Table
from dafoam_bc.store.folder import MAPS, POINTS, RunFolder
from dafoam_bc.store.places import MapResults, PointResults, StoredPlaces

_MOST_ROWS = 20
_POSITION_DIGITS = 7
"""A site's coordinates may be those of a national grid."""
_MOST_MARKS = 300
"""More would hide the map."""
_THIN = 1e-4
"""Centres that spread across by less than this share of their length lie along a line."""
_WIDE = 2.5
"""A map that is so much wider than high gets a row for each panel."""


class Panel(NamedTuple):
    """One picture of a map, whose scale goes from zero to `top`."""

    title: str
    values: np.ndarray
    top: float
    colours: str


def point_tables(folder: Path) -> list[Table]:
    """One for each table of [[points]], with those that matter most first."""
    return [_table(each) for each in StoredPlaces.read(RunFolder(folder)).points]


def _table(points: PointResults) -> Table:
    speed = points.of("speed")
    low, high = points.band("speed")
    chance = points.chance(points.exceeds) if points.exceeds else np.zeros(len(low))
    order = np.lexsort([-speed.mean, -chance])[:_MOST_ROWS]
    decimals = max(2 - int(np.floor(np.log10(high[order].max() or 1))), 0)
    cells: dict[str, list[str]] = {
        "Point": [printable(points.labels[n]) or f"row {points.rows[n]}" for n in order],
        "At, in m": [written_point(points.points[n], _POSITION_DIGITS) for n in order],
        "Baseline": [f"{speed.baseline[n]:.{decimals}f}" for n in order],
        "Posterior": [Result(f"{speed.mean[n]:.{decimals}f}") for n in order],
        "90% band": [f"{low[n]:.{decimals}f} to {high[n]:.{decimals}f}" for n in order],
    }
    if points.exceeds:
        cells[f"Chance over {stated_speed(points.exceeds)}"] = [_percent(chance[n]) for n in order]
    first = "likeliest to pass the limit" if points.exceeds else "windiest"
    return Table(
        heading=f"Speed in m/s at the points of {printable(points.name)}",
        columns=tuple(cells),
        rows=list(zip(*cells.values(), strict=True)),
        finding=f"These are the {len(order)} {first}, of {len(low):,}." * (len(order) < len(low)),
        note=f"{POINTS} has every point, with U, k and p too.",
    )


def stated_speed(speed: float) -> str:
    """With all the digits that a study is likely to give."""
    return f"{written(speed, digits=6)} m/s"


def _percent(chance: float) -> str:
    """The tails are not known well enough for more digits."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def map_figures(folder: Path) -> Iterator[Entry]:
    """One for each table of [[maps]]."""
    stored = StoredPlaces.read(RunFolder(folder))
    for stem, each in zip(stored.stems, stored.maps, strict=True):
        caption = f"The speed {each.where}."
        if 0 < len(each.probes) <= _MOST_MARKS:
            caption += " Circles are measured speeds."
        if 0 < len(each.named) <= _MOST_MARKS:
            caption += " Diamonds are named points."
        caption += f" {MAPS}/{stem}.vtp has all of it, for ParaView."
        yield Entry(f"map_{stem}", f"Map: {each.name}", caption, partial(draw_map, each))


def draw_map(results: MapResults) -> Figure:
    """Colours, or curves where the map is one cell wide, as above the ground of a 2-D case."""
    if (direction := line_of(results)) is not None:
        return _curves(results, direction)
    return in_colours(results, partial(_panels, results))


def line_of(results: MapResults) -> np.ndarray | None:
    """The direction (3,) of a map that is one cell wide."""
    extent = np.ptp(results.points @ results.axes.T, axis=0)
    return results.axes[extent.argmax()] if extent.min() <= _THIN * extent.max() else None


def in_colours(results: MapResults, panels_of: Callable[[np.ndarray], list[Panel]]) -> Figure:
    """Draw the panels that suit the polygons shown. The first two also have the probes."""
    # From above, lower floors are drawn over any roofs and balconies that cover them.
    order = np.argsort(-results.points[:, np.abs(np.cross(*results.axes)).argmax()], kind="stable")
    outlines = results.outlines @ results.axes.T
    low, high = _frame(results, outlines)
    is_shown = ((outlines.max(axis=1) > low) & (outlines.min(axis=1) < high)).all(axis=1)
    shown = order[is_shown[order]]
    panels = panels_of(shown)

    width, height = high - low
    columns = 1 if width > _WIDE * height else 2
    rows = -(-len(panels) // columns)
    figure = new_figure(10, rows * (0.8 + min(7.6 / columns * height / width, 5)))
    for number, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1)
        scale = {"cmap": panel.colours, "norm": Normalize(0, panel.top)}
        polygons = PolyCollection(list(outlines[shown]), linewidths=0, antialiased=False)
        polygons.set(array=panel.values[shown], **scale)
        axes.add_collection(polygons, autolim=False)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", facecolor=SOLID)
        axes.set(
            title=panel.title,
            xlabel=axis_label(results.axes[0]),
            ylabel=axis_label(results.axes[1]),
        )
        figure.colorbar(polygons, cax=axes.inset_axes((1.02, 0, 0.03, 1)))
        _mark(axes, results, scale if number < 2 else None)
    return figure


def _frame(results: MapResults, outlines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners (2,) of the part of the map that is in its window, or else of all of it."""
    middle = results.window.mean(axis=0) @ results.axes.T
    reach = np.abs(results.axes) @ np.ptp(results.window, axis=0) / 2
    first, last = outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))
    is_inside = (np.abs(results.points @ results.axes.T - middle) < reach).all(axis=1)
    if not is_inside.any():
        return first, last
    return np.maximum(middle - reach, first), np.minimum(middle + reach, last)


def _panels(results: MapResults, shown: np.ndarray) -> list[Panel]:
    """Each scale reaches the highest value that is `shown` or marked, so that none saturates."""
    what, unit = _speed_or_ratio(results)
    baseline, _, mean, std = (each / unit for each in results.of("speed"))
    marked = np.append(results.probes[:, 3], results.named[:, 3]) / unit
    top = max(baseline[shown].max(), mean[shown].max(), marked.max(initial=0)) or 1.0
    panels = [
        Panel(f"{what}, baseline", baseline, top, "viridis"),
        Panel(f"{what}, posterior", mean, top, "viridis"),
        Panel("its standard deviation", std, std[shown].max() or 1.0, "cividis"),
    ]
    if results.exceeds:
        chance = 100 * results.chance(results.exceeds)
        panels.append(Panel(_of_passing(results.exceeds), chance, 100, "YlOrRd"))
    return panels


def _mark(axes: Axes, results: MapResults, scale: dict | None) -> None:
    """With the `scale` of a panel of speeds, the probes show what they measured."""
    if scale and 0 < len(results.probes) <= _MOST_MARKS:
        x, y = results.axes @ results.probes[:, :3].T
        speeds = results.probes[:, 3] / _speed_or_ratio(results)[1]
        axes.scatter(x, y, s=16, c=speeds, edgecolors="white", linewidths=0.5, **scale)
    if 0 < len(results.named) <= _MOST_MARKS:
        x, y = results.axes @ results.named[:, :3].T
        axes.scatter(x, y, s=22, marker="D", c="white", edgecolors="black", linewidths=0.8)


def _curves(results: MapResults, direction: np.ndarray) -> Figure:
    along = results.points @ direction
    order = np.argsort(along)
    corners = results.outlines[order] @ direction
    gaps = corners.min(axis=1)[1:] - corners.max(axis=1)[:-1]
    breaks = 1 + np.flatnonzero(gaps > _THIN * np.ptp(corners))

    def broken(values: np.ndarray) -> np.ndarray:
        """In order, and interrupted where a solid stands."""
        return np.insert(values[order], breaks, np.nan)

    x = broken(along)
    what, unit = _speed_or_ratio(results)
    speed = results.of("speed")
    low, high = results.band("speed")
    rows = 2 if results.exceeds else 1
    figure = new_figure(10, 3 * rows)
    axes = figure.add_subplot(rows, 1, 1, title=what, xlabel=axis_label(direction))
    axes.fill_between(x, broken(low / unit), broken(high / unit), **BAND_STYLE)
    axes.plot(x, broken(speed.baseline / unit), "--", color=BASELINE, label="baseline")
    axes.plot(x, broken(speed.mean / unit), ".-", color=POSTERIOR, ms=3, label="posterior")
    for marks, marker in ((results.probes, "o"), (results.named, "D")):
        if len(marks) <= _MOST_MARKS:
            axes.plot(marks[:, :3] @ direction, marks[:, 3] / unit, marker, c="black", mfc="none")
    if results.exceeds:
        axes.axhline(results.exceeds / unit, color="black", lw=0.8, ls=":", label="limit")
        below = figure.add_subplot(rows, 1, 2, sharex=axes, ylim=(-2, 102))
        below.set(title=_of_passing(results.exceeds), xlabel=axis_label(direction))
        below.plot(x, broken(100 * results.chance(results.exceeds)), ".-", color=POSTERIOR, ms=3)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, fontsize="small")
    return figure


def _speed_or_ratio(results: MapResults) -> tuple[str, float]:
    """What the map shows, and the speed in m/s that is 1 on it."""
    unit = results.reference_speed
    return (f"speed / {stated_speed(unit)}", unit) if unit else ("speed in m/s", 1.0)


def _of_passing(limit: float) -> str:
    return f"chance of passing {stated_speed(limit)}, in %"


def axis_label(direction: np.ndarray) -> str:
    """An axis's label."""
    if np.isclose(direction.max(), 1):
        return f"{'xyz'[direction.argmax()]}, in m"
    return f"along ({', '.join(f'{x:g}' for x in direction.round(2) + 0.0)}), in m"
