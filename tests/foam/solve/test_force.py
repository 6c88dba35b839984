import pytest
from scipy.spatial.transform import Rotation

from dafoam_bc import RunError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.solve.force import BodyForce, prove_force
from dafoam_bc.foam.solve.freezing import freeze
from tests.foam import ducts
from tests.helpers import CUBE

BLOCK = """vertices (%s); blocks (hex (0 1 2 3 4 5 6 7) (%s) simpleGrading (1 1 1));
    boundary (inlet { type patch; faces ((0 4 7 3)); } outlet { type patch; faces ((1 2 6 5)); }
    floor { type wall; faces ((0 3 2 1)); }
    roof { type wall; faces ((4 5 6 7)(0 1 5 4)(3 7 6 2)); });"""


@pytest.mark.parametrize("cells", ["12 4 4", "12 6 2"])
def test_the_proof_tells_a_full_force_from_half_of_one_on_a_thin_tilted_mesh(
    foam, tmp_path, monkeypatch, cells
):
    corners = Rotation.from_rotvec([0.3, 0.4, 0.5]).apply(CUBE * [3, 1, 0.5])
    vertices = " ".join("({} {} {})".format(*each) for each in corners)
    folder = ducts.written(tmp_path / "case", {"system/blockMeshDict": BLOCK % (vertices, cells)})
    case = Case.stage(folder, tmp_path / "copy", foam)
    freeze(case, tmp_path / "frozen")
    assert prove_force(case, tmp_path / "frozen", tmp_path) == 1

    enter = BodyForce.enter
    monkeypatch.setattr(BodyForce, "enter", lambda self, f, to: enter(self, f / 2, to))
    with pytest.raises(RunError, match="applied 50% of a body force"):
        prove_force(case, tmp_path / "frozen", tmp_path)
