import numpy as np
import pytest

from dafoam_bc import InputError
from tests.observations.ducts import by_kind
from tests.reading.test_extraction import read


@pytest.mark.parametrize(
    ("header", "cell", "keys", "expected"),
    [
        ("wind speed,wind direction", "270", {}, {"Ux": [2], "Uy": [0]}),
        ("velocity [m/s],direction", "90", {}, {"Ux": [-2], "Uy": [0]}),
        ("WS,WD", "0", {}, {"Ux": [0], "Uy": [-2]}),
        ("mean wind speed [m/s],Wind dir (°)", "E", {}, {"Ux": [-2], "Uy": [0]}),
        ("wind_speed,wind_direction_deg", "180°", {}, {"Ux": [0], "Uy": [2]}),
        ("wind speed,direction [rad]", str(np.pi), {}, {"Ux": [0], "Uy": [2]}),
        ("speed,direction", "270", {"north": [-1, 0, 0]}, {"Ux": [0], "Uy": [2]}),
        ("speed,direction", "270", {"north": [0, 0, -1]}, {"Ux": [2]}),
        ("speed,phi", "30", {"columns": {"angle": "phi"}}, {"Ux": [3**0.5], "Uy": [1]}),
        ("wind speed,wind direction", "-999", {}, {"Umag": [2]}),
        ("wind speed,wind direction", "", {}, {"Umag": [2]}),
    ],
)
def test_a_speed_and_its_direction_give_components(tmp_path, header, cell, keys, expected):
    measured = read(tmp_path / "p.csv", f"x,y,{header},sigma\n1,2,2,{cell},0.1\n", **keys)
    assert by_kind(measured) == expected
    assert measured.sigma == pytest.approx(0.1)


@pytest.mark.parametrize("title", ["direction", "flow angle [deg]"])
def test_a_study_that_fitted_the_speed_alone_still_does_and_is_told(in_duct, title, caplog):
    assert by_kind(in_duct(f"x,y,speed,{title}\n1,0.2,2,10\n")) == {"Umag": [2]}
    assert f"The speed is fitted without '{title}'" in caplog.text


def test_a_lone_u_beside_a_direction_is_warned_of(in_duct, caplog):
    assert by_kind(in_duct("x,y,U,dir\n1,0.2,2,10\n")) == {"Ux": [2]}
    assert 'columns = { Umag = "U", direction = "dir" }' in caplog.text


def test_a_direction_in_unknown_units_or_with_no_speed_is_refused(tmp_path):
    with pytest.raises(InputError, match="'gon' is not known"):
        read(tmp_path / "p.csv", "x,y,wind speed,wind direction [gon]\n1,2,2,300\n")
    with pytest.raises(InputError, match="only with a speed"):
        read(tmp_path / "p.csv", "x,y,u,d\n1,2,2,300\n", columns={"direction": "d"})
