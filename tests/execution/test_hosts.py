"""One study on two hosts: namespaces with a name and a network each, joined by a cable."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from tests.helpers import (
    PROGRAM,
    SET_UP,
    cli,
    coefficients,
    launches,
    processes_in,
    solved,
    summary,
    wait_until,
    wrapped_solver,
)

pytestmark = pytest.mark.xdist_group("hosts")
ADDRESSES = {"near": "192.0.2.1", "far": "192.0.2.2"}
NAMESPACES = ["--net", "--uts"]
AS_USER = bool(os.getuid())


class Hosts:
    """Each lives as long as a process that only waits, so nothing outlasts the test."""

    def __init__(self, folder):
        self.folder, self.keepers, self.jobs = folder, {}, []

    def on(self, host):
        user = ["--user", "--preserve-credentials"] * AS_USER
        return ["nsenter", f"--target={self.keepers[host].pid}", *user, *NAMESPACES]

    def do(self, host, script):
        subprocess.run([*self.on(host), "sh", "-ec", script], check=True)

    def boot(self):
        for name in ADDRESSES:
            way_in = self.on("near") if self.keepers else []
            user = ["--map-root-user"] * (AS_USER and not way_in)
            self.keepers[name] = keeper = subprocess.Popen(
                [*way_in, "unshare", *user, *NAMESPACES, "sh", "-c", "echo; exec cat"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            assert keeper.stdout.readline(), "network namespaces cannot be made here"
        self.do("near", f"ip link add cable type veth peer name cable netns {keeper.pid}")
        for name, address in ADDRESSES.items():
            self.do(name, f"hostname {name}; ip address add {address}/30 dev cable")
            self.do(name, "ip link set lo up; ip link set cable up")
        # In place of ssh, which would not notice a dead host either.
        agent = self.folder / "agent"
        agent.write_text(f'#!/bin/sh\nshift\n{" ".join(self.on("far"))} sh -c "$*" || sleep 300\n')
        agent.chmod(0o755)

    def run(self, env):
        options = {
            "plm_rsh_agent": self.folder / "agent",
            "btl": "self,tcp",
            "btl_tcp_if_include": "cable",
            "oob_tcp_if_include": "cable",
            "mpi_yield_when_idle": 1,
        }
        mpirun = [
            "mpirun",
            "--allow-run-as-root",
            "--bind-to",
            "none",
            "-x",
            "PATH",
            "-x",
            "PYTHONPATH",
        ]
        self.jobs.append(
            subprocess.Popen(
                [
                    *self.on("near"),
                    *mpirun,
                    "--host",
                    ",".join(ADDRESSES.values()),
                    *PROGRAM,
                    "run",
                ],
                cwd=self.folder,
                env=os.environ | env | {f"OMPI_MCA_{k}": str(v) for k, v in options.items()},
                stdout=(self.folder / "log").open("w"),
                stderr=subprocess.STDOUT,
            )
        )
        return self.jobs[-1]

    def kill_all_on(self, host):
        """Every process in that namespace was started by this test."""
        keeper = self.keepers[host].pid
        network = Path(f"/proc/{keeper}/ns/net").readlink()
        for link in Path("/proc").glob("[0-9]*/ns/net"):
            try:
                if link.readlink() == network and int(link.parts[2]) != keeper:
                    os.kill(int(link.parts[2]), signal.SIGKILL)
            except OSError:
                continue


@pytest.fixture
def hosts(study):
    found = Hosts(study)
    try:
        found.boot()
        yield found
        for name in ADDRESSES:
            found.kill_all_on(name)
    finally:
        for process in (*found.jobs, *found.keepers.values()):
            process.kill()
            process.wait()


@pytest.mark.parametrize(
    ("cable_first", "message"),
    [
        pytest.param(False, "lost communication", marks=pytest.mark.slow),
        (True, "from far for 7 s, so it is taken as lost"),
    ],
)
def test_a_host_that_dies_ends_the_run_which_resumes_to_the_same_result(
    hosts, study, finished, cable_first, message
):
    (study / "site").mkdir()
    (study / "site/sitecustomize.py").write_text(
        "from dafoam_bc.execution import heartbeat\nheartbeat.BEAT_SECONDS = 0.3"
    )
    script = f"hostname >> {study}/hosts\n"
    script += f'[ $n -le {SET_UP + 3} -o -e {study}/mended -o "$(hostname)" = near ] || exec yes'
    env = wrapped_solver(study, script) | {"PYTHONPATH": str(study / "site")}
    job = hosts.run(env)
    wait_until(lambda: solved(study) >= 4 or job.poll() is not None)
    if cable_first:  # as when the power fails: no connection is ever closed
        hosts.do("far", "ip link set cable down")
    hosts.kill_all_on("far")
    assert job.wait(60) != 0
    log = (study / "log").read_text()
    assert message in log and "Traceback" not in log
    assert set((study / "hosts").read_text().split()) == set(ADDRESSES)
    wait_until(lambda: not processes_in(study / "run"), 20)
    wait_until(lambda: "resume" in cli("status", "run", cwd=study), 20)  # once rank 0 has gone

    hosts.do("far", "ip link set cable up")
    (study / "mended").touch()
    assert hosts.run(env).wait(300) == 0, (study / "log").read_text()
    assert (coefficients(study) == coefficients(finished)).all()
    assert launches(study) <= summary(finished)["solves"] + 2
