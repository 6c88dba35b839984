import numpy as np
import pytest

from dafoam_bc.errors import InputError
from dafoam_bc.observations.prober import Prober
from dafoam_bc.sensor_design.candidates import cell_places, listed_places


def test_places_keep_clear_of_walls_and_inside_a_box_that_is_given_either_way_round(step_case):
    x, y, _ = cell_places(Prober(step_case), np.array([[4, 2, 9], [-2, 0, 9]]), 0.3).T
    from_step = np.hypot(np.maximum(x, 0), np.maximum(y - 1, 0))
    assert 0.3 <= np.minimum(from_step, y).min() < 0.35
    assert -2 <= x.min() < -1.5 < 3.5 < x.max() <= 4
    assert y.max() <= 2


def test_a_file_of_places_may_have_units_and_rows_in_solids(step_case, tmp_path):
    (path := tmp_path / "ports.csv").write_text("x [mm];y [mm]\n1000;500\n-1000;500\n2000;1500\n")
    found = listed_places(path, Prober(step_case), None, 0)
    assert found == pytest.approx(np.array([[1, 0.5, 0.05], [2, 1.5, 0.05]]))
    path.write_text("x,y\n1000,500\n")
    with pytest.raises(InputError, match=r"ports\.csv has no place in the fluid"):
        listed_places(path, Prober(step_case), None, 0)
