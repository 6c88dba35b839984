"""Charts of how a run fits its measurements, and of nut on a 1-D mesh."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.observations.kinds import KINDS
from dafoam_bc.report.profiles import draw_curves
from dafoam_bc.report.stored import Arrays, StoredRun
from dafoam_bc.report.style import (
    BASELINE,
    HELD_OUT,
    MEASURED,
    POSTERIOR,
    bars,
    legend_below,
    new_figure,
    thinned,
    written_ticks,
)
from dafoam_bc.report.units import Unit, unit_of, unit_of_answer
from dafoam_bc.store import predictions

_MOST_POINTS = 2000
"""In one panel. More would only overlap, and are thinned evenly."""
_MOST_BARS = 300
"""In one panel. With more values, only dots are drawn."""
_COMPARED = ("measured", "sigma", "baseline", "mean", "std")
_LEAST_SPREAD = 1e-6
"""In sigmas. A logarithmic axis has no zero."""


def history(run: StoredRun) -> Figure:
    """Draw the misfit and the spread against the iteration."""
    figure = new_figure(10, 3.2)
    left, right = figure.subplots(1, 2)
    iterations = [row.iteration for row in run.summary.history]

    def column(key: str) -> np.ndarray:
        return np.array([getattr(row, key) for row in run.summary.history])

    left.axhline(run.summary.misfit.baseline or np.nan, color=BASELINE, ls="--", label="baseline")
    left.semilogy(iterations, column("misfit"), "o-", color=HELD_OUT, label="a typical member")
    left.semilogy(iterations, column("misfit_of_mean"), "o-", color=POSTERIOR, label="their mean")
    left.axhline(1, color=MEASURED, lw=0.8, ls=":", label="the noise")
    left.set(ylabel="misfit (sigmas)")

    of_predictions = np.maximum(column("spread"), _LEAST_SPREAD)
    of_coefficients = column("coefficient_spread")
    right.semilogy(iterations, of_predictions, "o-", color=POSTERIOR, label="predictions (sigmas)")
    right.semilogy(
        iterations, of_coefficients, "s-", color=HELD_OUT, label="coefficients (prior = 1)"
    )
    right.set(ylabel="spread")
    for axes in (left, right):
        axes.set(xlabel="iteration")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        low, high = axes.get_ylim()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        axes.yaxis.set_major_formatter(written_ticks())
        axes.yaxis.set_minor_formatter("")
        axes.legend(edgecolor="none", framealpha=0.9, fontsize="small")
    return figure


def agreement(run: StoredRun) -> Figure:
    """Draw predicted against measured values, in a panel for each kind."""
    panels = alike(run)
    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    rows = -(-len(panels) // columns)
    figure = new_figure(max(3.6 * columns, 5), 3.8 * rows)
    for number, ((kind, unit), chosen) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set(title=unit.after(kind), xlabel="measured", ylabel="predicted")
        numbers = {key: unit.factor * run.probes[key] for key in _COMPARED}
        _draw_agreement(axes, run.probes | numbers, thinned(np.array(chosen), _MOST_POINTS))
        if number == 1:
            axes.legend(frameon=False, fontsize="small")
    return figure


def alike(run: StoredRun) -> dict[tuple[str, Unit], list[int]]:
    """The numbers of the values, by kind and unit. Fitted quantities are in the summary's order."""
    kinds = run.probes["quantity"]
    found = {
        (kind, unit_of(run, kind)): np.flatnonzero(kinds == kind).tolist()
        for kind in dict.fromkeys(kinds)
        if kind in KINDS
    }
    fitted = [each for each in (run.summary.quantities or {}).values() if each.fitted]
    for row, answer in zip(np.flatnonzero(~np.isin(kinds, KINDS)), fitted, strict=False):
        found.setdefault((answer.kind, unit_of_answer(run, answer)), []).append(int(row))
    return found


def _draw_agreement(axes: Axes, probes: Arrays, chosen: np.ndarray) -> None:
    """For the values with the numbers `chosen`, about the diagonal."""
    has_room = len(chosen) <= _MOST_BARS
    measured = probes["measured"]

    def reach(values: np.ndarray, sigma: np.ndarray) -> np.ndarray | None:
        return bars(values, sigma, probes["quantity"][chosen[0]]) if has_room else None

    axes.plot(
        measured[chosen],
        probes["baseline"][chosen],
        "x",
        color=BASELINE,
        ms=5 if has_room else 2,
        label="baseline",
    )
    for use, colour in ((predictions.FITTED, POSTERIOR), (predictions.HELD_OUT, HELD_OUT)):
        if len(these := chosen[probes["use"][chosen] == use]):
            axes.errorbar(
                measured[these],
                probes["mean"][these],
                xerr=reach(measured[these], probes["sigma"][these]),
                yerr=reach(probes["mean"][these], probes["std"][these]),
                fmt="o",
                ms=3.5 if has_room else 1.5,
                lw=0.8,
                color=colour,
                label=use,
            )
    limits = [*axes.get_xlim(), *axes.get_ylim()]
    ends = (min(limits), max(limits))
    axes.plot(ends, ends, color=MEASURED, lw=0.6)
    axes.set(xlim=ends, ylim=ends, box_aspect=1)
    axes.locator_params(nbins=5)


def left_out(run: StoredRun) -> Figure:
    """Draw each value's error when its point, or its profile, is left out of the fit."""
    names = [name for name in run.left_out if name != "baseline"]
    figure = new_figure(5.5 * len(names), 3.4)
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        rows = thinned(np.flatnonzero(np.isfinite(run.left_out[name])), _MOST_POINTS)
        size = 4 if len(rows) < _MOST_BARS else 1.5
        before = run.left_out["baseline"][rows]
        after = run.left_out[name][rows]
        axes.axhspan(-BAND, BAND, color="#e6e6e6", label="90% of the noise")
        axes.plot(rows + 1, before, "x", ms=size, color=BASELINE, label="baseline")
        axes.plot(rows + 1, after, "o", ms=size, color=POSTERIOR, label="left out")
        axes.set(title=f"each {name} left out", xlabel="value number", ylabel="error, in sigmas")
    legend_below(figure)
    return figure


def viscosity_profile(run: StoredRun) -> Figure:
    """Draw nut along a 1-D mesh, with its band."""
    fields = run.fields
    figure = new_figure(6, 4.2)
    axes = figure.add_subplot(xlabel="nut", ylabel="xyz"[int(run.view["axis"])])
    names = {"baseline": "nut_baseline", "mean": "nut_posterior", "truth": "nut_truth"}
    curves = {name: fields[key] for name, key in names.items() if key in fields}
    # The band is the members' own. The reported nut may have been moved from its middle.
    middle = curves["mean"]
    if "log_mean" in fields:
        middle = curves["baseline"] * np.exp(fields["log_mean"])
    factor = np.exp(BAND * fields["log_std"])
    draw_curves(axes, run.view["position"], curves, middle / factor, middle * factor)
    legend_below(figure)
    return figure
