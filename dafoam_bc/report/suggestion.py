"""The figure of `suggest`: where one probe would help most, and what each added one gains."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from dafoam_bc.inversion.design import Design
from dafoam_bc.report.cut import Cut, cut_names
from dafoam_bc.report.maps import Panel, paint
from dafoam_bc.report.stored import Arrays
from dafoam_bc.report.style import POSTERIOR, SOLID, new_figure, plain

_GAIN = "variance that one probe removes, in %"
_NUMBERED = 30
"""More labels would hide each other."""
_NEIGHBOURS = 8


def draw_suggestion(
    view: Arrays, centres: np.ndarray, places: np.ndarray, design: Design, target: str
) -> Figure:
    """Draw the gain of each place with the chosen ones numbered, and the uncertainty after each.

    Args:
        centres: those of all the mesh's cells, (cells, 3).
        places: those that the design chose from, (n, 3).
        target: the name of what the probes are for.
    """
    figure = new_figure(10, 7)
    top, bottom = figure.subplots(2, 1, height_ratios=(3, 2))
    if "position" in view:
        along = places[:, int(view["axis"])]
        top.plot(along, 100 * design.gains, ".", color=POSTERIOR)
        top.set(xlabel="xyz"[int(view["axis"])], ylabel=_GAIN)
        spots = np.column_stack([along, 100 * design.gains])[design.chosen]
    else:
        cut = Cut.of(view, 0)
        where = cut_names(view)[0]
        title = f"{_GAIN}, at {where}, with all probes seen square on" if where else _GAIN
        panel = Panel(title, 100 * _gains_at(centres[view["cells"]], places, design.gains))
        paint(top, cut, panel, [panel])
        top.set_facecolor(SOLID)
        spots = places[design.chosen] @ cut.plane.T
    is_numbered = len(spots) <= _NUMBERED
    top.scatter(*spots.T, s=170 if is_numbered else 20, c="white", ec="black", zorder=3)
    for number, spot in enumerate(spots if is_numbered else (), 1):
        top.text(*spot, str(number), ha="center", va="center_baseline", size=8, clip_on=True)

    bottom.plot(design.spreads, "o-", color=POSTERIOR)
    bottom.set(xlabel="probes added", ylim=(0, None))
    bottom.set_title(f"expected uncertainty of {plain(target)}", parse_math=False)
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _gains_at(points: np.ndarray, places: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """That of the nearest place, if it is no further off than its own neighbours are. Else NaN."""
    tree = KDTree(places)
    distances, nearest = tree.query(points)
    reach = tree.query(places, [_NEIGHBOURS])[0][nearest, 0] if len(places) > _NUMBERED else 0
    return np.where(distances <= reach, gains[nearest], np.nan)
