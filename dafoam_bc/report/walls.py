"""Pressure and friction along walls, with their taps."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.observations.kinds import SHEAR
from dafoam_bc.report.cut import Cut
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import (
    BAND_STYLE,
    CURVES,
    MEASURED,
    USES,
    legend_below,
    new_figure,
    plain,
)
from dafoam_bc.report.units import stress_unit
from dafoam_bc.views.framing import ALONG_AN_AXIS


def along_walls(run: StoredRun) -> Figure:
    """Draw the pressure and the friction along each wall, with any measurements of them."""
    view = run.view
    names = view["wall_names"]
    unit = stress_unit(run)
    figure = new_figure(11, 2.6 * len(names) + 0.4)
    for number, row in enumerate(figure.subplots(len(names), 2, squeeze=False)):
        stations = _stations_shown(run, number)
        x = view["wall_positions"][stations]
        openings = np.flatnonzero(np.diff(view["wall_pieces"][stations])) + 1
        for part, (axes, title) in enumerate(zip(row, ("pressure", "friction"), strict=True)):
            curves = [
                unit.factor * run.fields[f"wall_{name}"][part, stations]
                for name in ("baseline", "posterior", "std")
            ]
            along, before, after, std = np.insert([x, *curves], openings, np.nan, axis=1)
            axes.fill_between(along, after - BAND * std, after + BAND * std, **BAND_STYLE)
            axes.plot(along, before, **CURVES["baseline"])
            axes.plot(along, after, **CURVES["mean"])
            axes.set(xlabel=f"{'xyz'[view['wall_axes'][number]]}, in m", ylabel=unit.name)
            axes.set_title(f"{title} on {plain(names[number])}", parse_math=False)
            if title == "friction":
                axes.axhline(0, color=MEASURED, lw=0.5)
            _measured_on_wall(axes, run, number, _kinds_drawn(run, number)[part], x, curves[1])
    legend_below(figure)
    return figure


def on_curves(run: StoredRun) -> np.ndarray:
    """Which values, (values,), are drawn along a wall. In 3-D none is: its curves are means."""
    found = np.zeros(len(run.probes["use"]), bool)
    if run.has_walls and not run.has_surfaces:
        for number in range(len(run.view["wall_names"])):
            is_drawn = np.isin(run.probes["quantity"], _kinds_drawn(run, number))
            found |= is_drawn & (run.view["wall_of_values"] == number)
    return found


def _kinds_drawn(run: StoredRun, number: int) -> tuple[str, str]:
    return "p_wall", SHEAR[run.view["wall_axes"][number]]


def _stations_shown(run: StoredRun, number: int) -> np.ndarray:
    """Those of one wall, (stations,) booleans, within the maps' range if that runs along it."""
    view = run.view
    own = view["wall_numbers"] == number
    if not len(run.places) or "axes" not in view:
        return own
    if view["axes"][0, 0, view["wall_axes"][number]] <= ALONG_AN_AXIS:
        return own
    cut = Cut.of(view, 0).about(run.probes["points"])
    near = own & (cut.low[0] <= view["wall_positions"]) & (view["wall_positions"] <= cut.high[0])
    return near if near.sum() > 1 else own


def _measured_on_wall(
    axes: Axes, run: StoredRun, number: int, kind: str, x: np.ndarray, curve: np.ndarray
) -> None:
    """Add those of one kind to the posterior's `curve` along one wall."""
    probes = run.probes
    factor = stress_unit(run).factor
    is_here = (run.view["wall_of_values"] == number) & (probes["quantity"] == kind) & on_curves(run)
    for use, marker, colour in USES:
        if not (these := is_here & (probes["use"] == use)).any():
            continue
        at = probes["points"][these, run.view["wall_axes"][number]]
        values = factor * probes["measured"][these]
        if kind == "p_wall":  # the curve has the solver's level
            ours = np.interp(at, np.sort(x), curve[np.argsort(x)])
            values += np.median(ours - factor * probes["posterior"][these])
        else:  # the curve's friction is along the flow
            values *= np.sign(x[-1] - x[0])
        bars = BAND * factor * probes["sigma"][these]
        label = f"measured, {use}"
        axes.errorbar(at, values, bars, fmt=marker, ms=3, lw=0.7, color=colour, label=label)
