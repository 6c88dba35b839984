import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.views.framing import framed
from dafoam_bc.views.walls import walls_within
from tests.foam import ducts

CORNERS = [(x, y) for y in (0, 1, 2, 3) for x in (0, 3)]
VERTICES = " ".join(f"({x} {y} {z})" for z in (0, 0.1) for x, y in CORNERS)
TWO_DUCTS = f"""vertices ({VERTICES});
    blocks (hex (0 1 3 2 8 9 11 10) (6 2 1) simpleGrading (1 1 1)
        hex (4 5 7 6 12 13 15 14) (7 2 1) simpleGrading (1 1 1));
    defaultPatch {{ name sides; type empty; }}
    boundary (inlet {{ type patch; faces ((0 2 10 8) (4 6 14 12)); }}
    outlet {{ type patch; faces ((1 3 11 9) (5 7 15 13)); }}
    floor {{ type wall; faces ((0 1 9 8) (4 5 13 12)); }}
    roof {{ type wall; faces ((2 3 11 10) (6 7 15 14)); }});"""


def test_walls_abreast_are_kept_apart_and_all_that_were_measured_are_drawn(foam, tmp_path):
    folder = ducts.written(tmp_path / "case", {"system/blockMeshDict": TWO_DUCTS})
    foam.run(["blockMesh"], folder, folder)
    case = Case(folder, folder, foam)
    taps = Measurements.at([(1, y, 0.05) for y in range(4)], "p_wall")
    found = walls_within(Prober(case), taps, framed(case.mesh, None, taps.points, np.eye(3)[0]), [])
    assert [(found.curves[n].name, len(found.curves[n].pieces)) for n in found.of_values] == [
        ("floor, at y = 0", 6),
        ("roof, at y = 1", 6),
        ("floor, at y = 2", 7),
        ("roof, at y = 3", 7),
    ]
