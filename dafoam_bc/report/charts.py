"""The line and scatter figures of a run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.observations.kinds import SHEAR
from dafoam_bc.report.maps import Cut
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import BASELINE, HELD_OUT, MEASURED, POSTERIOR, TRUTH, new_figure, plain
from dafoam_bc.study.store.summary import Iteration

_MOST_POINTS = 2000
"""In one panel. More would only overlap, and are thinned evenly."""
_MOST_BARS = 300
"""In one panel. With more values, only dots are drawn."""
_ON_THE_LINE = 1e-3
"""How far a probe may be from a profile's line, as a share of its length: under a pixel."""


def history(run: StoredRun) -> Figure:
    """Draw the misfit and the spread against the iteration."""
    figure, rows = new_figure(10, 3.2), run.summary.history
    column = {key: [getattr(row, key) for row in rows] for key in Iteration.model_fields}
    left, right = figure.subplots(1, 2)
    left.axhline(run.summary.misfit.baseline or np.nan, color=BASELINE, ls="--", label="baseline")
    left.semilogy(
        column["iteration"], column["misfit"], "o-", color=HELD_OUT, label="a typical member"
    )
    left.semilogy(
        column["iteration"], column["misfit_of_mean"], "o-", color=POSTERIOR, label="their mean"
    )
    left.axhline(1, color=MEASURED, lw=0.8, ls=":", label="the noise")
    left.set(ylabel="misfit (sigmas)")
    right.semilogy(
        column["iteration"],
        np.maximum(column["spread"], 1e-6),
        "o-",
        color=POSTERIOR,
        label="predictions (sigmas)",
    )
    right.semilogy(
        column["iteration"],
        column["coefficient_spread"],
        "s-",
        color=HELD_OUT,
        label="coefficients (prior = 1)",
    )
    right.set(ylabel="spread")
    for axes in (left, right):
        axes.set(xlabel="iteration")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.legend(frameon=False, fontsize="small")
    return figure


def agreement(run: StoredRun) -> Figure:
    """Draw predicted against measured values, in a panel for each kind."""
    probes = run.probes
    kinds = list(dict.fromkeys(probes["quantity"]))
    columns = min(len(kinds), 3)
    rows = -(-len(kinds) // columns)
    figure = new_figure(max(3.6 * columns, 5), 3.6 * rows)
    for number, kind in enumerate(kinds, 1):
        axes = figure.add_subplot(
            rows, columns, number, xlabel=f"measured {kind}", ylabel=f"predicted {kind}"
        )
        chosen = np.flatnonzero(probes["quantity"] == kind)
        chosen = chosen[:: -(-len(chosen) // _MOST_POINTS)]
        axes.plot(
            probes["measured"][chosen],
            probes["baseline"][chosen],
            "x",
            color=BASELINE,
            ms=5 if len(chosen) <= _MOST_BARS else 2,
            label="baseline",
        )
        for use, colour in (("fitted", POSTERIOR), ("held out", HELD_OUT)):
            if len(these := chosen[probes["use"][chosen] == use]):
                errors = {
                    "xerr": BAND * probes["sigma"][these],
                    "yerr": BAND * probes["std"][these],
                }
                errors = errors if len(chosen) <= _MOST_BARS else {}
                axes.errorbar(
                    probes["measured"][these],
                    probes["mean"][these],
                    fmt="o",
                    ms=3.5 if errors else 1.5,
                    lw=0.8,
                    color=colour,
                    label=use,
                    **errors,
                )  # type: ignore[arg-type]
        both = [*axes.get_xlim(), *axes.get_ylim()]
        ends = (min(both), max(both))
        axes.plot(ends, ends, color=MEASURED, lw=0.6)
        axes.set(xlim=ends, ylim=ends, box_aspect=1)
        axes.locator_params(nbins=5)
        if number == 1:
            axes.legend(frameon=False, fontsize="small")
    return figure


def profiles(run: StoredRun) -> Figure:
    """Draw the velocity along each of the view's lines, with its band and its probes."""
    lines, axis, kind = (
        run.view["line_points"],
        int(run.view["line_axis"]),
        str(run.view["line_kind"]),
    )
    fields, probes, named = run.fields, run.probes, _across_lines(run)
    figure = new_figure(np.clip(2.2 * len(lines), 6, 11), 4.2)
    panels = figure.subplots(1, len(lines), sharex=True, sharey=True, squeeze=False)[0]
    for number, (axes, line) in enumerate(zip(panels, lines, strict=True)):
        curves = {
            name: fields[f"line_{name}"][number]
            for name in ("baseline", "mean", "truth")
            if f"line_{name}" in fields
        }
        reach = BAND * fields["line_std"][number]
        _profile(axes, line[:, axis], curves, curves["mean"] - reach, curves["mean"] + reach)
        for use, marker, colour in (("fitted", "o", MEASURED), ("held out", "s", HELD_OUT)):
            if (these := probes_on(run, number) & (probes["use"] == use)).any():
                where = probes["measured"][these], probes["points"][these, axis]
                axes.errorbar(
                    *where,
                    xerr=BAND * probes["sigma"][these],
                    fmt=marker,
                    ms=4,
                    color=colour,
                    label=f"measured, {use}",
                )
        axes.set_title(
            ", ".join(f"{'xyz'[i]} = {line[0, i]:.4g}" for i in np.flatnonzero(named)),
            size="medium",
        )
        axes.set_xlabel(kind)
    panels[0].set_ylabel("xyz"[axis])
    legend_below(figure)
    return figure


def _across_lines(run: StoredRun) -> np.ndarray:
    """Which of x, y and z tell the profiles apart."""
    others = np.arange(3) != int(run.view["line_axis"])
    return others & (np.abs(run.view.get("axes", np.zeros((1, 1, 3)))).sum(axis=(0, 1)) > 0)


def probes_on(run: StoredRun, number: int) -> np.ndarray:
    """Which measured values belong to one of the view's lines."""
    line, probes = run.view["line_points"][number], run.probes
    gaps = np.abs(probes["points"] - line[0])[:, _across_lines(run)].max(axis=1, initial=0)
    is_near = gaps <= _ON_THE_LINE * np.ptp(line, axis=0).max()
    return np.asarray(is_near & (probes["quantity"] == str(run.view["line_kind"])))


def walls(run: StoredRun) -> Figure:
    """Draw the pressure and the friction along each wall, with any measurements of them."""
    view, fields, probes = run.view, run.fields, run.probes
    names, axis = view["wall_names"], int(view["wall_axis"])
    figure = new_figure(11, 2.6 * len(names) + 0.4)
    for number, row in enumerate(figure.subplots(len(names), 2, squeeze=False)):
        own, on_wall = view["wall_numbers"] == number, view["wall_of_values"] == number
        if len(run.places) and "axes" in view and view["axes"][0, 0, axis] > 0.9999:
            shown, along = Cut.of(view, 0).about(probes["points"]), view["wall_positions"]
            near = own & (shown.low[0] <= along) & (along <= shown.high[0])
            own = near if near.sum() > 1 else own
        x = view["wall_positions"][own]
        for part, (axes, title) in enumerate(zip(row, ("pressure", "friction"), strict=True)):
            before, after, std = (
                fields[f"wall_{name}"][part, own] for name in ("baseline", "posterior", "std")
            )
            band = after - BAND * std, after + BAND * std
            axes.fill_between(x, *band, color=POSTERIOR, alpha=0.25, lw=0, label="90% band")
            axes.plot(x, before, "--", color=BASELINE, label="baseline")
            axes.plot(x, after, color=POSTERIOR, label="posterior")
            axes.set(xlabel="xyz"[axis], ylabel="m2/s2")
            axes.set_title(f"{title} on {plain(names[number])}", parse_math=False)
            kind = SHEAR[axis] if part else "p_wall"
            if part:
                axes.axhline(0, color=MEASURED, lw=0.5)
            for use, colour in (("fitted", MEASURED), ("held out", HELD_OUT)):
                if (these := on_wall & (probes["quantity"] == kind) & (probes["use"] == use)).any():
                    at, values = probes["points"][these, axis], probes["measured"][these]
                    if part:  # the curve's is along the flow
                        values = values * np.sign(x[-1] - x[0])
                    else:  # the curve has the solver's level
                        ours = np.interp(at, np.sort(x), after[np.argsort(x)])
                        values = values + np.median(ours - probes["posterior"][these])
                    bars, label = BAND * probes["sigma"][these], f"measured, {use}"
                    axes.errorbar(
                        at, values, bars, fmt="o", ms=3, lw=0.7, color=colour, label=label
                    )
    legend_below(figure)
    return figure


def left_out(run: StoredRun) -> Figure:
    """Draw each value's error when its point, or its profile, is left out of the fit."""
    names = [name for name in run.left_out if name != "baseline"]
    figure = new_figure(5.5 * len(names), 3.4)
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        rows = np.flatnonzero(np.isfinite(run.left_out[name]))
        rows = rows[:: -(-len(rows) // _MOST_POINTS) or 1]
        size = 4 if len(rows) < _MOST_BARS else 1.5
        axes.axhspan(-BAND, BAND, color="#e6e6e6", label="90% of the noise")
        axes.plot(
            rows + 1, run.left_out["baseline"][rows], "x", ms=size, color=BASELINE, label="baseline"
        )
        axes.plot(
            rows + 1, run.left_out[name][rows], "o", ms=size, color=POSTERIOR, label="left out"
        )
        axes.set(title=f"each {name} left out", xlabel="value number", ylabel="error, in sigmas")
    legend_below(figure)
    return figure


def viscosity_profile(run: StoredRun) -> Figure:
    """Draw nut along a 1-D mesh, with its band."""
    figure, fields = new_figure(6, 4.2), run.fields
    axes = figure.add_subplot(xlabel="nut", ylabel="xyz"[int(run.view["axis"])])
    names = {"baseline": "nut_baseline", "mean": "nut_posterior", "truth": "nut_truth"}
    curves, factor = (
        {name: fields[key] for name, key in names.items() if key in fields},
        np.exp(BAND * fields["log_std"]),
    )
    # The band is the members' own. The reported nut may have been moved from its middle.
    middle = (
        curves["baseline"] * np.exp(fields["log_mean"]) if "log_mean" in fields else curves["mean"]
    )
    _profile(axes, run.view["position"], curves, middle / factor, middle * factor)
    legend_below(figure)
    return figure


def _profile(
    axes: Axes,
    position: np.ndarray,
    curves: dict[str, np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    axes.fill_betweenx(position, low, high, color=POSTERIOR, alpha=0.25, lw=0, label="90% band")
    axes.plot(curves["baseline"], position, "--", color=BASELINE, label="baseline")
    axes.plot(curves["mean"], position, color=POSTERIOR, label="posterior")
    if "truth" in curves:
        axes.plot(curves["truth"], position, color=TRUTH, lw=1, label="truth")


def legend_below(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=min(len(entries), 5),
        frameon=False,
        fontsize="small",
    )
