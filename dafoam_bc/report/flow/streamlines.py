"""Streamlines of the velocity within a cut."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter

from dafoam_bc.report.cut import Cut
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import BASELINE, MEASURED, POSTERIOR, TRUTH

_PIXELS = (600, 300)
"""Of the grid that streamlines are traced on."""
_BLUR = 1.5
"""In pixels. It rounds off the steps from cell to cell."""
_STILL = 1e-6
"""Of the top speed. Any less is no flow."""
_COLOURS = {"baseline": BASELINE, "posterior": POSTERIOR, "truth": TRUTH}


def streamlines(run: StoredRun, number: int) -> Figure:
    """Draw those of one cut, for the baseline, the posterior and any truth."""
    cut = Cut.of(run.view, number).about(run.places)
    names = [name for name in _COLOURS if f"U_{name}" in run.fields]
    grid = (len(names), 1) if cut.shape <= 0.4 else (1, len(names))
    if len(names) == 3 and 0.4 < cut.shape < 0.6:
        grid = (2, 2)
    figure = cut.figure(*grid)
    pixels = cells_of_pixels(cut)
    top_speed = np.abs(run.fields["U_posterior"]).max(initial=0)
    for place, name in enumerate(names, 1):
        axes = figure.add_subplot(*grid, place)
        cut.blank(axes, name)
        U = run.fields[f"U_{name}"][cut.cells] @ cut.plane.T
        if np.abs(U).max(initial=0) <= _STILL * top_speed:
            axes.set_title(f"{name}: no flow in this plane")
            continue
        trace(axes, cut, pixels, U, _COLOURS[name])
        for end in run.bubble_ends(name, cut.plane[0]):
            axes.axvline(end, color=MEASURED, lw=0.8, ls=":")
    return figure


def trace(axes: Axes, cut: Cut, pixels: np.ndarray, U: np.ndarray, colour: str) -> None:
    """Draw the streamlines of U (cells, 2), given the cut's `cells_of_pixels`."""
    x, y = (np.linspace(*ends) for ends in zip(cut.low, cut.high, _PIXELS, strict=True))
    is_fluid = pixels >= 0
    cover = np.maximum(gaussian_filter(is_fluid.astype(float), _BLUR), 1e-9)
    u, v = (
        np.ma.array(gaussian_filter(np.where(is_fluid, each[pixels], 0), _BLUR), mask=~is_fluid)
        / cover
        for each in U.T
    )
    density = (1.2, 2) if cut.shape <= 0.4 else (1.4, 1.4)
    axes.streamplot(
        x, y, u, v, density=density, color=colour, linewidth=0.7, arrowsize=0.7, minlength=0.04
    )


def cells_of_pixels(cut: Cut) -> np.ndarray:
    """The cell under each pixel, (rows, columns), or -1 in a solid."""
    image = Image.new("I", _PIXELS, -1)
    pen = ImageDraw.Draw(image)
    scale = (np.array(_PIXELS) - 1) / (cut.high - cut.low)
    for cell, corners in enumerate(np.round((cut.outlines - cut.low) * scale)):
        pen.polygon(corners.ravel().tolist(), fill=cell)
    return np.asarray(image)
