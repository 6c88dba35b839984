"""What all figures share."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, ScalarFormatter

from dafoam_bc.errors import printable
from dafoam_bc.files import whole
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.numerals import written
from dafoam_bc.observations.kinds import NEVER_NEGATIVE
from dafoam_bc.store import predictions

BASELINE = "#7a7a7a"
POSTERIOR = "#0b64b0"
TRUTH = "#c8401e"
MEASURED = "#111111"
HELD_OUT = "#d98e04"
SOLID = "#d9d9d9"
USES = ((predictions.FITTED, "o", MEASURED), (predictions.HELD_OUT, "s", HELD_OUT))
"""For each use of a measured value: its marker and its colour."""
CURVES: dict[str, dict[str, Any]] = {
    "baseline": {"label": "baseline", "color": BASELINE, "ls": "--"},
    "mean": {"label": "posterior", "color": POSTERIOR},
    "truth": {"label": "truth", "color": TRUTH, "lw": 0.9},
}
BAND_STYLE: dict[str, Any] = {"label": "90% band", "color": POSTERIOR, "alpha": 0.25, "lw": 0}
_COLOURED_SHARE = 0.98
"""The quantile that a colour scale ends at, so that extreme cells do not set it."""
_PLAIN_TICKS = (-6, 9)
"""The powers of ten between which an axis has no common factor."""


def new_figure(width: float, height: float) -> Figure:
    """Make a figure, sized in inches, without pyplot: a user's own figures are left alone."""
    return Figure((width, height), dpi=110, layout="constrained")


def plain(text: str, most: int = 60) -> str:
    """Make a user's text fit for a title. That must also be drawn with `parse_math` off."""
    return printable(text[-most:])


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """Every so many of the `rows`, so that there are at most `most`."""
    return rows[:: max(-(-len(rows) // most), 1)]


def coordinates(point: np.ndarray, axes: np.ndarray | list[int], size: float) -> list[str]:
    """Such as "x = 0.5", for some `axes` of a point (3,), rounded to suit a box of this `size`."""
    decimals = 4 - int(np.floor(np.log10(size)))
    rounded = np.round(point, decimals)
    return [f"{'xyz'[axis]} = {written(rounded[axis], digits=10)}" for axis in axes]


def colour_scale(
    values: np.ndarray, signed: bool, wide: bool = False, kept: np.ndarray | None = None
) -> Normalize:
    """From zero, or about it, to all but the most extreme of the values that are not zero.

    It also reaches all that are `kept`, such as those at the probes.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    top = float(np.quantile(sizes, _COLOURED_SHARE, method="lower")) if len(sizes) else 1.0
    if kept is not None:
        top = float(np.abs(kept[np.isfinite(kept)]).max(initial=top))
    return PowerNorm(0.5, 0, top) if wide else Normalize(-top if signed else 0, top)


def colour_map(signed: bool) -> str:
    return "RdBu_r" if signed else "viridis"


def colour_bar(axes: Axes, colours: ScalarMappable, signed: bool) -> None:
    """Its ends are pointed if some values lie beyond them."""
    is_clipped = np.any(np.abs(np.asarray(colours.get_array())) > (colours.norm.vmax or 0))
    ends = "neither" if not is_clipped else "both" if signed else "max"
    bar = axes.inset_axes((1.02, 0, 0.03, 1))
    axes.figure.colorbar(colours, cax=bar, format=written_ticks(), extend=ends)


def written_ticks() -> FuncFormatter:
    return FuncFormatter(lambda value, _: written(value, digits=4))


def bars(values: np.ndarray, sigma: np.ndarray, kind: str) -> np.ndarray:
    """How far 90% bars reach below and above values, (2, n). That of a speed ends at zero."""
    reach = BAND * sigma
    return np.array([np.clip(values, 0, reach) if kind in NEVER_NEGATIVE else reach, reach])


def legend_below(figure: Figure) -> None:
    """One legend for all of a figure's panels."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=min(len(entries), 6),
            frameon=False,
            fontsize="small",
        )


def save(figure: Figure, path: Path) -> bytes:
    """Write a figure as PNG, and return the file's contents."""
    low, high = _PLAIN_TICKS
    for axis in (each for axes in figure.axes for each in (axes.xaxis, axes.yaxis)):
        if isinstance(ticks := axis.get_major_formatter(), ScalarFormatter):
            ticks.set_powerlimits(_PLAIN_TICKS)
            ticks.set_useOffset(False)
            # Only a common factor needs it, and it takes a quarter of a figure's time.
            reach = np.abs(axis.get_view_interval()).max()
            ticks.set_useMathText(not 10.0 ** (low + 2) < reach < 10.0 ** (high - 1))
    image = io.BytesIO()
    if engine := figure.get_layout_engine():  # left on, it has `savefig` draw everything twice
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(image, format="png")
    with whole(path) as stream:
        stream.write(image.getvalue())
    return image.getvalue()
