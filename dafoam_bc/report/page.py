"""The report: one self-contained page, and its figures as files."""

import base64
import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from dafoam_bc.execution.local import available_cores, local_pool
from dafoam_bc.execution.mpi import launched_ranks
from dafoam_bc.files import write_text
from dafoam_bc.inversion.data import TINY
from dafoam_bc.report import charts
from dafoam_bc.report.maps import Panel, cut_names, draw_maps
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import save


def write_report(folder: Path) -> Path:
    """Write `report.html` and `figures/` in a run folder. Returns the page's path."""
    run = StoredRun.read(folder)
    (folder / "figures").mkdir(exist_ok=True)
    listed = list(_figures(run))
    # Forking beside MPI is not safe everywhere. The maps come last, and take longest.
    workers = min(available_cores(), len(listed)) if launched_ranks() == 1 else 1
    with local_pool(workers) if workers > 1 else ThreadPoolExecutor(1) as pool:
        images = [
            pool.submit(_drawn, draw, folder / "figures" / f"{name}.png")
            for name, _, _, draw in reversed(listed)
        ]
        figures = [
            {"title": title, "caption": caption, "png": image.result()}
            for (_, title, caption, _), image in zip(listed, reversed(images), strict=True)
        ]
    pages = Environment(
        loader=PackageLoader("dafoam_bc.report"), autoescape=True, undefined=StrictUndefined
    )
    page = pages.get_template("report.html").render(
        name=folder.resolve().name,
        summary=run.summary,
        prior=run.prior,
        figures=figures,
        settings=list(_flattened(run.summary.settings)),
    )
    write_text(folder / "report.html", page)
    return folder / "report.html"


def _drawn(draw: Callable[[], Figure], path: Path) -> str:
    """Draw a figure into a PNG file, and return that in base 64."""
    return base64.b64encode(save(draw(), path)).decode()


def _flattened(table: dict, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value not in (None, []) and prefix != "slurm.":
            yield (
                prefix + key,
                value if isinstance(value, str) else json.dumps(value, ensure_ascii=False),
            )


def _figures(run: StoredRun) -> Iterator[tuple[str, str, str, Callable[[], Figure]]]:
    """Each figure's file name, heading and caption, and how to draw it."""
    if not run.fields or not run.summary.history:
        return
    yield (
        "history",
        "Misfit and spread",
        "Root mean squares. A misfit near 1 is a fit to within the noise.",
        partial(charts.history, run),
    )
    yield (
        "agreement",
        "Measured against predicted",
        "The posterior's mean, with 90% bars for it and for the measurement.",
        partial(charts.agreement, run),
    )
    yield (
        "profiles",
        "Profiles through the probes",
        "The posterior's mean and its 90% band.",
        partial(charts.profiles, run),
    )
    if "position" in run.view:
        yield (
            "nut_profile",
            "Eddy viscosity",
            "That of the posterior case, with the members' 90% band.",
            partial(charts.viscosity_profile, run),
        )

    fields, dots = (
        run.fields,
        np.unique(run.probes["points"][run.probes["use"] == "fitted"], axis=0),
    )
    states = [name for name in ("baseline", "posterior", "truth") if f"nut_{name}" in fields]
    ratios = {
        name: np.log((fields[f"nut_{name}"] + TINY) / (fields["nut_baseline"] + TINY))
        for name in states[1:]
    }
    viscosity = [Panel(f"nut, {name}", fields[f"nut_{name}"], scale="nut") for name in states[:2]]
    viscosity += [
        Panel("log(posterior / baseline)", ratios["posterior"], signed=True),
        Panel("standard deviation of log nut", fields["log_std"]),
    ]
    if "truth" in ratios:
        viscosity += [
            Panel("nut, truth", fields["nut_truth"], scale="nut"),
            Panel("log(truth / baseline)", ratios["truth"], signed=True),
        ]
    speeds = {
        name: np.linalg.norm(fields[f"U_{name}"], axis=1)
        for name in ("baseline", "posterior", "truth", "std")
        if f"U_{name}" in fields
    }
    velocity = [
        Panel(f"|U|, {name}", speeds[name], scale="U") for name in ("baseline", "posterior")
    ]
    velocity += [
        Panel(
            "|U|, posterior minus baseline",
            speeds["posterior"] - speeds["baseline"],
            signed=True,
            scale="change",
        ),
        Panel("standard deviation of U", speeds["std"]),
    ]
    if "truth" in speeds:
        velocity += [
            Panel(
                "|U|, truth minus baseline",
                speeds["truth"] - speeds["baseline"],
                signed=True,
                scale="change",
            ),
            Panel(
                "error left in U", np.linalg.norm(fields["U_posterior"] - fields["U_truth"], axis=1)
            ),
        ]
    caption = "" if "position" in run.view else "Dots are probes. Solids are left blank."
    for cut, where in enumerate(cut_names(run.view)):
        suffix = f"_{cut + 1}" if where else ""
        yield (
            f"nut{suffix}",
            f"Eddy viscosity and its uncertainty{where}",
            caption,
            partial(draw_maps, run.view, viscosity, dots, cut),
        )
        yield (
            f"velocity{suffix}",
            f"Velocity and its uncertainty{where}",
            caption,
            partial(draw_maps, run.view, velocity, dots, cut),
        )
