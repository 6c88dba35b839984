"""Opening a study's run folder, and the workers that solve in it."""

import errno
import logging
import math
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from dafoam_bc.config.running import ExecutionSettings, FoamSettings
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import Faults, InputError, RunError
from dafoam_bc.execution.local import available_memory
from dafoam_bc.execution.placement import Placement, placement
from dafoam_bc.execution.signals import interruptible
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.foam.solve.force import prove_force
from dafoam_bc.foam.solve.freezing import freeze
from dafoam_bc.forward.ledger import Ledger
from dafoam_bc.forward.plans import LinearPlan, plan
from dafoam_bc.forward.pool import Progress, SolverPool
from dafoam_bc.forward.worker import WorkerSetup
from dafoam_bc.linear_flow.memory import Size
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.observations.operator import Operator
from dafoam_bc.store.campaign import is_campaign
from dafoam_bc.store.folder import MARKER, RunFolder
from dafoam_bc.store.inputs import Inputs, adopt, described, inputs_of

OTHER_BYTES_A_CELL = 5000
"""What a run that linearises holds beside that: the mesh, the prior and the results."""
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workspace:
    """A study with its run folder, which is locked, and known to be for these `inputs`."""

    settings: Settings
    folder: RunFolder
    inputs: Inputs


@contextmanager
def open_workspace(
    settings: Settings, restart: bool = False, with_observations: bool = True
) -> Iterator[Workspace]:
    """Lock the run folder and tidy it, or refuse it. With `restart`, discard what it holds."""
    folder = RunFolder(settings.output)
    faults = Faults()
    with faults.gather():
        folder.check_place(*settings.cases)
    if is_campaign(folder):
        faults.append(f"{folder.path} holds a campaign. Give the study another `output`.")
    inputs = inputs_of(settings, faults, with_observations)
    if with_observations:
        described(settings.validation, faults, ("truth_case",))
    faults.raise_any()
    is_new = not folder.path.exists()
    # One BLAS thread, because the last digits of a sum depend on how it was split.
    with folder.locked(), threadpool_limits(1):
        folder.tidy()
        if restart:
            folder.clear()
        adopt(folder, settings, inputs)
        try:
            yield Workspace(settings, folder, inputs)
        except InputError:
            # Bad input leaves no folder behind, unless it holds a solve worth keeping.
            if is_new and not folder.started and not folder.built("case"):
                folder.clear()
                folder.clear(MARKER)
                if not any(folder.path.iterdir()):
                    folder.path.rmdir()
            raise


@contextmanager
def open_with_workers(
    settings: Settings,
    restart: bool = False,
    stop_after: float | None = None,
    with_observations: bool = True,
) -> Iterator[tuple[Workspace, Placement] | None]:
    """Start the workers, then take over signals, then open the workspace.

    MPI ranks other than the first serve until that one is done, and then get None.
    """
    with started_workers(settings.execution, settings.openfoam, stop_after) as workers:
        if workers is None:
            yield None
            return
        with open_workspace(settings, restart, with_observations) as workspace:
            yield workspace, workers


@contextmanager
def started_workers(
    execution: ExecutionSettings, own: FoamSettings, stop_after: float | None
) -> Iterator[Placement | None]:
    """The first two of those steps. A full disk, or the like, becomes a RunError."""
    openfoam = partial(find_openfoam, own.bashrc, tuple(own.prefix))
    try:
        with (
            placement(execution.workers, execution.ranks_per_member, openfoam) as workers,
            interruptible(stop_after) if workers else nullcontext(),
        ):
            yield workers
    except OSError as error:
        cure = "Free some space" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Mend that"
        raise RunError(
            f"{error}. What was saved is kept. {cure}, then run again to resume."
        ) from error


def staged_case(workspace: Workspace) -> Case:
    """Copy the user's case into the run folder, unless that copy is there already."""
    settings = workspace.settings
    folder = workspace.folder
    foam = find_openfoam(settings.openfoam.bashrc, tuple(settings.openfoam.prefix))
    fresh: list[Case] = []  # a new copy has its mesh in memory, which is worth keeping

    def refuse_what_cannot_fit(mesh: Mesh) -> None:
        if settings.inversion.linearises and not settings.inversion.coarse_case:
            linear_plan(settings, mesh, cores=1)

    def stage(path: Path) -> int:
        fresh.append(Case.stage(settings.case, path, foam, log.info, refuse_what_cannot_fit))
        return fresh[0].solves

    log.debug("Reading the case")
    folder.build_once("case", workspace.inputs["case"], stage)
    return fresh[0] if fresh else Case(folder.work / "case", settings.case, foam)


def linear_plan(settings: Settings, mesh: Mesh, cores: int, solved_cells: int = 0) -> LinearPlan:
    """How the study would linearise on so many `cores`. Raises an InputError if it cannot fit.

    Args:
        solved_cells: those of the case, if the `mesh` is a coarser one.
    """
    is_login_node = "slurm" in settings.model_fields_set and "SLURM_JOB_ID" not in os.environ
    other_bytes = OTHER_BYTES_A_CELL * (mesh.cell_count + solved_cells)
    spare = math.inf if is_login_node else available_memory() - other_bytes
    wanted = settings.inversion
    return plan(wanted.linear_solver, Size.of(mesh), cores, 1e9 * wanted.linear_memory_gb, spare)


def solver_pool(
    workspace: Workspace,
    workers: Placement,
    case: Case,
    operator: Operator,
    progress: Progress | None = None,
) -> SolverPool:
    """Freeze the case, unless that was done before, and set the workers up to solve it."""
    settings = workspace.settings
    folder = workspace.folder
    ranks = settings.execution.ranks_per_member
    log.debug("Freezing the eddy viscosity")
    launches = folder.build_once(
        folder.work.frozen.name,
        key=[workspace.inputs["case"], ranks],
        build=lambda path: freeze(case, path, ranks),
    )
    if "stress" in settings.optional_unknowns:
        launches += folder.build_once(
            "force",
            key=[workspace.inputs["case"], case.foam.version],
            build=lambda path: prove_force(case, folder.work.frozen, path),
        )
    setup = WorkerSetup(
        work=folder.work,
        priors=folder / "prior.npz",
        failures=folder / "failures",
        token=folder.work / f"running-{uuid.uuid4().hex}",
        bashrc=settings.openfoam.bashrc,
        prefix=tuple(settings.openfoam.prefix),
        launcher=workers.launcher,
        scratch=settings.execution.scratch,
    )
    ledger = Ledger(folder / "ledger.json", set_up_launches=launches + case.solves)
    return SolverPool(workers.executor, setup, operator, ledger, progress)
