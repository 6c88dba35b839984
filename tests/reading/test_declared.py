"""What `init` writes down of a file, what counts as assumed, and studies that are read by it."""

import tomllib

import pytest

from dafoam_bc import InputError
from dafoam_bc.reading.tables.source import Declared
from tests.helpers import cli
from tests.measured import test_loading, test_shapes_of_files
from tests.measured.test_loading import FILES, load
from tests.observations.ducts import SPEED, by_kind

TAPS = FILES / "taps_pa_no_unit.dat"
PLACE = 'read.x = { column = "x" }\nread.y = { column = "y" }\n'
WITHOUT_KEYS = [
    *test_shapes_of_files.RIGHT,
    *(name for name, (keys, *_) in test_loading.RIGHT.items() if not keys),
    *"legend_units.dat rig_power_coefficient.csv piv_spaces.txt".split(),
    TAPS.name,
]


def lines_of(probes, keep_assumed=False):
    read = probes.accounts[0].read
    marked = read if keep_assumed else {n: e._replace(assumed=()) for n, e in read.items()}
    return "".join(each.line(name) + "\n" for name, each in marked.items())


@pytest.mark.parametrize("name", WITHOUT_KEYS)
def test_the_lines_give_what_was_guessed_and_once_confirmed_assume_nothing(
    duct, channel, name, caplog
):
    case = channel if name in test_loading.RIGHT else duct
    guessed = load(case, FILES / name, SPEED)
    caplog.clear()
    declared = load(case, FILES / name, lines_of(guessed) + SPEED)
    for part in ("points", "kinds", "values", "sigma"):
        assert (getattr(declared.measured, part) == getattr(guessed.measured, part)).all()
    assert "assumed" not in caplog.text and "does not name it" not in caplog.text


def test_a_pressure_with_no_unit_is_warned_of_with_the_line_that_makes_it_pascals(duct, caplog):
    guessed = load(duct, TAPS, "density = 1.2")
    assert guessed.measured.values.max() == pytest.approx(0.137251)
    assert 'If it is Pa, write unit = "Pa"' in caplog.text
    lines = lines_of(guessed, keep_assumed=True)
    assert all(line in caplog.text for line in lines.splitlines())
    values = load(duct, TAPS, lines.replace("m2/s2", "Pa") + "density = 1.2").measured.values
    assert (values.min(), values.max()) == pytest.approx((0.0125, 0.1144), abs=5e-5)


@pytest.mark.parametrize(
    ("header", "keys", "assumed"),
    [
        ("Ux", "", None),
        ("p [m2/s2]", "", None),
        ("p", "scale = { p = 0.8 }", None),
        ("tau_x", "", "The unit of 'tau_x' is assumed to be m2/s2"),
        ("u [-]", "", "The unit of 'u [-]' is assumed to be m/s"),
        ("u,Cp", SPEED, "'Cp' is assumed to be a pressure coefficient"),
        ("Cp", SPEED, None),
        ("wind speed", "", "'wind speed' is assumed to be Umag"),
        ("wind speed", 'columns = { Umag = "wind speed" }', None),
    ],
)
def test_what_counts_as_assumed(in_duct, caplog, header, keys, assumed):
    in_duct(f"x,y,{header}\n1,0{',2' * len(header.split(','))}\n", keys)
    assert assumed in caplog.text if assumed else "is assumed" not in caplog.text


@pytest.mark.parametrize(
    ("header", "keys", "expected"),
    [
        ("u,v", "", {"Ux": [4]}),
        ("u [cm/s],v", "", {"Ux": [0.04]}),  # the file has gained a unit since
        ("u,v", "scale = { Ux = 3 }", {"Ux": [12]}),
        ("u,v", 'columns = { Ux = "v" }', {"Ux": [5]}),
        ("u,v", 'columns = { Uy = "u" }', {"Uy": [4]}),
        ("u,v", 'ignore = "u"\nread.Uy = { column = 4, unit = "cm/s" }', {"Uy": [0.05]}),
        ("u,v", "normalised = true\n[reference]\nspeed = 2\nlength = 1", {"Ux": [8]}),
    ],
)
def test_only_what_is_named_is_fitted_and_the_older_keys_overrule(in_duct, header, keys, expected):
    line = 'read.Ux = { column = "u", unit = "m/s" }\n'
    assert by_kind(in_duct(f"x,y,{header}\n1,0.2,4,5\n", PLACE + line + keys)) == expected


def test_a_file_that_no_longer_suits_its_lines_is_named(in_duct, caplog):
    keys = PLACE + 'read.Ux = { column = "u", unit = "cm/s" }'
    in_duct("x,y,u,v\n1,0.2,4,5\n", keys)
    assert 'Add read.Uy = { column = "v" }' in caplog.text
    with pytest.raises(InputError, match="is in mm/s, but in cm/s by read.Ux"):
        in_duct("x,y,u [mm/s]\n1,0.2,4\n", keys)
    with pytest.raises(InputError, match="has 0 columns 'u', which the study names"):
        in_duct("x,y,w\n1,0.2,4\n", keys)
    with pytest.raises(InputError, match="`read` has no key 'Uxx'"):
        in_duct("x,y,u\n1,0.2,4\n", keys.replace("Ux", "Uxx"))


def test_a_flag_whose_sense_was_guessed_is_written_down(duct, tmp_path, caplog):
    rows = "".join(f"{0.2 * n:.1f},0.2,{2 + n / 100},{int(n == 3)}\n" for n in range(1, 9))
    guessed = load(duct, tmp_path / "p.csv", "", "x,y,u,flag\n" + rows)
    assert 'read.invalid = { column = "flag", assumed = ["name"] }' in caplog.text
    other_way = load(duct, tmp_path / "p.csv", lines_of(guessed).replace("invalid", "valid"))
    assert (len(guessed.measured), other_way.measured.values.tolist()) == (7, [2.03])


def test_init_writes_any_heading_as_text_and_check_repeats_what_it_assumed(study):
    (study / "study.toml").unlink()
    odd = "ū (m/s)"
    (study / 'a"\\{b}.csv').write_text(f"y\t{odd}\tp\tsigma\n0.1\t0.86\t0.001\t0.004\n")
    said = cli("init", "case", "--observations", 'a"\\{b}.csv', "--density", 1.2, cwd=study)
    written = tomllib.loads((study / "study.toml").read_text())["observations"]
    assert (written["file"], written["density"]) == ('a"\\{b}.csv', 1.2)
    assert written["read"] == {
        "y": {"column": "y", "unit": "m"},
        "Ux": {"column": odd, "unit": "m/s", "assumed": ["name"]},
        "p": {"column": "p", "unit": "Pa", "assumed": ["unit"]},
        "sigma": {"column": "sigma"},
    }
    line = 'read.p = { column = "p", unit = "Pa", assumed = ["unit"] }'
    assert line in (study / "study.toml").read_text()
    assert line in said and line in cli("check", cwd=study)


@pytest.mark.parametrize("text", ['a"b', "a\\b", "it's\n[x]", "\x7f\x00\t\x9b\xa0", "µ ū 😀 #"])
def test_a_line_is_toml_whatever_the_heading(text):
    line = Declared(text, text, ["name"]).line("Ux")
    assert tomllib.loads(line)["read"]["Ux"] == {"column": text, "unit": text, "assumed": ["name"]}
