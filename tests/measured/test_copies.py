"""No value is counted twice."""

import numpy as np
import pytest

from tests.observations.ducts import SPEED, by_kind

ROWS = "1,0.1,4,3\n1,0.2,8,6\n1,0.3,12,5\n"
VECTORS = {"Ux": [4, 8, 12], "Uy": [3, 6, 5]}
TAPS = "x,y,p_wall,sigma\n1,0,0.31,0.01\n2,0,0.2,0.01\n2.5,0,0.12,0.01\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,y,u,v,Umag\n1,0.1,4,3,5\n", {"Ux": [4], "Uy": [3]}),
        ("x,y,speed,u\n1,0.1,4.1,4\n", {"Ux": [4]}),
        ("x,y,speed,v\n1,0.1,4,0.1\n", {"Umag": [4], "Uy": [0.1]}),
        ("x,y,u,v,Umag\n1,0.1,4,3,5\n1,0.2,,,7\n", {"Ux": [4], "Uy": [3], "Umag": [7]}),
        ("x,y,tau_x,tau\n1,0,-0.1,0.1\n", {"tau_x": [-0.1]}),
        ("x,y,tau_x,wallShearStress:0,Cf\n1,0,0.1,-0.1,0.05\n", {"tau_x": [0.1]}),
        ("x,y,z,u\n1,0.1,0,4\n1,0.1,0.1,4\n", {"Ux": [4]}),
        ("x,y,Cp,p\n1,0.1,1,2\n", {"p": [2]}),
        ("x,y,p_wall,p\n1,0,2,2\n", {"p_wall": [2]}),
        ("x,y,u,v\n" + ROWS + ROWS, VECTORS),
        ("x,y,u,v\n" + ROWS + "x,y,u,v\n1.0,0.20,8.0,6\n", VECTORS),
        ("x,y,u\n1,0.1,4\n1,0.1,4\n1,0.2,5\n1,0.2,5.01\n", {"Ux": [4, 4, 5, 5.01]}),
    ],
)
def test_within_a_file(in_duct, text, expected):
    assert by_kind(in_duct(text, SPEED)) == expected


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [
        ("x,y,u,v\n" + ROWS, "x,y,u,v\n" + ROWS, 6),
        ("x,y,u,v\n" + ROWS, "x [mm],y [mm],u [cm/s]\n1000,300,1200\n2000,300,900\n", 7),
        ("x,y,u,v\n" + ROWS, "x,y,Umag\n1,0.1,5\n1,0.2,10\n1,0.3,13\n", 6),
        ("x,y,u,v\n" + ROWS, "x,y,Umag,sigma\n1,0.1,5.1,0.1\n1,0.2,9.9,0.1\n1,0.3,13.1,0.1\n", 9),
        (TAPS, "x,y,Cp,sigma\n1,0,1.1551,0.005\n2,0,1.1,0.005\n2.5,0,1.06,0.005\n", 3),
        (TAPS, "x,y,Cp,sigma\n1,0,1.16,0.005\n2,0,1.095,0.005\n2.5,0,1.065,0.005\n", 6),
    ],
)
def test_a_second_file_adds_only_what_was_measured_anew(in_duct, tmp_path, first, second, count):
    (tmp_path / "b.csv").write_text(second)
    assert len(in_duct(first, 'files = [{ file = "b.csv" }]' + SPEED)) == count


def test_a_covariance_keeps_the_copies(in_duct, tmp_path):
    np.savetxt(tmp_path / "c.txt", np.eye(3))
    assert len(in_duct("x,y,u,v,Umag\n1,0.1,4,3,5\n", 'covariance = "c.txt"')) == 3
