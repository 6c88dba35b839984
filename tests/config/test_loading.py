import pytest

from benchmarks.common import edit
from benchmarks.examples import checksum
from dafoam_bc import InputError, Study
from dafoam_bc.config.loading import load_settings


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"case"', '"kase"', "kase is not an OpenFOAM case"),
        ("probes.csv", "absent.csv", "absent.csv cannot be read"),
        ("members", "membres", "unknown key 'inversion.membres'. Did you mean 'members'"),
        ("sigma = 0.4", "members = 4", "It belongs under \\[inversion\\]"),
        ("members = 6", "members = 1", "'inversion.members' is 1"),
        ("members = 6", 'method = "kalman"', "'enrml', 'esmda', 'enkf' or 'gauss-newton'"),
        ("members = 6", "solved_samples = 3", "enrml solves all its members"),
        ("members = 6", 'method = "gauss-newton"\nsolved_samples = 51', "more than `members`"),
        ("sigma = 0.4", "sigma = nan", "'prior.sigma' is nan"),
        ("sigma = 0.4", "sigma = 0,4", "not valid TOML.*line 5"),
        ('"run"', '"case/run"', "inside the case"),
        ('"run"', '"."', "already holds files"),
        (
            "[inversion]",
            "drop_outside = true\nconstants = { x = 7 }\n[inversion]",
            "outside the mesh",
        ),
        ("[inversion]", "scale = { Y = 1 }\n[inversion]", "Did you mean 'y'"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_left_behind(study, old, new, words):
    edit(study / "study.toml", old, new)
    before = checksum(study)
    with pytest.raises(InputError, match=words):
        Study.from_file(study / "study.toml").run()
    assert checksum(study) == before


def test_a_study_in_a_code_page_is_read_with_a_warning(study, caplog):
    path = study / "study.toml"
    text = path.read_text() + "[[quantities]]\nname = 'Débit'\nkind = 'flow-rate'"
    for encoding in ("utf-8", "utf-16", "cp1252"):
        path.write_text(text, encoding=encoding)
        assert load_settings(path).quantities[0].name == "Débit"
        assert ("is not in UTF-8" in caplog.text) == (encoding == "cp1252")
