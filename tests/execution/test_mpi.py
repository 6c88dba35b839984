import pytest

from dafoam_bc.foam.case.case import Case
from tests.helpers import MPIRUN, append, cli, coefficients, summary, wrapped_solver


@pytest.mark.parametrize("ranks", [2, 3])
def test_every_rank_solves_and_the_result_is_one_workers(study, finished, ranks):
    env = wrapped_solver(study, f"echo $PPID >> {study}/parents")
    output = cli("run", cwd=study, before=[*MPIRUN, str(ranks)], env=env)
    assert output.count("Finished after") == 1
    assert (coefficients(study) == coefficients(finished)).all()
    assert len(set((study / "parents").read_text().split())) == ranks


def test_several_ranks_without_mpi4py_refuse_rather_than_run_copies(study):
    (study / "hidden").mkdir()
    (study / "hidden/mpi4py.py").write_text("raise ImportError('not installed')")
    output = cli(
        "run", cwd=study, code=2, before=[*MPIRUN, "2"], env={"PYTHONPATH": str(study / "hidden")}
    )
    assert output.count("pip install mpi4py") == 1
    assert not (study / "run").exists()


def test_an_error_on_a_worker_rank_ends_the_job_with_its_message(study):
    append(study / "study.toml", '[execution]\nscratch = "disk$OMPI_COMM_WORLD_RANK"')
    (study / "disk0").mkdir()
    assert "disk1 is no folder" in cli("run", cwd=study, code=1, before=[*MPIRUN, "2"])


def test_bad_input_under_mpirun_exits_with_two(study):
    append(study / "probes.csv", "9,1,0.01")
    assert cli("run", cwd=study, code=2, before=[*MPIRUN, "2"]).count("outside the mesh") == 1


def test_members_on_two_ranks_each_agree_with_serial_ones(study, finished, foam):
    append(study / "study.toml", "[execution]\nranks_per_member = 2")
    env = wrapped_solver(study, f'echo "$@" >> {study}/arguments')
    cli(
        "run", cwd=study, env=env | {"OMPI_MCA_mpi_yield_when_idle": "1"}
    )  # other tests share the cores
    assert (study / "arguments").read_text().count("-parallel") == 2 * (
        summary(study)["solves"] - 1
    )
    assert coefficients(study) == pytest.approx(coefficients(finished), abs=0.15)
    split, whole = (Case(folder / "run/posterior", folder, foam) for folder in (study, finished))
    assert split.values("U") == pytest.approx(whole.values("U"), abs=3e-3)
