import numpy as np
import pytest

from dafoam_bc.report.cut import cut_names
from dafoam_bc.report.maps import Panel, draw_maps
from dafoam_bc.views.cuts import cuts
from tests.helpers import CUBE, block_case, cube_patches


def test_maps_leave_solids_blank_and_choose_colours_by_sign(hills):
    ones = np.ones(3000)
    figure = draw_maps(
        cuts(hills.mesh, None), [Panel("positive", ones), Panel("signed", ones, signed=True)]
    )
    cells = [axes.collections[0] for axes in figure.axes]
    assert [(each.cmap.name, each.get_clim()) for each in cells] == [
        ("viridis", (0, 1)),
        ("RdBu_r", (-1, 1)),
    ]
    covered = [
        any(path.contains_point(point) for path in cells[0].get_paths())
        for point in ((0.3, 0.5), (4.51, 0.5))
    ]
    assert covered == [False, True]


def test_colours_reach_the_probes_and_the_fastest_cell_but_no_other_extreme(hills):
    view = cuts(hills.mesh, None)
    values = np.linspace(0, 1, 3000)
    values[[500, 1500, 2500]] = 5, 7, 1000
    speed = np.arange(3000) == 1500
    probe = hills.mesh.centres[view["cells"][[500]]]
    panels = [Panel("plain", values), Panel("of a speed", values, speed=1 + 1.0 * speed)]
    tops = [axes.collections[0].norm.vmax for axes in draw_maps(view, panels, probe).axes]
    assert tops == [5, 7]


def test_a_solid_mesh_is_cut_through_its_probes(foam, tmp_path):
    case = block_case(tmp_path / "c", foam, CUBE, "4 5 6", cube_patches())
    view = cuts(case.mesh, None, np.array([[0.1, 0.5, 0.3], [0.9, 0.5, 0.45], [0.5, 0.5, 0.3]]))
    assert cut_names(view) == ["y = 0.5", "z = 0.3"]
    assert len(view["cells"]) == 4 * 6 + 4 * 5
    assert case.mesh.centres[view["cells"][:24], 1] == pytest.approx(0.5)
