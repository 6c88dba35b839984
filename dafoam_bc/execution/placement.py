"""Choosing where members run, from how this process was started."""

import os
import shutil
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass

from dafoam_bc.errors import InputError
from dafoam_bc.execution.local import available_cores, local_pool
from dafoam_bc.execution.mpi import SMALL_JOB, launched_ranks, mpi_pool
from dafoam_bc.execution.signals import stopping


@dataclass(frozen=True)
class Placement:
    """The workers: `count` of them, behind `executor`."""

    executor: Executor
    count: int
    launcher: tuple[str, ...]
    """What comes before the solver's command to start one member on several ranks."""


@contextmanager
def placement(workers: int | None, ranks_per_member: int) -> Iterator[Placement | None]:
    """Start the workers: MPI's ranks if there are several, else `workers` local processes.

    Gives None on the MPI ranks that only serve, once they have done so.
    """
    stopping.clear()
    ranks = launched_ranks()
    if ranks > 1 and ranks_per_member > 1:
        raise InputError(
            "With execution.ranks_per_member, each member starts its own ranks. Start dafoam-bc "
            "without mpirun or srun, or use `dafoam-bc submit`."
        )
    if ranks > 1:
        with mpi_pool() as executor:
            yield Placement(executor, ranks - (ranks > SMALL_JOB), ()) if executor else None
        return
    tasks = os.environ.get("SLURM_NTASKS", "")
    steps = ranks_per_member > 1 and tasks.isdigit() and "SLURM_JOB_ID" in os.environ
    workers = workers or max(1, (int(tasks) if steps else available_cores()) // ranks_per_member)
    launcher = _launcher(ranks_per_member, steps)
    with local_pool(workers) as executor:
        yield Placement(executor, workers, launcher)


def _launcher(ranks: int, as_job_steps: bool) -> tuple[str, ...]:
    """Make the start of a command that runs one member on `ranks` ranks."""
    if ranks == 1:
        return ()
    if as_job_steps:
        return (
            "srun",
            "--exact",
            "--kill-on-bad-exit=1",
            f"--nodes=1-{ranks}",
            f"--ntasks={ranks}",
        )
    if not shutil.which("mpirun"):
        raise InputError(
            "execution.ranks_per_member needs mpirun, which is not on PATH. Install the MPI that "
            "OpenFOAM was built with (on Debian: openmpi-bin), or remove the key."
        )
    # As variables, which other MPIs ignore. Bound ranks of different members would share cores.
    open_mpi = (
        "OMPI_ALLOW_RUN_AS_ROOT=1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1",
        "OMPI_MCA_hwloc_base_binding_policy=none",
        "OMPI_MCA_rmaps_base_oversubscribe=1",
        "OMPI_MCA_odls_base_sigkill_timeout=0",
    )
    return ("env", *open_mpi, "mpirun", "-n", str(ranks))
