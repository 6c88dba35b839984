"""Several operating conditions are never fitted as one flow, and its stations always are."""

import re

import numpy as np
import pytest

from dafoam_bc import InputError
from tests.observations.ducts import SPEED, by_kind

LOW = [(1.1, 0.1, 1.9), (1.1, 0.2, 2.0), (1.1, 0.3, 2.05), (1.1, 0.4, 2.0)]
SAME_POINTS = [(x, y, round(1.2 * u, 2)) for x, y, u in LOW]
BETWEEN = [(x, round(y + 0.05, 2), u) for x, y, u in SAME_POINTS]
DOWNSTREAM = [(2.2, y, u) for _, y, u in SAME_POINTS]
REPEAT = [(x, y, round(u + 0.01 * (-1) ** n, 2)) for n, (x, y, u) in enumerate(LOW)]
FILLING = [(x, round(y + 0.05, 2), u) for x, y, u in REPEAT]


def lines(rows, label=""):
    return "".join(f"{x},{y},{u}{label}\n" for x, y, u in rows)


def by_column(title, first, second, rows):
    return f"x,y,u,{title}\n" + lines(LOW, f",{first}") + lines(rows, f",{second}")


def by_zones(first, second, rows):
    return f'VARIABLES=x,y,u\nZONE T="{first}"\n{lines(LOW)}ZONE T="{second}"\n{lines(rows)}'


def by_comments(first, second, rows):
    return f"x,y,u\n# {first}\n{lines(LOW)}# {second}\n{lines(rows)}"


COLUMNS = [
    ("alpha", 0, 8),
    ("AoA [deg]", -2, 2),
    ("Angle of attack", 4, 4.5),
    ("yaw_deg", 0, 10),
    ("Re", 1e5, 2e5),
    ("Reynolds number", 500, 6500),
    ("U_inf (m/s)", 2, 2.4),
    ("tunnel speed", 2, 3),
    ("speed", 2, 3),
    ("fanRPM", 900, 1200),
    ("flow rate [l/min]", 3, 5),
    ("case", "A", "B"),
    ("configuration", "clean", "tripped"),
]
TITLES = [
    ("alpha = 0", "alpha = 8"),
    ("AoA 4 deg", "AoA 12 deg"),
    ("α=-2°", "α=2°"),
    ("aoa_m4", "aoa_4"),
    ("Re=1e5", "Re=2e5"),
    ("Re = 36,000", "Re = 72,000"),
    ("Re100k", "Re200k"),
    ("Re = 3x10^5", "Re = 3x10^6"),
    ("U = 2 m/s", "U = 3 m/s"),
    ("2 m/s", "3 m/s"),
    ("M=0.1", "M=0.2"),
    ("Case A", "Case B"),
    ("operating point 1", "operating point 2"),
]
SEVERAL = [
    *(by_column(*each, DOWNSTREAM) for each in COLUMNS),
    *(make(*each, DOWNSTREAM) for each in TITLES for make in (by_zones, by_comments)),
    *(by_column("run", 1, 2, rows) for rows in (SAME_POINTS, BETWEEN)),
    *(by_column("Klappe", "auf", "zu", rows) for rows in (SAME_POINTS, BETWEEN)),
    *(by_comments("flap up", "flap down", rows) for rows in (SAME_POINTS, BETWEEN)),
    by_zones("clean", "iced", BETWEEN),
    by_zones('a" AUXDATA aoa="0', 'b" AUXDATA aoa="4', DOWNSTREAM),
    f"x,y,u\n{lines(LOW)}\n{lines(BETWEEN)}",
    "x,y,u,alpha\n" + lines(LOW[:1], ",0") + lines(LOW[1:], ",") + lines(DOWNSTREAM, ",8"),
    "x,y,u,Re\n" + "".join(
        lines([row], f",{1e5 * (1 + n // 4) + 300 * n}") for n, row in enumerate(LOW + DOWNSTREAM)
    ),
]  # fmt: skip
ONE_FLOW = [
    by_zones("x = 1.1", "x = 2.2", DOWNSTREAM),
    by_zones("x=1.1, alpha=4, Re_theta=5000", "x=2.2, alpha=4, Re_theta=9000", DOWNSTREAM),
    by_zones("Uinf = 2.01", "Uinf = 1.99", DOWNSTREAM),
    by_zones("x=1.1, Uinf=2", "x=2.2, Uinf=2.2", DOWNSTREAM),
    by_zones("Ue = 2 m/s", "Ue = 3 m/s", DOWNSTREAM),
    by_zones("blade 1", "blade 2", DOWNSTREAM),
    by_zones("run 1", "run 2", DOWNSTREAM),
    by_zones("coarse", "fine", FILLING),
    by_column("run", 1, 2, DOWNSTREAM),
    by_column("run", 1, 2, REPEAT),
    by_column("run", 1, 2, FILLING),
    by_column("station", "A", "B", DOWNSTREAM),
    by_column("alpha", 4, 4.1, DOWNSTREAM),
    by_column("Re_x", 1e5, 2e5, DOWNSTREAM),
    "x,y,u,alpha\n" + "".join(lines([row], f",{n**1.5}") for n, row in enumerate(LOW + DOWNSTREAM)),
    f"x,y,u\n{lines(LOW)}{lines(REPEAT)}",
]


@pytest.mark.parametrize("text", SEVERAL, ids=range(len(SEVERAL)))
def test_several_conditions_are_refused_with_a_line_that_chooses_the_first(in_duct, text):
    with pytest.raises(InputError, match="operating conditions") as refusal:
        in_duct(text)
    cures = re.findall(r'where = \{.*?\}|zones = "[^*].*?"', str(refusal.value))
    assert cures
    for cure in cures:
        assert by_kind(in_duct(text, cure)) == {"Ux": [u for _, _, u in LOW]}


@pytest.mark.parametrize("text", ONE_FLOW, ids=range(len(ONE_FLOW)))
def test_stations_and_repeats_of_one_flow_are_all_fitted(in_duct, text):
    assert len(in_duct(text)) == 8


def test_the_study_may_say_that_they_are_one_flow(in_duct, caplog):
    assert len(in_duct(by_column("alpha", 0, 8, DOWNSTREAM), 'ignore = "alpha"')) == 8
    assert len(in_duct(by_zones("clean", "iced", BETWEEN), 'zones = "*"')) == 8
    assert len(in_duct(by_comments("Re=1", "Re=2", DOWNSTREAM), 'zones = "*"')) == 8
    assert "Re = 1, 2 are fitted as one flow" in caplog.text


def test_repeated_points_with_nothing_to_tell_them_apart(in_duct):
    text = f"x,y,u\n{lines(LOW)}{lines(SAME_POINTS)}"
    with pytest.raises(InputError, match="more than once at 4 of its points.*a file of its own"):
        in_duct(text)
    assert len(in_duct(text, "absolute_error = 0.2")) == 8


def test_one_point_that_disagrees_is_warned_of_and_a_sweep_at_one_is_refused(in_duct, caplog):
    assert len(in_duct("x,y,u\n" + lines(LOW + SAME_POINTS[:1]))) == 5
    assert "more than once at 1 of its points" in caplog.text
    with pytest.raises(InputError, match="1.9, 2.2, 2.5 in rows 2, 3, 4"):
        in_duct("x,y,u\n1,0.1,1.9\n1,0.1,2.2\n1,0.1,2.5\n")


def test_a_column_that_changes_in_every_row_is_a_sweep_by_its_name_or_at_one_point(in_duct):
    for title, x in (("AoA", 2), ("alpha", 1)):
        with pytest.raises(InputError, match=f"{title} = 0, 4, and"):
            in_duct(f"{title},x,y,u\n0,1,0.2,2\n4,{x},0.2,2.01\n")


def test_runs_that_cannot_be_compared_are_warned_of_unless_they_lie_apart(in_duct, caplog):
    in_duct(by_column("run", 1, 2, DOWNSTREAM))
    assert "WARNING" not in caplog.text
    across = [(x, 0.27, 2.0) for x in (0.5, 1, 1.5, 2)]
    in_duct(by_column("run", 1, 2, across))
    in_duct(by_zones("0 deg", "8 deg", across))
    assert "where = { run = 1 }" in caplog.text and 'zones = "0 deg"' in caplog.text


def test_conditions_are_not_averaged_as_snapshots(in_duct):
    text = by_column("alpha", 0, 4, SAME_POINTS) + lines(REPEAT, ",8")
    with pytest.raises(InputError, match="alpha = 0, 4, 8"):
        in_duct(text, "snapshots = true")


def test_groups_of_arrays_are_conditions_too(in_duct, tmp_path):
    columns = {"alpha_0": np.transpose(LOW), "alpha_8": np.transpose(DOWNSTREAM)}
    arrays = {f"{group}/{n}": own[i] for group, own in columns.items() for i, n in enumerate("xyu")}
    np.savez(tmp_path / "p.npz", **arrays)
    with pytest.raises(InputError, match='zones = "alpha_0"'):
        in_duct(None, name="p.npz")


def test_two_files_are_refused_by_their_columns_or_a_large_gap(in_duct, tmp_path, caplog):
    def with_second(first, second, keys=""):
        (tmp_path / "b.csv").write_text(second)
        return in_duct(first, f'files = [{{ file = "b.csv" }}]\n{keys}')

    first = "x,y,u\n" + lines(LOW)
    with pytest.raises(InputError, match="b.csv: Its Ux differs by up to 0.41"):
        with_second(first, "x,y,u\n" + lines(SAME_POINTS))
    assert len(with_second(first, "x,y,u\n" + lines(SAME_POINTS), "gain_sigma = 0.1")) == 8
    with pytest.raises(InputError, match="It has aoa = 8, and p.dat has aoa = 0"):
        with_second("x,y,u,aoa\n" + lines(LOW, ",0"), "x,y,u,aoa\n" + lines(DOWNSTREAM, ",8"))
    assert "WARNING" not in caplog.text
    assert len(with_second("# Re = 5\n" + first, "# Re = 9\nx,y,u\n" + lines(DOWNSTREAM))) == 8
    assert "It has Re = 9, and p.dat has Re = 5" in caplog.text


def test_two_walls_at_the_same_x_are_one_flow(in_duct):
    zones = (
        f'ZONE T="{side} wall"\n' + "".join(f"{x + shift} {cp}\n" for x in (0.5, 1, 1.5, 2))
        for side, shift, cp in (("bottom", 0, 0.1), ("top", 0.2, 0.5))
    )
    assert len(in_duct("VARIABLES=x,Cp\n" + "".join(zones), SPEED)) == 8


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_does_not_part_two_runs(in_duct, seed):
    rng = np.random.default_rng(seed)
    y = np.concatenate([np.linspace(0.02, 0.48, 24)] * 2 + [rng.uniform(0.02, 0.48, 24)])
    u = 2 - np.exp(-(((y - 0.25) / 0.05) ** 2)) + rng.normal(0, 0.1, 72)
    rows = [f"1,{y[n]},{u[n]},0.1,{n // 24}\n" for n in range(72)]
    assert len(in_duct("x,y,u,sigma,run\n" + "".join(rows))) == 72
