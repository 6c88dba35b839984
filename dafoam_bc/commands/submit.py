"""`submit`: a study as a Slurm job."""

import re
import sys
from pathlib import Path

from dafoam_bc.config.loading import run_folder_of
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import Faults, InputError
from dafoam_bc.execution.slurm import Job, submit
from dafoam_bc.files import write_text
from dafoam_bc.foam.case.staging import copied_files
from dafoam_bc.inversion.method import method_named
from dafoam_bc.reading.tables.limits import matching
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.inputs import inputs_of

_LINEAR_TASKS = 4
"""A few dozen measured values make about so many blocks for the iterative solver."""


def batch_script(study: Path, settings: Settings) -> str:
    """Check the study's files and its [slurm] table, and return the job's script."""
    slurm = settings.slurm
    ranks = settings.execution.ranks_per_member
    faults = Faults()
    with faults.gather():
        RunFolder(settings.output).check_place(settings.case, settings.validation.truth_case)
    inputs_of(settings, faults)
    wanted = settings.inversion
    may_iterate = method_named(wanted.method).linearises and wanted.linear_solver != "direct"
    least = _LINEAR_TASKS if may_iterate else 1
    tasks = slurm.tasks or max(wanted.solves_at_once * ranks, slurm.nodes, least)
    if tasks < max(ranks, slurm.nodes):
        faults.append(
            f"{study}: slurm.tasks is {tasks}, fewer than the nodes or than ranks_per_member. "
            "Raise it."
        )
    if slurm.image and ranks > 1:
        faults.append(
            f"{study}: job steps cannot be started from inside slurm.image. With "
            "ranks_per_member, install "
            "dafoam-bc on the cluster and set "
            'prefix = ["apptainer", "exec", "IMAGE"] under [openfoam].'
        )
    faults.raise_any()
    study = study.absolute().parent.resolve() / study.name
    scratch = settings.execution.scratch
    launcher = slurm.launcher or ("srun" if slurm.image else "mpirun")
    job = Job(
        name="dafoam-bc-" + re.sub(r"[^\w.-]", "_", settings.output.resolve().name, flags=re.ASCII),
        log=settings.output.resolve() / "slurm.log",
        nodes=slurm.nodes,
        tasks=tasks,
        time=slurm.time,
        partition=slurm.partition,
        account=slurm.account,
        modules=slurm.modules,
        options=slurm.options,
        image=slurm.image and slurm.image.resolve(),
        binds=_places(study, settings) if slurm.image else [],
        scratch=scratch if "$" in (scratch or "") else None,
        launcher=None if ranks > 1 or tasks == 1 else launcher,
        mpi=slurm.mpi,
        requeue=slurm.requeue,
    )
    program = ["dafoam-bc"] if slurm.image else [sys.executable, "-m", "dafoam_bc"]
    return job.script([*program, "run", str(study)])


def _places(study: Path, settings: Settings) -> list[Path]:
    """Every folder that the run uses: as the study names it, and where links lead from there."""
    observations = settings.observations
    validation = settings.validation
    prior = settings.prior
    cases = [case for case in (settings.case, validation.truth_case) if case]
    named = [each.file for each in (*observations.all_files, *validation.all_files)]
    named += filter(None, (study, observations.covariance, prior.known, prior.sigma_field))
    folders = [*cases, settings.output, *(path.parent for path in named)]
    for source in settings.transfer.runs if settings.transfer else ():
        folders += [
            each if each.is_dir() else each.parent for each in (source, run_folder_of(source))
        ]
    if (scratch := settings.execution.scratch) and "$" not in scratch:
        folders.append(Path(scratch).expanduser().absolute())
    files = [file for path in named for file in matching(path)]
    files += [file for case in cases for file in copied_files(case).values()]
    ends = [*(folder.resolve() for folder in folders), *(file.resolve().parent for file in files)]
    return ends + [folder for folder in folders if ".." not in folder.parts]


def submit_study(study: Path, settings: Settings) -> str:
    """Submit the job and return its id. Its script and log are kept in the run folder."""
    script = batch_script(study, settings)
    folder = RunFolder(settings.output)
    if folder.in_use:
        raise InputError(f"Another run is using {folder.path}. Wait for it, or stop it.")
    folder.claim()
    write_text(folder / "job.sh", script)
    return submit(folder / "job.sh")
