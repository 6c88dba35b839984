"""Profiles of the velocity along the view's lines: side by side, and in place on a cut."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.numerals import written
from dafoam_bc.observations.kinds import NEVER_NEGATIVE
from dafoam_bc.report.cut import Cut
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import (
    BAND_STYLE,
    CURVES,
    MEASURED,
    USES,
    bars,
    coordinates,
    legend_below,
    new_figure,
)
from dafoam_bc.report.units import with_unit
from dafoam_bc.views.framing import ALONG_AN_AXIS

_MOST_COLUMNS = 9
"""As many panels as fit across the page."""
_WIDTH = 0.8
"""Of a profile in place, as a share of the gap to the next."""
_SLANTED = 3
"""Stands for the axis of a line that runs along none."""


def line_axes(run: StoredRun) -> np.ndarray:
    """The axis (lines,) that each of the view's lines runs along, or 3 for none."""
    cosines = np.abs(_directions(run))
    return np.where(cosines.max(axis=1) > ALONG_AN_AXIS, cosines.argmax(axis=1), _SLANTED)


def families(run: StoredRun) -> list[np.ndarray]:
    """The numbers of the lines that share a figure. They are parallel, or else all slanted."""
    axes = line_axes(run)
    found = []
    for axis in sorted(set(axes.tolist()), key=lambda each: (each == _SLANTED, -each)):
        lines = np.flatnonzero(axes == axis)
        found += np.array_split(lines, -(-len(lines) // _MOST_COLUMNS))
    return found


def direction_of(run: StoredRun, lines: np.ndarray) -> str:
    """That of a family, in words."""
    axis = line_axes(run)[lines[0]]
    return "along slanted traverses" if axis == _SLANTED else f"along {'xyz'[axis]}"


def probes_on(run: StoredRun, line: int, kind: str) -> np.ndarray:
    """Which measured values, (values,), are of this kind and on one of the view's lines."""
    start = run.view["line_points"][line, 0]
    offsets = np.where(_drawn_axes(run), run.probes["points"] - start, 0)
    distances = np.linalg.norm(np.cross(offsets, _directions(run)[line]), axis=1)
    return np.asarray((distances <= run.view["line_reach"]) & (run.probes["quantity"] == kind))


def side_by_side(run: StoredRun, lines: np.ndarray) -> Figure:
    """Draw a column for each of a family's `lines`, and a row for each component on them."""
    kinds = run.view["line_kinds"].tolist()
    shown = [kind for kind in kinds if any(probes_on(run, each, kind).any() for each in lines)]
    shown = shown or kinds[:1]
    row_height = 3.8 if len(shown) == 1 else 2.5
    figure = new_figure(np.clip(2.2 * len(lines), 6, 11), row_height * len(shown) + 0.5)
    panels = figure.subplots(len(shown), len(lines), sharex="row", sharey=True, squeeze=False)
    axis = line_axes(run)[lines[0]]
    for row, kind in zip(panels, shown, strict=True):
        for axes, line in zip(row, lines, strict=True):
            draw_profile(axes, run, line, kind)
            axes.locator_params(axis="x", nbins=3 if len(lines) > 5 else 5)
            axes.tick_params(labelsize="small")
        row[len(row) // 2].set_xlabel(with_unit(run, kind))
        row[0].set_ylabel("distance along it" if axis == _SLANTED else f"{'xyz'[axis]}, in m")

    named = np.flatnonzero(_drawn_axes(run) & (np.arange(3) != axis))
    size = np.ptp(run.view["window"], axis=0).max()
    for axes, line in zip(panels[0], lines, strict=True):
        words = coordinates(run.view["line_points"][line, 0], named, size)
        axes.set_title(("from " if axis == _SLANTED else "") + "\n".join(words), size="medium")
    legend_below(figure)
    return figure


def draw_profile(axes: Axes, run: StoredRun, line: int, kind: str) -> None:
    """Draw one component along one line, with its band and all its measurements."""
    points = run.view["line_points"][line]
    direction = _directions(run)[line]
    zero = points[0] @ direction if line_axes(run)[line] == _SLANTED else 0.0
    position = points @ direction - zero
    curves, band = _curves(run, line, kind)
    draw_curves(axes, position, curves, *band)

    probes = run.probes
    for use, marker, colour in USES:
        if (these := probes_on(run, line, kind) & (probes["use"] == use)).any():
            axes.errorbar(
                probes["measured"][these],
                probes["points"][these] @ direction - zero,
                xerr=bars(probes["measured"][these], probes["sigma"][these], kind),
                fmt=marker,
                ms=3,
                lw=0.8,
                color=colour,
                label=f"measured, {use}",
            )


def draw_curves(
    axes: Axes,
    position: np.ndarray,
    curves: dict[str, np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    """Draw `curves`, named as in CURVES, and a band, with the `position` upwards."""
    axes.fill_betweenx(position, low, high, **BAND_STYLE)
    for name, values in curves.items():
        axes.plot(values, position, **CURVES[name])


def lines_in_place(run: StoredRun, number: int) -> np.ndarray:
    """The lines that lie in a cut one after another, parallel to its edges. There may be none."""
    cut = Cut.of(run.view, number)
    is_in_cut = cut.is_near(run.view["line_points"]).all(axis=1) | (len(run.view["axes"]) == 1)
    is_along = np.abs(_directions(run) @ cut.plane.T) > ALONG_AN_AXIS
    lines = max((np.flatnonzero(is_in_cut & each) for each in is_along.T[::-1]), key=len)
    stations = np.unique(run.view["line_points"][lines, 0] @ cut.plane.T, axis=0)
    return lines if len(stations) > 1 else lines[:0]


def in_place(run: StoredRun, number: int) -> Figure:
    """Draw the main component's profiles on a cut, each from its own station."""
    cut = Cut.of(run.view, number).about(run.places)
    figure = cut.figure(1, 1)
    figure.set_figheight(1.2 * figure.get_figheight() + 0.6)
    draw_in_place(figure.add_subplot(), run, cut, lines_in_place(run, number))
    legend_below(figure)
    return figure


def draw_in_place(axes: Axes, run: StoredRun, cut: Cut, lines: np.ndarray) -> None:
    """Likewise in a panel, for two or more of the `lines_in_place`."""
    kind = str(run.view["line_kinds"][0])
    flat = run.view["line_points"] @ cut.plane.T
    outwards = np.eye(2)[np.ptp(flat[lines[0]], axis=0).argmin()]
    gap = np.median(np.diff(np.unique(flat[lines, 0] @ outwards)))
    top_speed = np.nanmax(np.abs(run.fields["line_mean"][0, lines]), initial=0) or 1
    scale = _WIDTH * gap / top_speed
    # Shrink them, by up to a half, to keep the last one on the map.
    last = lines[np.argmax(flat[lines, 0] @ outwards)]
    room = (cut.high - flat[last, 0]) @ outwards
    if scale * (reach := np.nanmax(run.fields["line_mean"][0, last], initial=0)) > max(room, 0):
        scale = max(0.95 * room / reach, scale / 2)
    cut.blank(axes, f"{kind}: a length of {written(scale)} m stands for 1 m/s")

    def moved(points: np.ndarray, values: np.ndarray) -> np.ndarray:
        return points + np.outer(scale * values, outwards)

    probes = run.probes
    for line in lines.tolist():
        curves, band = _curves(run, line, kind)
        axes.plot(*moved(flat[line], 0 * band[0]).T, color=MEASURED, lw=0.4, ls=":")
        for stretch in np.ma.clump_unmasked(np.ma.masked_invalid(band[0])):  # between solids
            low, high = (moved(flat[line], edge)[stretch] for edge in band)
            axes.fill(*np.vstack([low, high[::-1]]).T, **BAND_STYLE)
        for name, values in curves.items():
            axes.plot(*moved(flat[line], values).T, **CURVES[name])
        for use, marker, colour in USES:
            if (these := probes_on(run, line, kind) & (probes["use"] == use)).any():
                spots = moved(probes["points"][these] @ cut.plane.T, probes["measured"][these])
                axes.plot(*spots.T, marker, ms=3, color=colour, label=f"measured, {use}")


def _curves(run: StoredRun, line: int, kind: str) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each flow's values along a line, by its name in CURVES, and the band (2, points)."""
    place = run.view["line_kinds"].tolist().index(kind), line
    names = [name for name in CURVES if f"line_{name}" in run.fields]
    curves = {name: run.fields[f"line_{name}"][place] for name in names}
    band = curves["mean"] + np.outer([-BAND, BAND], run.fields["line_std"][place])
    return curves, np.maximum(band, 0) if kind in NEVER_NEGATIVE else band


def _directions(run: StoredRun) -> np.ndarray:
    """The lines' unit vectors, (lines, 3)."""
    # The first point may have been moved, to have one in the fluid.
    spans = run.view["line_points"][:, -1] - run.view["line_points"][:, 1]
    return np.asarray(spans / np.maximum(np.linalg.norm(spans, axis=1, keepdims=True), 1e-300))


def _drawn_axes(run: StoredRun) -> np.ndarray:
    """Which of x, y and z the mesh extends along, (3,) booleans."""
    if "position" in run.view:
        return np.arange(3) == run.view["axis"]
    return np.asarray(np.abs(run.view["axes"]).sum(axis=(0, 1)) > 0)
