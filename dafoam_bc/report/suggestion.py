"""The figure of `suggest`: where one probe would help most, and what each added one gains."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from dafoam_bc.inversion.design import Design
from dafoam_bc.report.cut import Cut
from dafoam_bc.report.maps import Panel, paint
from dafoam_bc.report.stored import Arrays
from dafoam_bc.report.style import POSTERIOR, SOLID, new_figure, plain

_GAIN = "variance that one probe removes, in %"
_NUMBERED = 30
"""More labels would hide each other."""


def draw_suggestion(
    view: Arrays, centres: np.ndarray, places: np.ndarray, design: Design, target: str
) -> Figure:
    """`centres` are all the mesh's, and `places` (n, 3) those that the design chose from."""
    figure = new_figure(10, 7)
    chosen = places[design.chosen]
    top, bottom = figure.subplots(2, 1, height_ratios=(3, 2))
    if "position" in view:
        along = places[:, int(view["axis"])]
        top.plot(along, 100 * design.gains, ".", color=POSTERIOR)
        top.set(xlabel="xyz"[int(view["axis"])], ylabel=_GAIN)
        spots = np.column_stack([along, 100 * design.gains])[design.chosen]
    else:
        cut = Cut.of(view, 0)
        tree = KDTree(places)
        distances, nearest = tree.query(centres[view["cells"]])
        # A cell shows the nearest place's gain, if that is no further off than its neighbours.
        reach = tree.query(places, [min(8, len(places))])[0][nearest, 0]
        gains = np.where(
            distances <= reach * (len(places) > _NUMBERED), design.gains[nearest], np.nan
        )
        panel = Panel(_GAIN, 100 * gains)
        paint(top, cut, panel, [panel])
        top.set_facecolor(SOLID)
        spots = chosen @ cut.plane.T
    top.scatter(*spots.T, s=170 if len(spots) <= _NUMBERED else 20, c="white", ec="black", zorder=3)
    for number, spot in enumerate(spots if len(spots) <= _NUMBERED else (), 1):
        top.text(*spot, str(number), ha="center", va="center_baseline", size=8, clip_on=True)
    bottom.plot(design.spreads, "o-", color=POSTERIOR)
    bottom.set(xlabel="probes added", ylim=(0, None))
    bottom.set_title(f"expected uncertainty of {plain(target)}", parse_math=False)
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
