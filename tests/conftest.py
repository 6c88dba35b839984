import os

import pytest
from threadpoolctl import threadpool_limits

from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from tests.helpers import channel_study, cli


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    """A cache of our own, shared by the test processes, and one BLAS thread for each."""
    base = tmp_path_factory.getbasetemp()
    os.environ["XDG_CACHE_HOME"] = str(
        (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    )
    os.environ |= {"OMPI_MCA_oob_tcp_if_include": "lo", "OMPI_MCA_btl": "self,vader"}  # no network
    os.environ |= {"OMPI_MCA_mpi_yield_when_idle": "1"}  # waiting ranks leave the cores to others
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # else every command compiles the package
    threadpool_limits(1)


@pytest.fixture(scope="session")
def foam():
    return find_openfoam()


@pytest.fixture(scope="session")
def channel_cases(foam):
    return solved_cases("channel", foam)


@pytest.fixture(scope="session")
def channel(channel_cases, foam, tmp_path_factory):
    return Case.stage(channel_cases / "case", tmp_path_factory.mktemp("channel"), foam)


@pytest.fixture(scope="session")
def hills(foam, tmp_path_factory):
    return Case.stage(solved_cases("hills", foam) / "case", tmp_path_factory.mktemp("hills"), foam)


@pytest.fixture
def study(channel_cases, tmp_path):
    """A folder with a solved channel, its probes and a small study."""
    return channel_study(channel_cases, tmp_path)


@pytest.fixture(scope="session")
def finished(channel_cases, tmp_path_factory):
    """That study, run on one worker. Read it only."""
    folder = channel_study(
        channel_cases, tmp_path_factory.mktemp("finished"), "[execution]\nworkers = 1"
    )
    cli("run", cwd=folder)
    return folder


@pytest.fixture(scope="session")
def step(tmp_path_factory):
    """The step demo, run into `run`, and what it printed. Read it only."""
    folder = tmp_path_factory.mktemp("step")
    return folder, cli("demo", "step", "--output", "run", cwd=folder)


@pytest.fixture(scope="session")
def step_case(foam):
    path = solved_cases("step", foam) / "case"
    return Case(path, path, foam)
