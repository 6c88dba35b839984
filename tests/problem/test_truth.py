import shutil

import numpy as np
import pytest

from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.solve.freezing import freeze
from dafoam_bc.observations.prober import Prober
from dafoam_bc.problem.truth import read_truth, true_values
from tests.quantities.test_quantity import built


@pytest.fixture(scope="module")
def quantities(step_case):
    return [
        built(step_case, "reattachment", patch=["floorWall"]),
        built(step_case, "flow-rate"),
        built(step_case, "pressure-drop"),
        built(step_case, "force", patch=["wall"], speed=1, area=1, follow_inflow=True),
    ]


def truths(path, case, quantities):
    return np.array(true_values(read_truth(path, case), quantities, Prober(case)))


def test_a_bare_time_folder_gives_the_truths_that_its_fields_allow(step_case, quantities, tmp_path):
    (time := tmp_path / "7").mkdir()
    own = np.array([each(step_case.flow) for each in quantities])
    for names, count in ((("U", "phi"), 2), (("p", "k"), 3), (("nut",), 4)):
        for name in names:
            shutil.copyfile(step_case.time / name, time / name)
        found = truths(tmp_path, step_case, quantities)
        assert found[:count] == pytest.approx(own[:count])
        assert np.isnan(found[count:]).all()
    assert list(tmp_path.iterdir()) == [time]


def test_a_faster_truth_of_the_same_shape_has_the_same_coefficient(step_case, quantities, tmp_path):
    (time := tmp_path / "7").mkdir()
    inlet = step_case.mesh.patches[0]
    for name, power in (("U", 1), ("p", 2), ("k", 2), ("nut", 1)):
        field = Field.read(step_case.time / name)
        field = field.with_values({n: 1.1**power * each for n, each in enumerate(field.lists)})
        if name == "U":
            field = field.with_patch_values(inlet.name, "value", 1.1 * field.on(inlet))
        field.write(time / name)
    # Only the laminar part of the friction has not grown with the square.
    found = truths(tmp_path, step_case, quantities)[3]
    assert found == pytest.approx(quantities[3](step_case.flow), rel=0.005)


def test_the_k_of_a_frozen_truth_is_not_taken_for_real(step_case, quantities, tmp_path):
    freeze(step_case, tmp_path / "frozen")
    found = truths(tmp_path / "frozen", step_case, quantities)[2]
    assert found == pytest.approx(quantities[2](step_case.flow), abs=1e-4)
