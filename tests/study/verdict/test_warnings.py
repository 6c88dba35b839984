import pytest

from benchmarks.common import edit
from dafoam_bc import Study


@pytest.mark.parametrize(
    ("probes", "old", "new", "codes"),
    [
        ("0.5,1.0,0.001\n0.5,1.1,0.001", "", "", {"unfitted"}),
        ("0.1,0.86,0.004", "members = 6", 'members = 6\nmethod = "enkf"', {"collapsed"}),
        (
            "0.1,0.3,0.001\n0.8,1.4,0.001",
            "",
            "",
            {"prior-too-narrow", "solver-error", "unconverged"},
        ),
        ("0.1,0.86,0.1", "[prior]", '[prior]\nknown = "nut.csv"', {"runaway"}),
        ("0,0,0.01", "", "", {"insensitive"}),
    ],
)
def test_each_kind_of_trouble_is_put_into_words(study, probes, old, new, codes):
    (study / "nut.csv").write_text("y,nut\n0.95,2e-5")
    (study / "probes.csv").write_text("y,Ux,sigma\n" + probes)
    edit(study / "study.toml", old, new)
    assert codes <= {
        warning["code"] for warning in Study.from_file(study / "study.toml").run()["warnings"]
    }
