"""A campaign's figures: each quantity against x, the test of its cases, and a wind rose's maps."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dafoam_bc.files import read_arrays
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.report.campaign import StoredCampaign
from dafoam_bc.report.figures import Entry
from dafoam_bc.report.places import Panel, axis_label, in_colours, line_of, stated_speed
from dafoam_bc.report.style import (
    BAND_STYLE,
    BASELINE,
    HELD_OUT,
    MEASURED,
    POSTERIOR,
    TRUTH,
    legend_below,
    new_figure,
    plain,
    thinned,
)
from dafoam_bc.store.folder import FROM_OTHERS, MAPS
from dafoam_bc.store.places import MapResults
from dafoam_bc.store.rose import Shares

_COLUMNS = 3
_MOST_PANELS = 24
"""In a figure. More make another."""
_MOST_VALUES = 400
_FEW_NAMES = 4
"""More are written aslant."""


class Curve(NamedTuple):
    """A quantity over the cases that have it. Each array is (cases,), with NaN for none."""

    title: str
    names: list[str]
    x: np.ndarray
    baseline: np.ndarray
    posterior: np.ndarray
    std: np.ndarray
    truth: np.ndarray
    measured: np.ndarray
    from_others: np.ndarray
    is_fitted: np.ndarray


def campaign_figures(campaign: StoredCampaign) -> Iterator[Entry]:
    for stem, results, shares in campaign.rose.maps if campaign.rose else ():
        caption = (
            f"The share of the time that the speed {results.where} passes "
            f"{stated_speed(results.exceeds or 0)}. {MAPS}/{stem}.vtp has all of it, for ParaView."
        )
        draw = partial(draw_rose, results, shares)
        yield Entry(f"map_{stem}", f"Wind rose: {results.name}", caption, draw)

    curves = [_curve(campaign, name) for name in campaign.quantities]
    caption = "Bars are 90% bands. Lines only join the cases: nothing was computed between them."
    for suffix, some in _pages(curves):
        draw = partial(draw_curves, some, campaign.summary.x_label)
        yield Entry(f"quantities{suffix}", "Each quantity, case by case", caption, draw)

    tested = [
        (each.name, read_arrays(path))
        for each in campaign.summary.cases
        if each.from_others and (path := campaign.folder / each.name / FROM_OTHERS).exists()
    ]
    caption = (
        "How far each measured value is missed, in standard deviations of its prediction from the "
        "other cases alone. Nine in ten should lie in the band."
    )
    for suffix, some in _pages(tested):
        title = "Each measured case, predicted from the others"
        yield Entry(f"from_others{suffix}", title, caption, partial(draw_misses, some))


def _pages(panels: list) -> Iterator[tuple[str, list]]:
    for number, start in enumerate(range(0, len(panels), _MOST_PANELS), 1):
        yield f"-{number}" * (number > 1), panels[start : start + _MOST_PANELS]


def _curve(campaign: StoredCampaign, name: str) -> Curve:
    cases = campaign.quantities[name]
    if all(each.x is not None for each in cases):
        cases = sorted(cases, key=lambda each: each.x or 0)
    unit = campaign.unit(name)
    answers = [campaign.answer(name, each) for each in cases]
    others = [each.from_others and each.from_others.quantities.get(name) for each in cases]
    return Curve(
        title=unit.after(plain(name, 40)),
        names=[each.name for each in cases],
        x=np.array([each.x for each in cases], float),
        from_others=unit.factor * np.array(others, float),
        is_fitted=np.array([bool(each.observations) for each in cases]),
        **{
            key: np.array([getattr(each, key) for each in answers], float)
            for key in ("baseline", "posterior", "std", "truth", "measured")
        },
    )


def draw_curves(curves: list[Curve], x_label: str) -> Figure:
    """Against x if every case has one, and else by name."""
    figure, panels = _grid(len(curves))
    for axes, curve in zip(panels, curves, strict=True):
        has_x = np.isfinite(curve.x).all()
        x = curve.x if has_x else np.arange(len(curve.x))
        is_joined = has_x and len(set(x)) == len(x)
        axes.plot(x, curve.baseline, "x--" if is_joined else "x", c=BASELINE, label="baseline")
        if is_joined:
            axes.plot(x, curve.posterior, c=POSTERIOR, lw=1)
        for rows, label, face in (
            (curve.is_fitted, "posterior, of a measured case", POSTERIOR),
            (~curve.is_fitted, "posterior, of a predicted case", "white"),
        ):
            if rows.any():
                bars = x[rows], curve.posterior[rows], BAND * curve.std[rows]
                axes.errorbar(*bars, fmt="o", c=POSTERIOR, mfc=face, capsize=3, label=label)
        for values, label, marker, colour in (
            (curve.from_others, "from the others alone", "s", HELD_OUT),
            (curve.measured, "measured", "D", MEASURED),
            (curve.truth, "truth", "_", TRUTH),
        ):
            if np.isfinite(values).any():
                size = 14 if marker == "_" else 5
                axes.plot(x, values, marker, c=colour, mfc="none", ms=size, label=label, zorder=3)
        axes.set_title(curve.title, parse_math=False, fontsize="medium")
        axes.margins(x=0.1)
        if has_x:
            axes.set_xlabel(plain(x_label), parse_math=False)
        else:
            angle, side = (40, "right") if len(x) > _FEW_NAMES else (0, "center")
            names = [plain(name, 20) for name in curve.names]
            axes.set_xticks(x, names, parse_math=False, rotation=angle, ha=side)
    legend_below(figure)
    return figure


def draw_misses(cases: list[tuple[str, dict[str, np.ndarray]]]) -> Figure:
    """From the arrays of each case's `from_others.npz`."""
    figure, panels = _grid(len(cases))
    for axes, (name, arrays) in zip(panels, cases, strict=True):
        rows = thinned(np.argsort(arrays["kinds"], kind="stable"), _MOST_VALUES)
        axes.axhspan(-BAND, BAND, **BAND_STYLE)
        for key, label, marker, colour in (
            ("baseline", "baseline", "x", BASELINE),
            ("mean", "from the others alone", ".", POSTERIOR),
        ):
            misses = (arrays[key] - arrays["measured"]) / arrays["std"]
            axes.plot(misses[rows], marker, c=colour, ms=4, label=label)
        kinds, firsts = np.unique(arrays["kinds"][rows], return_index=True)
        axes.set_xticks(firsts, [plain(kind, 12) for kind in kinds], parse_math=False, ha="left")
        axes.set_title(plain(name, 40), parse_math=False, fontsize="medium")
    legend_below(figure)
    return figure


def _grid(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, _COLUMNS)
    rows = -(-count // columns)
    figure = new_figure(10, 0.5 + 3 * rows)
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def draw_rose(results: MapResults, shares: Shares) -> Figure:
    """Colours, or curves where the map is one cell wide."""
    percent = Shares(*(100 * each for each in shares))
    title = f"% of the time over {stated_speed(results.exceeds or 0)}"
    if (direction := line_of(results)) is None:
        bare = replace(results, probes=np.empty((0, 4)))  # they measured one wind's speeds
        return in_colours(bare, partial(_panels, title, percent))
    along = results.points @ direction
    order = np.argsort(along)
    figure = new_figure(10, 3)
    axes = figure.add_subplot(title=title, xlabel=axis_label(direction))
    axes.fill_between(along[order], percent.low[order], percent.high[order], **BAND_STYLE)
    axes.plot(along[order], percent.baseline[order], "--", color=BASELINE, label="baseline")
    axes.plot(along[order], percent.mean[order], ".-", color=POSTERIOR, ms=3, label="posterior")
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, fontsize="small")
    return figure


def _panels(title: str, percent: Shares, shown: np.ndarray) -> list[Panel]:
    top = float(np.nan_to_num([percent.baseline[shown], percent.high[shown]]).max()) or 1.0
    return [
        Panel(f"{title}, baseline", percent.baseline, top, "YlOrRd"),
        Panel(f"{title}, posterior", percent.mean, top, "YlOrRd"),
        Panel("the low end of its 90% band", percent.low, top, "YlOrRd"),
        Panel("the high end", percent.high, top, "YlOrRd"),
    ]
