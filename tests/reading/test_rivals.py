"""Means beside instants, a quantity in two units, and speeds that were not measured."""

import numpy as np
import pytest

from dafoam_bc import InputError
from tests.observations.ducts import SPEED, by_kind
from tests.reading.test_extraction import read

MEANS = [
    ("U:0", "UMean:0"),
    ("U_0", "UMean_0"),
    ("U_x", "UMean_x"),
    ("U:0", "U_average:0"),
    ("Ux", "Ux_mean"),
    ("u", "u_avg"),
    ("u", "mean_u"),
    ("u", "<u>"),
    ("u", "⟨u⟩"),
    ("u", "ū"),
    ("u", "u_bar"),
    ("u", "Ubar"),
    ("u", "Um"),
    ("u", "mean(u)"),
    ("u", "u, mean"),
    ("u", r"$\overline{u}$"),
    ("u [m/s]", "u mean [m/s]"),
    ("U (inst)", "U (mean)"),
    ("U (rms) [m/s]", "U (mean) [m/s]"),
    ("u_rms", "u_mean"),
    ("u'", "u"),
    ("Urms", "U"),
    ("UPrime2Mean:0", "UMean:0"),
    ("x-velocity", "mean-x-velocity"),
    ("rmse-x-velocity", "x-velocity"),
    ("Velocity[i] (m/s)", "Mean of Velocity[i] (m/s)"),
    ("Velocity u [m s^-1]", "Velocity u.Trnavg [m s^-1]"),
    ("VELOCITY[I]", "MEAN OF VELOCITY[I]"),
    ("Vx", "Time-averaged Vx"),
    ("Velocity u [m/s]", "Average Velocity u [m/s]"),
]


@pytest.mark.parametrize(("other", "mean"), MEANS)
def test_a_mean_is_preferred_whichever_comes_first(tmp_path, other, mean):
    for text in (f"x;y;{other};{mean}\n1;2;7;3\n", f"x;y;{mean};{other}\n1;2;3;7\n"):
        assert by_kind(read(tmp_path / "p.csv", text)) == {"Ux": [3]}


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("u,Umean,p,pMean", {"Ux": [2], "p": [4]}),
        ("u,Umean,v,p", {"Ux": [2]}),
        ("Umean,Vmean,p,k", {"Ux": [1], "Uy": [2], "p": [3]}),
        ("pMean,Cp,k,T", {"p": [1]}),
        ("Cp,Cp_mean,Cp_rms,Cp_min", {"p": [4]}),
        ("Vx,Vy,V,T", {"Ux": [1], "Uy": [2]}),
        ("U,Ux,Uy,T", {"Ux": [2], "Uy": [3]}),
        ("u/Uref,u,T,k", {"Ux": [2]}),
        ("u,v,wind speed,T", {"Ux": [1], "Uy": [2]}),
        ("u/Uref,u [m/s],y+,y/H", {"Ux": [2]}),
        ("Velocity[i],Velocity[j],Pressure,T", {"Ux": [1], "Uy": [2], "p": [3]}),
    ],
)
def test_which_of_several_columns_are_fitted(in_duct, header, expected):
    assert by_kind(in_duct(f"x,y [m],{header}\n1,0.2,1,2,3,4\n", SPEED)) == expected


def test_instants_are_used_if_the_study_asks(tmp_path):
    text = "x,y,u,v,Umean,Vmean\n1,2,7,8,3,4\n"
    for keys in ({"columns": {"Ux": "u"}}, {"snapshots": True}):
        assert read(tmp_path / "p.csv", text, **keys).values.tolist() == [7, 8]


def test_a_mean_is_preferred_among_zones_rows_arrays_and_openfoams_sets(in_duct, tmp_path):
    zones = 'VARIABLES=x,y,u\nZONE T="rms"\n1 0.2 0.1\nZONE T="mean"\n1 0.2 2\n'
    assert by_kind(in_duct(zones)) == {"Ux": [2]}
    assert by_kind(in_duct("x,y,what,u\n1,0.2,rms,0.1\n1,0.2,mean,2\n")) == {"Ux": [2]}
    assert by_kind(in_duct("1 0.2 0 7 3\n", name="line_p_pMean.xy")) == {"p": [3]}
    x = np.linspace(1, 2.5, 4)
    np.savez(tmp_path / "p.npz", x=x, y=x / 10, u=np.ones((5, 4)), u_mean=x)
    assert by_kind(in_duct(None, name="p.npz")) == {"Ux": list(x)}


def test_one_quantity_in_two_units_is_read_once_if_they_agree(tmp_path):
    text = "x,y [mm],y [m],u [km/h],u [m/s]\n1,200,0.2,7.2,2\n"
    measured = read(tmp_path / "p.csv", text)
    assert (measured.points[0, 1], *measured.values) == pytest.approx((0.2, 2))
    with pytest.raises(InputError, match="y is given twice"):
        read(tmp_path / "p.csv", text.replace("0.2", "0.3"))


@pytest.mark.parametrize("title", ["speed", "U", "wind speed", "Umean"])
def test_a_tunnels_speed_beside_its_taps_is_no_measurement(in_duct, title):
    text = f"{title},x,y,Cp\n2,0.5,0,0.3\n2,1,0,0.2\n2,2,0,0.1\n"
    assert by_kind(in_duct(text, SPEED)) == {"p_wall": [0.6, 0.4, 0.2]}


def test_a_bulk_speed_does_not_displace_the_profile(in_duct):
    text = "x,y,u,Ubar\n1,0.1,1.8,2\n1,0.2,2.1,2\n1,0.3,2.2,2\n"
    assert by_kind(in_duct(text)) == {"Ux": [1.8, 2.1, 2.2]}


def test_star_ccms_wall_stress_has_our_sign(tmp_path):
    text = "X (m),Y (m),Wall Shear Stress[i] (Pa)\n1,0,3\n"
    assert by_kind(read(tmp_path / "p.csv", text, density=2)) == {"tau_x": [1.5]}
