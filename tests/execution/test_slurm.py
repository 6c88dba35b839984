"""Against a real one-node Slurm, started here on loopback."""

import getpass
import os
import pty
import shlex
import shutil
import socket
import subprocess
import time
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import edit
from benchmarks.differences import Reference
from dafoam_bc.execution.slurm import job_step, seconds_of
from dafoam_bc.foam.log import STARTED
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.foam.solve.solver import SolveFailed, Solver
from dafoam_bc.unknowns.transfer.source import write_sources
from tests.helpers import (
    PROGRAM,
    append,
    cli,
    coefficients,
    linearising,
    summary,
    wait_until,
    wrapped_solver,
)
from tests.unknowns.transfer.made_up import made_up_source

pytestmark = pytest.mark.xdist_group("slurm")
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=100
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
MailProg=/bin/true
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=4000
PartitionName=main Nodes=ALL Default=YES
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, folder):
        self.env = {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            "OMPI_MCA_mpi_yield_when_idle": "1",
            "OMPI_MCA_hwloc_base_binding_policy": "none",
        }

    def __call__(self, *command):
        return subprocess.run(
            command, env=os.environ | self.env, capture_output=True, text=True
        ).stdout.strip()

    def submit(self, study, env=None):
        return cli("submit", cwd=study, env=self.env | (env or {})).split()[2].rstrip(".")

    def finish(self, study):
        wait_until(lambda: not self("squeue", "--noheader"), 400)
        assert "Finished after" in (study / "run/slurm.log").read_text(), (
            study / "run/slurm.log"
        ).read_text()


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    facts = {
        "host": socket.gethostname().split(".")[0],
        "user": getpass.getuser(),
        "ports": [free_port(), free_port()],
    }
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **facts))
    (folder / "spool").mkdir()
    cluster = Cluster(folder)
    with (folder / "log").open("w") as log:
        daemons = [
            subprocess.Popen(
                [f"/usr/sbin/{name}", "-D"], env=os.environ | cluster.env, stdout=log, stderr=log
            )
            for name in ("slurmctld", "slurmd")
        ]
    try:
        wait_until(lambda: cluster("sinfo", "--noheader", "--format=%t") == "idle", 60)
        yield cluster
    finally:
        cluster("scancel", "--partition=main")
        for daemon in daemons:
            daemon.terminate()
            daemon.wait(60)


# The job that requeues also has mpirun.
@pytest.mark.parametrize(
    "launcher", [pytest.param('"mpirun"', marks=pytest.mark.slow), '"srun"\nmpi = "pmix"']
)
def test_a_job_in_an_oddly_named_folder_gives_one_workers_result(slurm, study, finished, launcher):
    odd = study / "a \"b\" 'c' $(touch gotcha) %j #d"
    odd.mkdir()
    for name in ("case", "probes.csv", "study.toml"):
        (study / name).rename(odd / name)
    append(
        odd / "study.toml",
        f'[slurm]\ntasks = 2\ntime = "10"\npartition = "main"\nlauncher = {launcher}',
    )
    slurm.submit(odd)
    slurm.finish(odd)
    assert summary(odd)["workers"] == 2
    assert (coefficients(odd) == coefficients(finished)).all()
    assert not list(study.rglob("gotcha"))


@pytest.mark.slow
def test_near_its_time_limit_a_job_stops_cleanly_and_requeues(slurm, study, finished):
    append(study / "study.toml", '[slurm]\ntasks = 2\ntime = "0:36"\nrequeue = 3')
    job = slurm.submit(
        study, wrapped_solver(study, '[ $n -le 9 ] || [ -n "$SLURM_RESTART_COUNT" ] || sleep 600')
    )

    wait_until(lambda: "BeginTime" in slurm("squeue", "--noheader", "--format=%r"))
    time.sleep(3)  # Slurm holds a requeued job for two minutes; its old credential needs only this
    slurm("scontrol", "update", f"job={job}", "StartTime=now")
    slurm.finish(study)
    assert "\x1b" not in (study / "run/slurm.log").read_text()
    assert "Stopped at its time limit" in (study / "run/slurm.log").read_text()
    assert (coefficients(study) == coefficients(finished)).all()


@pytest.mark.slow
def test_members_on_several_ranks_run_as_job_steps(slurm, study, finished):
    (study / "study.toml").write_text(
        (study / "study.toml").read_text().replace("= 6", "= 3").replace("s = 2", "s = 1")
    )
    append(
        study / "study.toml",
        '[execution]\nranks_per_member = 2\ntune = false\n[slurm]\ntasks = 2\nmpi = "pmix"',
    )
    slurm.submit(study, wrapped_solver(study, f"echo $SLURM_STEP_ID >> {study}/steps"))
    slurm.finish(study)
    assert summary(study)["failed_solves"] == 0
    assert len(set((study / "steps").read_text().split())) == summary(study)["solves"] - 1


def test_gauss_newton_asks_for_one_members_ranks_and_runs_with_the_iterative_solver(slurm, study):
    append(
        linearising(study) / "study.toml",
        '[execution]\nranks_per_member = 2\n[slurm]\nmpi = "pmix"',
    )
    assert "#SBATCH --ntasks=2\n" in cli("submit", "--dry-run", cwd=study)
    edit(study / "study.toml", "[inversion]", '[inversion]\nlinear_solver = "iterative"')
    append(study / "study.toml", "tasks = 2")
    slurm.submit(study)
    slurm.finish(study)
    assert "equations iteratively" in (study / "run/slurm.log").read_text()
    assert (summary(study)["converged"], summary(study)["failed_solves"]) == (True, 0)
    assert summary(study)["misfit"]["posterior"] < 1


@pytest.mark.slow
def test_members_share_the_jobs_memory_and_are_not_timed_while_they_wait(slurm, study):
    """Three workers, with room for two: the first two wait for each other, and the third queues."""
    edit(study / "study.toml", "members = 6\nmax_iterations = 2", "members = 3\nmax_iterations = 1")
    append(
        study / "study.toml",
        "[execution]\nranks_per_member = 2\nworkers = 3\ntune = false\n"
        '[slurm]\ntasks = 4\nmpi = "pmix"\noptions = ["--mem=1G"]',
    )
    together = f"""case $PWD in */members/*) [ $SLURM_STEP_ID -ge 1 ] && for i in $(seq 100); do
        [ $(squeue --noheader --steps --format=%j | grep -c '^sh') -ge 2 ] && touch {study}/together
        [ -e {study}/together ] && break; sleep 0.1; done;; esac"""
    slurm.submit(study, wrapped_solver(study, together))
    slurm.finish(study)
    assert (study / "together").exists() and summary(study)["failed_solves"] == 0


def test_a_campaign_asks_for_a_task_for_each_case_and_runs_them_as_steps(slurm, study):
    """Each case has two ranks of the job's four."""
    text = (linearising(study) / "study.toml").read_text()
    (study / "other.toml").write_text(text.replace('file = "probes.csv"', ""))
    cli("campaign", "study.toml", "other.toml", cwd=study)
    assert "#SBATCH --ntasks=2\n" in cli("submit", "--dry-run", "campaign.toml", cwd=study)
    append(
        study / "campaign.toml",
        '[execution]\nranks_per_member = 2\ntune = false\n[slurm]\nmpi = "pmix"',
    )
    env = slurm.env | wrapped_solver(study, f"echo $SLURM_STEP_NUM_TASKS >> {study}/steps")
    assert "campaign/slurm.log" in cli("submit", "campaign.toml", cwd=study, env=env)
    assert "#SBATCH --ntasks=4\n" in (study / "campaign/job.sh").read_text()
    wait_until(lambda: not slurm("squeue", "--noheader"), 400)
    log = (study / "campaign/slurm.log").read_text()
    assert "Finished: " in log and "[other]" in log, log
    assert set((study / "steps").read_text().split()) == {"2"}


def test_a_step_is_timed_only_once_it_has_started(channel, tmp_path):
    reference = Reference(channel, tmp_path / "frozen", tolerance=1.0)
    options = replace(reference._options, hang_seconds=1.5)
    for number, script in enumerate(['sleep 3; echo "{}"; exec "$@"', 'echo "{}"; sleep 30']):
        launcher = ("sh", "-c", script.format(STARTED), "sh")
        solver = Solver(reference.frozen, channel.foam, lambda flow: np.zeros(1), launcher)
        (member := tmp_path / str(number)).mkdir()
        with pytest.raises(SolveFailed, match="stalled") if number else nullcontext():
            solver.solve(member, MemberInputs(reference.nut), reference.frozen.read_flow(), options)


@pytest.mark.parametrize(("version", "flag"), [("20.11.2", "--exclusive"), ("20.11.3", "--exact")])
def test_an_old_slurm_gets_the_flag_that_it_knows(tmp_path, monkeypatch, version, flag):
    (tmp_path / "srun").write_text(f"#!/bin/sh\necho slurm {version}")
    (tmp_path / "srun").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert job_step(2)[1] == flag


def test_the_shell_of_an_interactive_step_uses_the_local_pool(slurm, study):
    command = f"[ $SLURM_PROCID != 0 ] || {shlex.join(PROGRAM)} check > log 2>&1; true"
    ours, theirs = pty.openpty()
    terminal = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    srun = ["srun", "-n", "2", "--pty", "bash", "-c", command]
    subprocess.run(srun, cwd=study, env=os.environ | slurm.env, timeout=120, **terminal)
    os.close(ours), os.close(theirs)
    assert "ready to run" in (study / "log").read_text()


def test_an_image_is_shown_all_that_the_study_uses(study, tmp_path_factory):
    truth, data, way = (tmp_path_factory.mktemp(name) for name in ("truth", "a,b:c", "way"))
    shutil.copytree(study / "case", truth / "case")
    (study / "probes.csv").rename(data / "probes.csv")
    (study / "probes.csv").symlink_to(data / "probes.csv")
    (way / "link").symlink_to(study)
    append(
        study / "study.toml",
        f'[validation]\ntruth_case = "{truth}/case"\n[slurm]\nimage = "i.sif"\n'
        '[execution]\nscratch = "$TMPDIR/a $(b)"',
    )
    script = cli("submit", "--dry-run", way / "link/study.toml", cwd=way)
    line = next(line for line in script.split("\n") if "apptainer" in line)
    shell = f"TMPDIR=/local; printf '%s\\n' {line}"
    words = subprocess.check_output(["bash", "-c", shell], text=True).split("\n")
    assert set(words) >= {
        f"--bind={study}",
        f"--bind={truth}/case",
        f'--mount=type=bind,"source={data}","destination={data}"',
        "--bind=/local/a $(b)",
        f"{study}/study.toml",
    }


def test_a_container_sees_the_sources(study, tmp_path_factory):
    run, sent = tmp_path_factory.mktemp("run"), tmp_path_factory.mktemp("sent")
    for folder in (run, sent):
        write_sources(folder / "correction.npz", [made_up_source()])
    sources = f'[transfer]\nruns = ["{run}", "{sent}/correction.npz"]'
    append(study / "study.toml", f'{sources}\n[slurm]\nimage = "i.sif"')
    script = cli("submit", "--dry-run", cwd=study)
    assert f"--bind={run} " in script and f"--bind={sent} " in script


def test_slurms_refusal_is_passed_on(slurm, study):
    append(study / "study.toml", '[slurm]\npartition = "absent"')
    assert "nvalid partition" in cli("submit", cwd=study, code=2, env=slurm.env)


def test_a_dry_run_writes_nothing_and_keeps_values_as_text(study):
    append(
        study / "study.toml",
        '[slurm]\naccount = "a b; $(x)"\nmodules = ["foam/1; rm x"]\n'
        'image = "my image.sif"\ntasks = 4',
    )
    script = cli("submit", "--dry-run", cwd=study)
    assert '#SBATCH --account="a b; $(x)"\n' in script
    assert "module load 'foam/1; rm x'" in script
    assert f"apptainer exec --bind={study} " in script
    assert f"'{study}/my image.sif' dafoam-bc run" in script
    assert not (study / "run").exists()
    append(study / "study.toml", 'partition = "a\\nrm x"')
    assert "cannot stand in a batch script" in cli("submit", "--dry-run", cwd=study, code=2)


def test_time_limits_are_read_as_slurm_reads_them():
    limits = ["90", "1:30", "02:00:05", "1-12", "1-0:30", "2-01:02:03"]
    assert [seconds_of(limit) for limit in limits] == [5400, 90, 7205, 129600, 88200, 176523]
