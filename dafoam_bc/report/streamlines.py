"""Streamlines of the velocity within a cut.

Matplotlib's `streamplot` follows one line at a time, which took a quarter of a report's time.
"""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter

from dafoam_bc.report.cut import Cut
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import BASELINE, MEASURED, POSTERIOR, TRUTH

_PAGE_PIXELS = 900
"""Across the page, of the grids that streamlines are traced on."""
_BLUR = 2.5
"""In pixels. It rounds off the steps from cell to cell."""
_BOX = 7
"""In pixels: the side of a box that only one line may cross."""
_STEP, _STEPS = 2.0, 230
"""A step in pixels, and so many each way from a seed."""
_SHORTEST = (200, 60, 18)
"""Steps in a line, in each of three rounds: long lines have the first choice of room."""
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
    pixels = cells_of_pixels(cut, _PAGE_PIXELS // grid[1])
    top_speed = np.abs(run.fields["U_posterior"]).max(initial=0)
    for place, name in enumerate(names, 1):
        axes = figure.add_subplot(*grid, place)
        cut.blank(axes, name)
        U = run.fields[f"U_{name}"][cut.cells] @ cut.plane.T
        if np.abs(U).max(initial=0) <= _STILL * top_speed:
            axes.set_title(f"{name}: no flow in this plane")
            continue
        _draw_lines(axes, traced(cut, pixels, U), _COLOURS[name])
        for end in run.bubble_ends(name, cut.plane[0]):
            axes.axvline(end, color=MEASURED, lw=0.8, ls=":")
    return figure


def traced(cut: Cut, pixels: np.ndarray, U: np.ndarray) -> list[np.ndarray]:
    """The streamlines, each (points, 2), of U (cells, 2), given the cut's `cells_of_pixels`.

    They start on a fine grid, and are all followed at once. Each is then kept as far as it stays
    out of the boxes that the longer ones have taken.
    """
    is_fluid = pixels >= 0
    counts = np.array(pixels.shape[::-1])
    size = (cut.high - cut.low) / (counts - 1)
    u, v = (gaussian_filter(np.where(is_fluid, each[pixels], 0), _BLUR) for each in (U / size).T)
    speed = np.hypot(u, v)
    heading = np.where(is_fluid & (speed > 0), (u + 1j * v) / np.maximum(speed, 1e-300), np.nan)
    heading = np.pad(heading, 1, constant_values=np.nan)

    def ahead(spots: np.ndarray) -> np.ndarray:
        """The unit vectors at `spots`, both as column + i row. Outside the fluid they are NaN."""
        known = np.where(np.isnan(spots), -1, spots)
        rows = np.clip(np.rint(known.imag).astype(int) + 1, 0, len(heading) - 1)
        columns = np.clip(np.rint(known.real).astype(int) + 1, 0, heading.shape[1] - 1)
        return np.asarray(heading[rows, columns])

    columns, rows = np.meshgrid(*(np.arange(_BOX / 2, count, 2 * _BOX) for count in counts))
    seeds = (columns + 1j * rows).ravel()
    # Those in the middle go first, as their lines can reach both ends of the cut.
    seeds = seeds[np.argsort(np.abs(seeds.real - counts[0] / 2), kind="stable")]
    paths = np.empty((2 * _STEPS + 1, len(seeds)), complex)
    paths[_STEPS] = seeds
    for sign in (1, -1):
        for step in range(_STEPS, _STEPS + sign * _STEPS, sign):  # by the midpoint rule
            middle = paths[step] + sign * _STEP / 2 * ahead(paths[step])
            paths[step + sign] = paths[step] + sign * _STEP * ahead(middle)
    paths[np.isnan(ahead(paths))] = np.nan
    kept = (each for each in _spaced(paths.T) if len(each) > 1)
    return [cut.low + size * np.column_stack([each.real, each.imag]) for each in kept]


def _spaced(paths: np.ndarray) -> Iterator[np.ndarray]:
    """The parts of `paths` (paths, points), about their seeds, that keep clear of each other."""
    known = np.nan_to_num(paths)
    rows = np.maximum(known.imag, 0).astype(int) // _BOX
    columns = np.maximum(known.real, 0).astype(int) // _BOX
    boxes = np.where(np.isnan(paths), -1, rows * (columns.max() + 1) + columns)
    is_taken = np.zeros(boxes.max() + 2, bool)
    is_taken[-1] = True
    for shortest in _SHORTEST:
        for path, own in zip(paths, boxes, strict=True):
            if is_taken[own[_STEPS]]:
                continue
            behind, ahead = (
                half[: np.append(is_taken[half], True).argmax()]
                for half in (own[_STEPS::-1], own[_STEPS:])
            )
            if len(behind) + len(ahead) > shortest:
                forwards = _before_a_return(ahead)
                backwards = _before_a_return(behind) if forwards == len(ahead) else 1
                kept = slice(_STEPS - backwards + 1, _STEPS + forwards)
                is_taken[own[kept]] = True
                yield path[kept]


def _before_a_return(boxes: np.ndarray) -> int:
    """How many of a path's `boxes` come before it is back in one that it has left."""
    is_a_return = np.diff(boxes, prepend=-2) != 0
    is_a_return[np.unique(boxes, return_index=True)[1]] = False
    return int(np.append(is_a_return, True).argmax())


def _draw_lines(axes: Axes, lines: list[np.ndarray], colour: str) -> None:
    """With an arrowhead in the middle of each."""
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.7), autolim=False)
    if lines:
        middles = np.array([line[len(line) // 2 - 1 :][:2] for line in lines])
        steps = middles[:, 1] - middles[:, 0]
        axes.quiver(
            *middles[:, 0].T,
            *(steps / np.linalg.norm(steps, axis=1, keepdims=True)).T,
            color=colour,
            angles="xy",
            pivot="middle",
            units="inches",
            scale=18,
            width=0.011,
            headwidth=4,
            headaxislength=5,
        )


def cells_of_pixels(cut: Cut, longer_side: int) -> np.ndarray:
    """The cell under each pixel, (rows, columns), or -1 in a solid."""
    sides = np.array([1, cut.drawn_shape])
    columns, rows = (longer_side * sides / sides.max()).astype(int).tolist()
    image = Image.new("I", (columns, rows), -1)
    pen = ImageDraw.Draw(image)
    scale = (np.array(image.size) - 1) / (cut.high - cut.low)
    for cell, corners in enumerate(np.round((cut.outlines - cut.low) * scale)):
        pen.polygon(corners.ravel().tolist(), fill=cell)
    return np.asarray(image)
