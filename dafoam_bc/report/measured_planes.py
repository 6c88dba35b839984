"""Planes of measurements, such as PIV's, beside what was fitted to them."""

from collections.abc import Iterator

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from dafoam_bc.observations.kinds import NEVER_NEGATIVE, TURBULENCE, VELOCITY
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import SOLID, colour_bar, colour_map, colour_scale, new_figure

_LEAST_VALUES = 300
"""Of one kind in one file, to be a plane."""
_FLAT = 0.05
"""Of a plane's length. It is wider than this, and thinner."""
_MOST_PLANES = 6
_RESIDUALS = Normalize(-3, 3)


def planes(run: StoredRun) -> list[np.ndarray]:
    """The numbers of the values in each plane: one kind of value, in one file."""
    return list(_planes(run))[:_MOST_PLANES] if "axes" in run.view else []


def _planes(run: StoredRun) -> Iterator[np.ndarray]:
    probes = run.probes
    for file in dict.fromkeys(probes["file"]):
        for kind in (*VELOCITY, "p", *TURBULENCE):
            rows = np.flatnonzero((probes["file"] == file) & (probes["quantity"] == kind))
            if len(rows) > _LEAST_VALUES:
                points = probes["points"][rows]
                length, width, depth = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
                if width > _FLAT * length > depth:
                    yield rows


def plane_maps(run: StoredRun) -> Figure:
    """For each plane, draw what was measured, what was fitted, and the residual in sigmas."""
    probes = run.probes
    found = planes(run)
    figure = new_figure(12, 2.5 * len(found) + 0.2)
    for panels, rows in zip(figure.subplots(len(found), 3, squeeze=False), found, strict=True):
        points = probes["points"][rows]
        kind = probes["quantity"][rows[0]]
        shown = np.sort(np.argsort(np.ptp(points, axis=0))[1:])
        measured = probes["measured"][rows]
        fitted = probes["posterior"][rows]
        residuals = (measured - fitted) / probes["sigma"][rows]
        is_signed = kind not in NEVER_NEGATIVE
        scale = colour_scale(np.append(measured, fitted), is_signed, kept=fitted)
        contents = (
            (f"{kind}, measured", measured, scale, is_signed),
            (f"{kind}, fitted", fitted, scale, is_signed),
            ("measured less fitted, in sigmas", residuals, _RESIDUALS, True),
        )
        for axes, (title, values, norm, signed) in zip(panels, contents, strict=True):
            dots = axes.scatter(
                *points[:, shown].T,
                c=values,
                s=np.clip(40_000 / len(rows), 1, 60),
                marker="s",
                linewidths=0,
                norm=norm,
                cmap=colour_map(signed),
            )
            axes.set(title=title, xlabel="xyz"[shown[0]], ylabel="xyz"[shown[1]], facecolor=SOLID)
            axes.margins(0.01)
            colour_bar(axes, dots, signed)
    return figure
