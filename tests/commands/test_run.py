"""Whole runs, on cases of several kinds."""

import re
import shutil
from functools import cache

import pytest

from benchmarks.common import edit
from benchmarks.examples import invert_example
from tests.helpers import CUBE, cli, coefficients, summary

PIPE = pytest.mark.xdist_group("pipe")


def test_spaces_colons_and_accents_in_paths_change_nothing(study, finished):
    odd = study / "l'été: run $(1)"
    odd.mkdir()
    for name in ("case", "probes.csv", "study.toml"):
        (study / name).rename(odd / name)
    cli("run", cwd=odd)
    assert (coefficients(odd) == coefficients(finished)).all()


def test_a_wedge_is_inverted(study, foam):
    """The channel's files, made into an annulus about the x axis."""
    case = study / "case"
    shutil.rmtree(case / "5000")
    shutil.rmtree(case / "constant/polyMesh")
    blocks = case / "system/blockMeshDict"
    corners = (CUBE + [0, 1, -0.5]) * [0.1, 1, 0.05]
    corners[:, 2] *= corners[:, 1]
    vertices = " ".join("({} {} {})".format(*corner) for corner in corners)
    blocks.write_text(
        re.sub(r"vertices.*?;", f"vertices ({vertices});", blocks.read_text(), flags=re.S)
    )
    edit(
        blocks,
        "sides      { type empty; faces ((0 3 2 1) (4 5 6 7)); }",
        "back { type wedge; faces ((0 3 2 1)); } front { type wedge; faces ((4 5 6 7)); }",
    )
    edit(case / "system/controlDict", "5000", "2000")
    for path in (case / "0").iterdir():
        edit(path, "sides        { type empty; }", "wedge { type wedge; }")
    (study / "probes.csv").write_text("y,Ux,sigma\n1.1,0.85,0.004\n1.8,1.07,0.004\n")
    cli("run", cwd=study, draws=False)
    assert summary(study)["misfit"]["posterior"] < summary(study)["misfit"]["baseline"] / 2


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """Gives the folder in which one has been inverted. Read it only."""

    @cache
    def inverted(name):
        folder = tmp_path_factory.mktemp(name) / "twin"
        invert_example(name, folder)
        return folder

    return inverted


@pytest.mark.parametrize(
    ("name", "corrected"),
    [
        pytest.param("pipeCyclic", ["Uy", "Uz", "p"], marks=PIPE),
        ("mixerVessel2D", ["Ux", "Uy", "p"]),
        pytest.param("wedgePipe", ["Ux"], marks=pytest.mark.slow),
    ],
)
def test_an_example_goes_from_init_to_a_fit_in_a_dozen_solves(name, corrected, example):
    """The cyclic pipe's error is in its swirl: its Ux is only 0.2% off, with little to gain.

    The misfit cannot fall far below the noise, and the wedge's starts at only 1.5 sigmas.
    """
    result = summary(example(name))
    assert result["misfit"]["posterior"] < min(result["misfit"]["baseline"] / 2, 1)
    left = {key: each["posterior"] / each["baseline"] for key, each in result["errors"].items()}
    assert max(left[key] for key in corrected) < 0.6
    assert left["Ux"] < 1
    assert result["solves"] <= 12


@PIPE
def test_an_ensemble_lowers_the_misfit_across_an_ami(example, tmp_path):
    without_run = shutil.ignore_patterns("run")
    study = shutil.copytree(example("pipeCyclic"), tmp_path / "study", ignore=without_run)
    small = {
        'method = "gauss-newton"': 'method = "enrml"',
        'kernel = "local"': 'kernel = "squared-exponential"',
        "mesh_error = 0.3": "",  # the truth is on the same mesh, and hardly differs
        "speed_sigma = 0.05": "speed_sigma = 0.001",
        "[inversion]": "[execution]\ntune = false\n[inversion]",
        "members = 200": "members = 5",
        "max_iterations = 10": "max_iterations = 1",
    }
    for old, new in small.items():
        edit(study / "study.toml", old, new)
    cli("run", cwd=study, draws=False)
    result = summary(study)
    assert result["misfit"]["posterior"] < 0.95 * result["misfit"]["baseline"]
