"""The channel at several speeds. One file has the probes of all that are measured."""

import shutil

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc.commands.demo import BUNDLED
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.study.self_test import channel_velocity
from tests.helpers import cli

SPEEDS = {"slow": 1.0, "medium": 1.5, "fast": 2.0}
MEASURED = ("slow", "fast")
HEIGHTS = (0.03, 0.1, 0.4, 0.8)
STUDY = """\
case = "{case}"
output = "run"
prior = {{ kernel = "local", sigma = 0.5, common_sigma = 0.25 }}
inflow = {{ speed_sigma = 0.002 }}
discrepancy = {{ sigma = 0.05 }}
execution = {{ tune = false }}
points = [{{ file = "../places.csv", exceeds = 1.2 }}]
maps = [{{ name = "plan", point = [0, 0, 0], normal = [0, 0, 1], exceeds = 1.2 }}]
quantities = [
    {{ name = "=drag", kind = "force", patch = "wall", direction = [1, 0, 0], speed = {speed}, area = 1.0 }},
]
{observations}

[inversion]
method = "gauss-newton"
members = 40
learn_scales = true
"""  # noqa: E501
WINDS = {"slow": (0.5, 6, 2, 8), "medium": (0.2, 5, 1.8, 9), "fast": (0.3, 7, 2.2, 10)}
"""Each one's weight, scale, shape and own speed."""


@pytest.fixture(scope="session")
def solved_channels(foam, tmp_path_factory):
    folder = tmp_path_factory.mktemp("channels")
    for name, speed in SPEEDS.items():
        case = shutil.copytree(BUNDLED / "channel/case", folder / name)
        edit(case / "constant/fvOptions", "(1 0 0)", f"({speed} 0 0)")
        foam.run(["blockMesh"], case, case)
        foam.run(["simpleFoam"], case, case)
    return folder


def true_speeds(cases, name, heights):
    """Those of the exact flow for a nut that is 1.3 to 2.3 times the case's."""
    case = Case(cases / name, cases / name, find_openfoam())
    y = case.mesh.centres[:, 1]
    exact = channel_velocity(case.mesh, case.viscosity, case.values("nut") * (1.3 + y))
    return SPEEDS[name] * np.interp(heights, y, exact)


def probes_of(cases, *names):
    rows = [
        f"{SPEEDS[name]},{y},{u:.4f},{SPEEDS[name] * 0.004}\n"
        for name in names
        for y, u in zip(HEIGHTS, true_speeds(cases, name, HEIGHTS), strict=True)
    ]
    return "bulk,y,Ux,sigma\n" + "".join(rows)


def write_studies(folder, cases):
    (folder / "probes.csv").write_text(probes_of(cases, *MEASURED))
    (folder / "places.csv").write_text('name,y\n"<b>door</b>",0.05\n=roof,0.9\n')
    for name, speed in SPEEDS.items():
        observations = f'observations = {{ file = "../probes.csv", where = {{ bulk = {speed} }} }}'
        (folder / name).mkdir()
        (folder / name / "study.toml").write_text(
            STUDY.format(
                case=cases / name, speed=speed, observations=observations * (name in MEASURED)
            )
        )
    return folder


def join(folder, *names):
    """Write a campaign of these studies, with their x and their winds."""
    (folder / "campaign.toml").unlink(missing_ok=True)
    cli("campaign", *names, cwd=folder)
    for name in names:
        line = f'study = "{name}/study.toml"\n'
        keys = "x = {}\nweight = {}\nweibull = [{}, {}]\nspeed = {}\n".format(
            SPEEDS[name], *WINDS[name]
        )
        edit(folder / "campaign.toml", line, line + keys)
    return folder


@pytest.fixture
def studies(solved_channels, tmp_path):
    return write_studies(tmp_path, solved_channels)


@pytest.fixture(scope="session")
def campaign(solved_channels, tmp_path_factory):
    """A folder with all three, run on one worker into `campaign`; and the output. Read it only."""
    folder = join(write_studies(tmp_path_factory.mktemp("campaign"), solved_channels), *SPEEDS)
    with (folder / "campaign.toml").open("a") as stream:
        stream.write("\n[execution]\nworkers = 1\n")
    return folder, cli("check", cwd=folder) + cli("run", "campaign.toml", cwd=folder)
