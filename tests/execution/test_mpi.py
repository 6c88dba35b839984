import shutil
from pathlib import Path

import pytest

from dafoam_bc.foam.case.case import Case
from tests.helpers import MPIRUN, append, cli, coefficients, summary, wrapped_solver

MPICH = ["mpirun.mpich", "-host", "localhost", "-n"]


@pytest.fixture(params=["Open MPI", "MPICH"])
def mpirun(request, monkeypatch, tmp_path_factory):
    if request.param == "Open MPI":
        return MPIRUN
    folder = tmp_path_factory.mktemp("lib")
    (folder / "libmpi.so.12").symlink_to(next(Path("/usr/lib").glob("*/libmpich.so.12")))
    monkeypatch.setenv("LD_LIBRARY_PATH", str(folder))
    monkeypatch.setenv("MPI4PY_MPIABI", "mpich")
    monkeypatch.setenv("UCX_TLS", "self,sm")  # no network
    return MPICH


def test_a_launcher_that_does_not_match_the_library_is_refused_with_the_cure(study):
    assert "as libmpi.so.12" in cli("run", cwd=study, code=2, before=[*MPICH, "2"])


@pytest.mark.parametrize(("mpirun", "ranks"), [("Open MPI", 3), ("MPICH", 2)], indirect=["mpirun"])
def test_every_rank_solves_and_the_result_is_one_workers(study, finished, mpirun, ranks):
    env = wrapped_solver(study, f"echo $PPID >> {study}/parents")
    output = cli("run", cwd=study, before=[*mpirun, str(ranks)], env=env)
    assert output.count("Finished after") == 1
    assert (coefficients(study) == coefficients(finished)).all()
    assert len(set((study / "parents").read_text().split())) == ranks


def test_several_ranks_without_mpi4py_refuse_rather_than_run_copies(study, mpirun):
    (study / "hidden").mkdir()
    (study / "hidden/mpi4py.py").write_text("raise ImportError('not installed')")
    output = cli(
        "run", cwd=study, code=2, before=[*mpirun, "2"], env={"PYTHONPATH": str(study / "hidden")}
    )
    assert output.count("pip install mpi4py") == (
        1 if mpirun is MPIRUN else 2
    )  # MPICH ends neither
    assert not (study / "run").exists()


def test_an_error_on_a_worker_rank_ends_the_job_with_its_message(study, mpirun):
    rank = "OMPI_COMM_WORLD_RANK" if mpirun is MPIRUN else "PMI_RANK"
    append(study / "study.toml", f'[execution]\nscratch = "disk${rank}"')
    (study / "disk0").mkdir()
    assert "disk1 is no folder" in cli("run", cwd=study, code=1, before=[*mpirun, "2"])


def test_bad_input_under_mpirun_exits_with_two(study, mpirun):
    append(study / "probes.csv", "9,1,0.01")
    assert cli("run", cwd=study, code=2, before=[*mpirun, "2"]).count("outside the mesh") == 1


def test_members_on_two_ranks_each_agree_with_serial_ones(study, finished, foam):
    append(study / "study.toml", "[execution]\nranks_per_member = 2")
    env = wrapped_solver(study, f'echo "$@" >> {study}/arguments')
    cli("run", cwd=study, env=env, draws=False)  # other tests share the cores
    assert (study / "arguments").read_text().count("-parallel") == 2 * (
        summary(study)["solves"] - 1
    )
    assert coefficients(study) == pytest.approx(coefficients(finished), abs=0.15)
    split, whole = (Case(folder / "run/posterior", folder, foam) for folder in (study, finished))
    assert split.values("U") == pytest.approx(whole.values("U"), abs=3e-3)


def test_a_members_mpirun_may_be_known_only_to_openfoam_and_binds_no_rank(study):
    (study / "bare").mkdir()
    for name in ("bash", "env"):
        (study / "bare" / name).symlink_to(shutil.which(name))
    env = wrapped_solver(study, f"env | grep -i _policy >> {study}/variables")
    (study / "bashrc").write_text(f"export PATH={env['PATH']}")
    append(study / "study.toml", '[execution]\nranks_per_member = 2\n[openfoam]\nbashrc = "bashrc"')
    cli("check", cwd=study, env={"PATH": str(study / "bare")})
    assert set((study / "variables").read_text().split()) >= {
        "OMPI_MCA_hwloc_base_binding_policy=none",
        "PRTE_MCA_hwloc_default_binding_policy=none",
        "PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe",
    }
