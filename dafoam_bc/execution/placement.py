"""Choosing where members run, from how this process was started."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass

from dafoam_bc.errors import InputError
from dafoam_bc.execution.local import available_cores, local_pool
from dafoam_bc.execution.mpi import SMALL_JOB, in_interactive_step, launched_ranks, mpi_pool
from dafoam_bc.execution.signals import stopping
from dafoam_bc.execution.slurm import job_step
from dafoam_bc.foam.installation import Installation


@dataclass(frozen=True)
class Placement:
    """The workers: `count` of them, behind `executor`.

    Attributes:
        launcher: what comes before the solver's command to start one member on several ranks.
        by_core, cores: the workers for tasks that take one core, and their count. They are others
            only if a member takes several.
    """

    executor: Executor
    count: int
    launcher: tuple[str, ...]
    by_core: Executor
    cores: int


@contextmanager
def placement(
    workers: int | None, ranks_per_member: int, openfoam: Callable[[], Installation]
) -> Iterator[Placement | None]:
    """Start the workers: MPI's ranks if there are several, else `workers` local processes.

    Args:
        workers: None for as many as the cores, or a Slurm job's tasks, have room for.
        ranks_per_member: on which each solve runs.
        openfoam: finds the installation, if its `mpirun` is needed.

    Yields:
        The workers; or None on the MPI ranks that only serve, once they have done so.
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
            count = ranks - 1 if ranks > SMALL_JOB else ranks
            yield Placement(executor, count, (), executor, count) if executor else None
        return
    tasks = os.environ.get("SLURM_NTASKS", "")
    is_in_job = tasks.isdigit() and "SLURM_JOB_ID" in os.environ
    # An interactive step holds the job's cores itself.
    uses_steps = ranks_per_member > 1 and is_in_job and not in_interactive_step()
    room = int(tasks) if uses_steps else available_cores()
    workers = workers or max(1, room // ranks_per_member)
    if ranks_per_member == 1:
        with local_pool(workers) as executor:
            yield Placement(executor, workers, (), executor, workers)
        return
    launcher = job_step(ranks_per_member) if uses_steps else mpirun(ranks_per_member, openfoam())
    cores = min(workers * ranks_per_member, available_cores())
    with local_pool(workers) as executor, local_pool(cores) as by_core:
        yield Placement(executor, workers, launcher, by_core, cores)


def mpirun(ranks: int, foam: Installation) -> tuple[str, ...]:
    """Make the start of a command that runs one member on `ranks` ranks of this machine."""
    if not foam.mpirun:
        raise InputError(
            "execution.ranks_per_member needs mpirun, which is not on PATH, nor on OpenFOAM's. "
            "Install the MPI that OpenFOAM was built with (on Debian: openmpi-bin), or remove the "
            "key."
        )
    # As variables, which other MPIs ignore. Bound ranks of different members would share cores.
    open_mpi = (
        "OMPI_ALLOW_RUN_AS_ROOT=1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1",
        "OMPI_MCA_hwloc_base_binding_policy=none",
        "OMPI_MCA_rmaps_base_oversubscribe=1",
        "PRTE_MCA_hwloc_default_binding_policy=none",  # the same two, for Open MPI 5
        "PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe",
        "OMPI_MCA_odls_base_sigkill_timeout=0",
    )
    # By its bare name: given a path, Open MPI would look for the solver in that folder first.
    return ("env", *open_mpi, "mpirun", "-n", str(ranks))
