"""The flow drawn on the geometry: streamlines, profiles in place, and planes of measurements."""

from collections.abc import Iterator

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter

from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.observations.kinds import VELOCITY
from dafoam_bc.report.charts import legend_below, probes_on
from dafoam_bc.report.maps import SOLID, Cut, colour_bar, colour_scale
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import BASELINE, HELD_OUT, MEASURED, POSTERIOR, TRUTH, new_figure

_PIXELS = (600, 300)
"""Of the grid that streamlines are traced on."""
_PLANE_VALUES, _FLAT = 300, 0.05
"""So many of one kind in one file are a plane, if they spread over this share of its length."""
_MOST_PLANES = 6
_WIDTH = 0.8
"""Of a profile, as a share of the gap to the next."""
_RESIDUALS = Normalize(-3, 3)


def streamlines(run: StoredRun, number: int) -> Figure:
    """Draw those of the velocity within one cut, for the baseline, the posterior and any truth."""
    cut = Cut.of(run.view, number).about(run.places)
    colours = {"baseline": BASELINE, "posterior": POSTERIOR, "truth": TRUTH}
    names = [name for name in colours if f"U_{name}" in run.fields]
    grid = (len(names), 1) if cut.shape <= 0.5 else (1, len(names))
    figure, pixels = cut.figure(*grid), _cells_of_pixels(cut)
    x, y = (np.linspace(*ends) for ends in zip(cut.low, cut.high, _PIXELS, strict=True))
    fluid, top = pixels >= 0, np.abs(run.fields["U_posterior"]).max()
    cover = np.maximum(gaussian_filter(1.0 * fluid, 1.5), 1e-9)
    for place, name in enumerate(names, 1):
        cut.blank(axes := figure.add_subplot(*grid, place), name)
        U = run.fields[f"U_{name}"][cut.cells] @ cut.plane.T
        if not len(U) or np.abs(U).max() < 1e-6 * top:
            axes.set_title(f"{name}: no flow in this plane")
            continue
        u, v = (
            np.ma.array(gaussian_filter(each[pixels] * fluid, 1.5) / cover, mask=~fluid)
            for each in U.T
        )
        axes.streamplot(
            x, y, u, v, density=(1.2, 2), color=colours[name], linewidth=0.7, arrowsize=0.7
        )
        for end in run.bubble_ends(name, cut.plane[0]):
            axes.axvline(end, color=MEASURED, lw=0.8, ls=":")
    return figure


def _cells_of_pixels(cut: Cut) -> np.ndarray:
    """The cell under each pixel, (rows, columns), or -1 in a solid."""
    image = Image.new("I", _PIXELS, -1)
    pen, scale = ImageDraw.Draw(image), (np.array(_PIXELS) - 1) / (cut.high - cut.low)
    for cell, corners in enumerate(np.round((cut.outlines - cut.low) * scale)):
        pen.polygon(corners.ravel().tolist(), fill=cell)
    return np.asarray(image)


def cut_for_profiles(run: StoredRun) -> int | None:
    """The number of a cut in which the profiles lie one after another, if there is one."""
    lines, axis = run.view["line_points"], int(run.view["line_axis"])
    for number, plane in enumerate(run.view.get("axes", ())):
        if abs(plane[:, axis]).max() > 0.9999:
            starts = lines[Cut.of(run.view, number).is_near(lines[:, 0]), 0]
            if len(np.unique(starts @ plane[np.abs(plane[:, axis]).argmin()])) > 1:
                return number
    return None


def profiles_in_place(run: StoredRun, number: int) -> Figure:
    """Draw each profile from its own station, with its band and its probes."""
    cut, fields, probes = Cut.of(run.view, number).about(run.places), run.fields, run.probes
    lines = np.flatnonzero(cut.is_near(run.view["line_points"][:, 0]))
    flat = run.view["line_points"] @ cut.plane.T
    out = int(np.ptp(flat[0], axis=0).argmin())
    gap = np.median(np.diff(np.unique(flat[lines, 0, out])))
    scale = _WIDTH * gap / (np.nanmax(np.abs(fields["line_mean"]), initial=0) or 1)
    figure = cut.figure(1, 1)
    figure.set_figheight(1.2 * figure.get_figheight() + 0.6)
    title = f"{run.view['line_kind']}: a length of {scale:.3g} stands for 1 m/s"
    cut.blank(axes := figure.add_subplot(), title)

    def moved(points: np.ndarray, values: np.ndarray) -> np.ndarray:
        return points + np.outer(scale * values, np.arange(2) == out)

    for line in lines.tolist():
        points, mean, reach = flat[line], fields["line_mean"][line], BAND * fields["line_std"][line]
        axes.plot(*moved(points, 0 * mean).T, color=MEASURED, lw=0.4, ls=":")
        band = np.vstack([moved(points, mean - reach), moved(points, mean + reach)[::-1]])
        band = band[np.isfinite(band).all(axis=1)]
        axes.fill(*band.T, color=POSTERIOR, alpha=0.25, lw=0, label="90% band")
        for name, label, style in (
            ("baseline", "baseline", {"color": BASELINE, "ls": "--"}),
            ("mean", "posterior", {"color": POSTERIOR}),
            ("truth", "truth", {"color": TRUTH, "lw": 0.8}),
        ):
            if f"line_{name}" in fields:
                axes.plot(*moved(points, fields[f"line_{name}"][line]).T, label=label, **style)
        for use, colour in (("fitted", MEASURED), ("held out", HELD_OUT)):
            if (these := probes_on(run, line) & (probes["use"] == use)).any():
                spots = moved(probes["points"][these] @ cut.plane.T, probes["measured"][these])
                axes.plot(*spots.T, "o", ms=2.5, color=colour, label=f"measured, {use}")
    legend_below(figure)
    return figure


def planes(run: StoredRun) -> list[np.ndarray]:
    """The rows of each plane of measurements: one kind of value, in one file."""
    return list(_planes(run))[:_MOST_PLANES] if "axes" in run.view else []


def _planes(run: StoredRun) -> Iterator[np.ndarray]:
    probes = run.probes
    for file in dict.fromkeys(probes["file"]):
        for kind in (*VELOCITY, "p"):
            rows = np.flatnonzero((probes["file"] == file) & (probes["quantity"] == kind))
            if len(rows) > _PLANE_VALUES:
                points = probes["points"][rows]
                widths = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
                if widths[1] > _FLAT * widths[0] > widths[2]:
                    yield rows


def plane_maps(run: StoredRun) -> Figure:
    """For each plane, draw what was measured, what was fitted, and the residual in sigmas."""
    probes, found = run.probes, planes(run)
    figure = new_figure(12, 2.5 * len(found) + 0.2)
    for row, rows in zip(figure.subplots(len(found), 3, squeeze=False), found, strict=True):
        points, kind = probes["points"][rows], probes["quantity"][rows[0]]
        shown = np.sort(np.argsort(np.ptp(points, axis=0))[1:])
        measured, fitted = probes["measured"][rows], probes["posterior"][rows]
        signed = kind != "Umag"
        scale = colour_scale(np.append(measured, fitted), signed)
        for axes, title, values, norm in zip(
            row,
            (f"{kind}, measured", f"{kind}, fitted", "measured less fitted, in sigmas"),
            (measured, fitted, (measured - fitted) / probes["sigma"][rows]),
            (scale, scale, _RESIDUALS),
            strict=True,
        ):
            about_zero = signed or norm is _RESIDUALS
            dots = axes.scatter(
                *points[:, shown].T,
                c=values,
                s=np.clip(40_000 / len(rows), 1, 60),
                marker="s",
                linewidths=0,
                norm=norm,
                cmap="RdBu_r" if about_zero else "viridis",
            )
            axes.set(title=title, xlabel="xyz"[shown[0]], ylabel="xyz"[shown[1]], facecolor=SOLID)
            axes.margins(0.01)
            colour_bar(axes, dots, about_zero)
    return figure
