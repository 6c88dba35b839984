"""Figures of a prior: its spread, its first modes or some correlations, and some samples."""

from pathlib import Path

from dafoam_bc.files import read_arrays
from dafoam_bc.report.maps import Panel, draw_maps
from dafoam_bc.report.style import save


def draw_prior(folder: Path) -> None:
    """Draw the figures of a run folder's `prior/` from its `view.npz`."""
    view = read_arrays(folder / "prior/view.npz")
    shapes = "modes" if "modes" in view else "correlations"
    title = "mode" if "modes" in view else "correlation with point"
    figures = {
        "spread": [
            Panel("baseline nut", view["baseline"]),
            Panel("standard deviation of log(nut / baseline)", view["std"]),
        ],
        shapes: [
            Panel(f"{title} {n}", shape, signed=True, scale=shapes)
            for n, shape in enumerate(view[shapes], 1)
        ],
        "samples": [
            Panel(f"nut, sample {n}", nut, scale="nut") for n, nut in enumerate(view["samples"], 1)
        ],
    }
    for name, panels in figures.items():
        save(draw_maps(view, panels), folder / "prior" / f"{name}.png")
