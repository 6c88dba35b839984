"""Which figures a run's report has, in the order that a reader needs them."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from dafoam_bc.inversion.data import TINY
from dafoam_bc.observations.kinds import SCALAR, VELOCITY
from dafoam_bc.report import bodies, charts, measured_planes, profiles, streamlines, taps, walls
from dafoam_bc.report.cut import cut_names
from dafoam_bc.report.maps import Panel, draw_maps
from dafoam_bc.report.stored import Arrays, StoredRun
from dafoam_bc.report.units import stated_density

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
    if run.has_surfaces:
        yield Entry(
            "overview",
            "Walls, probes and cuts",
            "The part of the mesh that the figures show. Probes behind a wall are faint.",
            partial(bodies.overview, run),
        )
    # What was measured comes first.
    has_only_taps = not np.isin(run.probes["quantity"], VELOCITY).any() and len(run.places) > 0
    parts = [_of_the_profiles(run), _of_the_walls(run)]
    yield from chain(*(parts[::-1] if has_only_taps else parts))
    is_scalar = run.summary.settings.get("observations", {}).get("speed_average") == SCALAR
    note = " |U| is the size of the mean velocity. A cup or a thermistor reads more, by the gusts."
    title = "Velocity and its uncertainty"
    yield from _maps(run, "velocity", title, _velocity(run.fields), note=note * is_scalar)


def _of_the_profiles(run: StoredRun) -> Iterator[Entry]:
    cuts = list(enumerate(cut_names(run.view))) if "axes" in run.view else []
    for cut, where in cuts:
        yield Entry(
            "streamlines" + _suffix(cut, where),
            _at("Streamlines", where),
            "Of the velocity within the plane."
            + ("" if where else " Dotted lines mark any separation and reattachment."),
            partial(streamlines.streamlines, run, cut),
        )
        if len(profiles.lines_in_place(run, cut)):
            yield Entry(
                "profiles_in_place" + _suffix(cut, where),
                _at("Profiles on the geometry", where),
                "Each starts from the dotted line at its station.",
                partial(profiles.in_place, run, cut),
            )
    families = profiles.families(run)
    directions = [profiles.direction_of(run, lines) for lines in families]
    for number, lines in enumerate(families):
        direction = directions[number] if len(families) > 1 else ""
        more = ", continued" if direction in directions[:number] else ""
        yield Entry(
            "profiles" + _suffix(number, direction),
            f"Profiles {direction or 'through the probes'}{more}",
            "The posterior's mean and its 90% band. The measurements have 90% bars.",
            partial(profiles.side_by_side, run, lines),
        )


def _of_the_walls(run: StoredRun) -> Iterator[Entry]:
    over_density = "" if stated_density(run) else " Values are over density, as in the solver."
    if run.has_surfaces:
        yield Entry(
            "surface_pressure",
            "Surface pressure",
            f"Only the side of a wall that the fluid touches is drawn.{over_density}",
            partial(bodies.surface_maps, run, "pressure"),
        )
        if np.isfinite(run.fields["surface_posterior"][:, 1]).any():
            yield Entry(
                "surface_friction",
                "Surface friction",
                f"The size of the wall shear stress. A wall that slips is grey.{over_density}",
                partial(bodies.surface_maps, run, "friction"),
            )
    if run.has_walls:
        yield Entry(
            "walls",
            "Wall pressure and friction",
            "Each is a mean across the wall, and is broken at openings. Friction is negative under "
            f"reversed flow. Pressures are at the solver's level.{over_density}",
            partial(walls.along_walls, run),
        )
    if taps.rows_of_taps(run):
        yield Entry(
            "taps",
            "Pressure and friction where they were measured",
            "Each has its 90% bar. Nothing is drawn between them, where there may be no wall.",
            partial(taps.at_taps, run),
        )


def _of_the_fit(run: StoredRun) -> Iterator[Entry]:
    if measured_planes.planes(run):
        yield Entry(
            "planes",
            "Planes of measurements",
            "A good fit leaves a residual like noise. A pattern in it is flow that the fit missed, "
            "or an error of the measurement.",
            partial(measured_planes.plane_maps, run),
        )
    if charts.alike(run):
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
    if run.summary.observations:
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
    title = "Eddy viscosity and its uncertainty"
    yield from _maps(run, "nut", title, _viscosity(run.fields), on_every_cut=False)
    if panels := _stress(run.fields):
        title = "The correction to the Reynolds stress"
        yield from _maps(run, "stress", title, panels, on_every_cut=False)
    if (uninformed := run.fields.get("uninformed")) is not None:
        panel = Panel("1 where they say nothing of the flow's state", uninformed, is_share=True)
        yield from _maps(run, "uninformed", "What the sources leave unknown", [panel])


def _maps(
    run: StoredRun,
    name: str,
    title: str,
    panels: list[Panel],
    on_every_cut: bool = True,
    note: str = "",
) -> Iterator[Entry]:
    """One for each cut, or else for the first cut and the first that crosses it."""
    caption = "" if "position" in run.view else "Dots are probes. Solids are left blank."
    cuts = list(enumerate(cut_names(run.view)))
    if not on_every_cut and len(cuts) > 2:
        normals = np.cross(run.view["axes"][:, 0], run.view["axes"][:, 1])
        cuts = [cuts[0], cuts[np.abs(normals @ normals[0]).round(3).argmin()]]
    for cut, where in cuts:
        draw = partial(draw_maps, run.view, panels, run.places, cut)
        yield Entry(name + _suffix(cut, where), _at(title, where), caption + note, draw)


def _suffix(number: int, where: str) -> str:
    """For the file of one of several figures. A lone one has no `where`, and needs none."""
    return f"_{number + 1}" if where else ""


def _at(title: str, where: str) -> str:
    return f"{title}, at {where}" if where else title


def _viscosity(fields: Arrays) -> list[Panel]:
    def itself(name: str) -> Panel:
        return Panel(f"nut in m²/s, {name}", fields[f"nut_{name}"], scale="nut", wide=True)

    def change(name: str) -> Panel:
        ratio = (fields[f"nut_{name}"] + TINY) / (fields["nut_baseline"] + TINY)
        return Panel(f"log({name} / baseline)", np.log(ratio), signed=True)

    spread = Panel("standard deviation of log nut", fields["log_std"])
    panels = [itself("baseline"), itself("posterior"), change("posterior"), spread]
    if "nut_truth" in fields:
        panels += [itself("truth"), change("truth")]
    return panels


def _stress(fields: Arrays) -> list[Panel]:
    """The components that are more than rounding."""
    if (stress := fields.get("stress")) is None:
        return []
    sizes = np.abs(stress).max(axis=0, initial=0)
    return [
        Panel(f"{name}, in m²/s²", values, signed=True, scale="stress")
        for name, values, size in zip(_COMPONENTS, stress.T, sizes, strict=True)
        if size > 1e-9 * sizes.max()
    ]


def _velocity(fields: Arrays) -> list[Panel]:
    def size(name: str) -> np.ndarray:
        return np.linalg.norm(fields[f"U_{name}"], axis=1)

    speed = size("posterior")

    def itself(name: str) -> Panel:
        return Panel(f"|U| in m/s, {name}", size(name), scale="U", speed=size(name))

    def change(name: str) -> Panel:
        title = f"|U| in m/s, {name} minus baseline"
        return Panel(title, size(name) - size("baseline"), signed=True, scale="change", speed=speed)

    spread = Panel("standard deviation of U, in m/s", size("std"), speed=speed)
    panels = [itself("baseline"), itself("posterior"), change("posterior"), spread]
    if "U_truth" in fields:
        error = np.linalg.norm(fields["U_posterior"] - fields["U_truth"], axis=1)
        panels += [change("truth"), Panel("error left in U, in m/s", error, speed=speed)]
    return panels
