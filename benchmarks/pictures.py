"""The README's picture, and the manual's screenshots of the report and of `suggest`.

They are written to docs/figures/. The screenshots need Chromium or Chrome.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, TwoSlopeNorm, to_rgb
from matplotlib.figure import Figure
from PIL import Image, ImageChops

from benchmarks import bodies
from benchmarks.common import run_parts
from benchmarks.references import command, proposed_run, proposed_study
from dafoam_bc.report import profiles, streamlines
from dafoam_bc.report.bodies import Scene, edge_of, mark_probes, show
from dafoam_bc.report.camera import Camera, photograph
from dafoam_bc.report.cut import Cut
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import coordinates, legend_below, new_figure, save
from dafoam_bc.store.predictions import HELD_OUT

ROOT = Path("runs/pictures").absolute()
FIGURES = Path(__file__).parents[1] / "docs/figures"
_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_BROWSER_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars --window-size=1150,4000"
).split()
_SLAB_BACK = 0.025
"""Its x, in m."""


def slab(data: Path) -> None:
    """The slab experiment, with the study that `init` proposes. Every other station is held out."""
    files = (data / "slab_experiment").absolute()
    case = bodies.solved("slab", ROOT, data) / "case"
    held_out = f"\n[[validation.files]]\nfile = {json.dumps(str(files / 'unseen.csv'))}\n"
    run = proposed_run(ROOT / "slab-study", case, [files / "fitted.csv"], more=held_out)
    save(slab_figure(StoredRun.read(run)), FIGURES / "slab.png")


def slab_figure(run: StoredRun) -> Figure:
    """The corrected flow in its two measured planes, and all held-out traverses in the wake."""
    figure = new_figure(12, 4.9)
    left, right = figure.subfigures(1, 2, width_ratios=(3, 2.1))
    left.suptitle("The corrected flow round half of a slab in a wind tunnel")
    _draw_flow_in_space(left.add_subplot(), run)

    is_unseen = run.probes["use"] == HELD_OUT
    starts = run.view["line_points"][:, 0]
    lines = [
        line
        for line in np.flatnonzero(starts[:, 0] > _SLAB_BACK)
        if (profiles.probes_on(run, line, "Ux") & is_unseen).any()
    ]
    right.suptitle("Wake profiles that the fit never saw")
    panels = right.subplots(2, len(lines) // 2, sharex=True, sharey=True)
    for row, axis in zip(panels, (2, 1), strict=True):
        own = [line for line in lines if profiles.line_axes(run)[line] == axis]
        for axes, line in zip(row, own, strict=True):
            profiles.draw_profile(axes, run, line, "Ux")
            axes.set_title(", ".join(coordinates(starts[line], [0, 3 - axis], 1)), size="small")
        row[0].set_ylabel(f"{'xyz'[axis]}, in m")
    panels[1, 1].set_xlabel("Ux, in m/s")
    legend_below(figure)
    return figure


def _draw_flow_in_space(axes: Axes, run: StoredRun) -> None:
    """Colour the cuts by Ux, with their streamlines, and stand the body on them."""
    scene = Scene.of(run)
    cuts = [Cut.of(run.view, number) for number in range(len(run.view["axes"]))]
    corners = np.vstack([edge_of(cut) for cut in cuts])
    camera = Camera.facing(corners, np.array([-0.3, 0.9, 0.5]), scene.up, 1800)
    # Seen in a mirror, which gives the other half of the flow, and has it go from left to right.
    mirrored = camera.axes * [[-1], [1], [1]]
    corner = (corners @ mirrored.T).min(axis=0) - camera.pixel / 2
    camera = Camera(mirrored, corner, camera.pixel, camera.shape)

    U = run.fields["U_posterior"]
    speeds = np.concatenate([U[cut.cells, 0] for cut in cuts])
    pale = ListedColormap(colormaps["RdBu"](np.linspace(0.17, 0.83, 256)))
    colours = ScalarMappable(TwoSlopeNorm(0, speeds.min(), speeds.max()), pale)
    polygons = [cut.in_space(cut.outlines) for cut in cuts] + [scene.outlines[scene.is_body]]
    most = max(each.shape[1] for each in polygons)
    padded = [
        np.pad(each, [(0, 0), (0, most - each.shape[1]), (0, 0)], "edge") for each in polygons
    ]
    picture = photograph(camera, np.vstack(padded), run.view["window"])
    picture.normals[: len(speeds)] = (0, 0, 1)  # so that both cuts are lit alike
    grey = np.tile(to_rgb("#aab0b8"), (len(polygons[-1]), 1))
    show(axes, picture, np.vstack([colours.to_rgba(speeds)[:, :3], grey]))

    for cut in cuts:
        pixels = streamlines.cells_of_pixels(cut, 350)
        for line in map(cut.in_space, streamlines.traced(cut, pixels, U[cut.cells] @ cut.plane.T)):
            line[picture.hides(line)] = np.nan
            axes.plot(*camera.project(line).T[:2], color="black", lw=0.4, alpha=0.4)
    mark_probes(axes, run, picture, size=11)
    axes.figure.colorbar(
        colours, ax=axes, location="left", shrink=0.5, pad=0.02, label="Ux, in m/s"
    )


def step(_: Path) -> None:
    """The step demo's flow, and where `suggest` would first measure it."""
    command(ROOT, "demo", "step", "--output", "step")
    sections = ["streamlines", "profiles_in_place"]
    screenshot(ROOT / "step/report.html", sections, FIGURES / "report_flow.png")

    folder = proposed_study(ROOT / "step-suggest", ROOT / "step/case", []).parent
    command(folder, "suggest", "--count", 9, "--sigma", 0.01)
    shutil.copyfile(folder / "run/suggested.png", FIGURES / "suggested.png")


def house(_: Path) -> None:
    """The top of the house demo's report, and its surface pressure."""
    command(ROOT, "demo", "house", "--output", "house")
    page = ROOT / "house/report.html"
    screenshot(page, ["answers", "overview"], FIGURES / "report_top.png")
    screenshot(page, ["surface_pressure"], FIGURES / "report_surface.png")


def screenshot(page: Path, sections: list[str], target: Path) -> None:
    """Save what a browser shows of some of a report's sections, given by their ids."""
    kept = ", ".join(f"#{each}" for each in sections)
    style = f"<style>body > :not({kept}) {{ display: none }}</style></head>"
    with tempfile.TemporaryDirectory() as scratch:
        part = Path(scratch, "part.html")
        part.write_text(page.read_text().replace("</head>", style, 1))
        shot = Path(scratch, "shot.png")
        arguments = [*_BROWSER_FLAGS, f"--user-data-dir={scratch}/profile", f"--screenshot={shot}"]
        if os.geteuid() == 0:  # Chromium refuses to start its sandbox as root
            arguments.append("--no-sandbox")
        subprocess.run([browser(), *arguments, part.as_uri()], check=True, capture_output=True)
        image = Image.open(shot).convert("RGB")
    if not (drawn := ImageChops.invert(image).getbbox()):
        raise RuntimeError(f"{page} has none of the sections {kept}")
    image.crop((0, max(drawn[1] - 16, 0), image.width, drawn[3] + 16)).save(target, optimize=True)


def browser() -> str:
    found = next(filter(None, map(shutil.which, _BROWSERS)), None)
    return found or sys.exit(f"Screenshots need one of {', '.join(_BROWSERS)}. Install it.")


def main(arguments: list[str] | None = None) -> None:
    run_parts(__doc__, ROOT, [step, house, slab], arguments)


if __name__ == "__main__":
    main()
