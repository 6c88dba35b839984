import math

import pytest

from dafoam_bc.execution import cgroups

JOB = "system.slice/slurmstepd.scope/job_7"


@pytest.mark.parametrize(
    ("own", "files", "memory", "cores"),
    [
        ("0::/", {"memory.max": "max", "cpu.max": "max 100000"}, math.inf, math.inf),
        ("0::/unseen", {"memory.max": "900", "cpu.max": "150000 100000"}, 900, 1.5),
        (
            f"0::/{JOB}/step_0",
            {f"{JOB}/memory.max": "500", f"{JOB}/step_0/memory.max": "max", "memory.max": "900"},
            500,
            math.inf,
        ),
        (
            "4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": "300",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "1000",
                "cpu,cpuacct/slurm/cpu.cfs_quota_us": "4000",
                "cpu,cpuacct/slurm/cpu.cfs_period_us": "1000",
            },
            300,
            4,
        ),
    ],
    ids=["none", "container", "job", "first layout"],
)
def test_the_least_limit_on_the_way_to_the_root_counts(
    tmp_path, monkeypatch, own, files, memory, cores
):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_OWN_GROUPS", tmp_path / "own")
    assert (cgroups.memory_limit(), cgroups.core_limit()) == (memory, cores)
