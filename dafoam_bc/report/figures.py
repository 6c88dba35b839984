"""Which figures a run's report has, in the order that a reader needs them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from dafoam_bc.inversion.data import TINY
from dafoam_bc.report import charts, geometry
from dafoam_bc.report.maps import Panel, cut_names, draw_maps
from dafoam_bc.report.stored import Arrays, StoredRun

_COMPONENTS = ("xx", "xy", "xz", "yy", "yz", "zz")


class Entry(NamedTuple):
    """A figure's file name, heading and caption, and how to draw it."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


def figures_of(run: StoredRun) -> Iterator[Entry]:
    if run.fields and run.summary.history:
        yield from _of_the_flow(run)
        yield from _of_the_fit(run)
        yield from _of_the_corrections(run)


def _of_the_flow(run: StoredRun) -> Iterator[Entry]:
    for cut, where in enumerate(cut_names(run.view) if "axes" in run.view else ()):
        yield Entry(
            "streamlines" + _suffix(cut, where),
            f"Streamlines{where}",
            "Of the velocity within the plane. Dotted lines mark any separation and reattachment.",
            partial(geometry.streamlines, run, cut),
        )
    if (number := geometry.cut_for_profiles(run)) is not None:
        yield Entry(
            "profiles_in_place",
            "Profiles on the geometry",
            "Each starts from the dotted line at its station.",
            partial(geometry.profiles_in_place, run, number),
        )
    yield Entry(
        "profiles",
        "Profiles through the probes",
        "The posterior's mean and its 90% band.",
        partial(charts.profiles, run),
    )
    if run.has_walls:
        yield Entry(
            "walls",
            "Wall pressure and friction",
            "Both are over density, and are means across the wall. Friction is negative under "
            "reversed flow.",
            partial(charts.walls, run),
        )
    yield from _maps(run, "velocity", "Velocity and its uncertainty", _velocity(run.fields))


def _of_the_fit(run: StoredRun) -> Iterator[Entry]:
    if geometry.planes(run):
        yield Entry(
            "planes",
            "Planes of measurements",
            "A good fit leaves a residual like noise. A pattern in it is flow that the fit missed, "
            "or an error of the measurement.",
            partial(geometry.plane_maps, run),
        )
    yield Entry(
        "agreement",
        "Measured against predicted",
        "The posterior's mean. Where there is room, it and the measurement have 90% bars.",
        partial(charts.agreement, run),
    )
    if len(run.left_out) > 1:
        yield Entry(
            "left_out",
            "Predicting what was left out",
            "A fit that can be trusted between the probes comes closer than the baseline. Values "
            "are numbered as in predictions.csv.",
            partial(charts.left_out, run),
        )
    yield Entry(
        "history",
        "Misfit and spread",
        "Root mean squares. A misfit near 1 is a fit to within the noise.",
        partial(charts.history, run),
    )


def _of_the_corrections(run: StoredRun) -> Iterator[Entry]:
    if "position" in run.view:
        yield Entry(
            "nut_profile",
            "Eddy viscosity",
            "That of the posterior case, with the members' 90% band.",
            partial(charts.viscosity_profile, run),
        )
    yield from _maps(run, "nut", "Eddy viscosity and its uncertainty", _viscosity(run.fields))
    if (stress := run.fields.get("stress")) is not None:
        panels = [
            Panel(f"{name}, in m2/s2", values, signed=True, scale="stress")
            for name, values in zip(_COMPONENTS, stress.T, strict=True)
            if np.abs(values).max(initial=0) > 1e-9 * np.abs(stress).max(initial=0)
        ]
        if panels:
            yield from _maps(run, "stress", "The correction to the Reynolds stress", panels)


def _maps(run: StoredRun, name: str, title: str, panels: list[Panel]) -> Iterator[Entry]:
    caption = "" if "position" in run.view else "Dots are probes. Solids are left blank."
    for cut, where in enumerate(cut_names(run.view)):
        draw = partial(draw_maps, run.view, panels, run.places, cut)
        yield Entry(name + _suffix(cut, where), title + where, caption, draw)


def _suffix(cut: int, where: str) -> str:
    return f"_{cut + 1}" if where else ""


def _viscosity(fields: Arrays) -> list[Panel]:
    states = [name for name in ("baseline", "posterior", "truth") if f"nut_{name}" in fields]
    ratios = {
        name: np.log((fields[f"nut_{name}"] + TINY) / (fields["nut_baseline"] + TINY))
        for name in states[1:]
    }
    viscosity = [
        Panel(f"nut, {name}", fields[f"nut_{name}"], scale="nut", wide=True) for name in states[:2]
    ]
    viscosity += [
        Panel("log(posterior / baseline)", ratios["posterior"], signed=True),
        Panel("standard deviation of log nut", fields["log_std"]),
    ]
    if "truth" in ratios:
        viscosity += [
            Panel("nut, truth", fields["nut_truth"], scale="nut", wide=True),
            Panel("log(truth / baseline)", ratios["truth"], signed=True),
        ]
    return viscosity


def _velocity(fields: Arrays) -> list[Panel]:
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
    return velocity
