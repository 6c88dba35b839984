"""`submit`: a study, or a campaign, as a Slurm job."""

import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from dafoam_bc.campaign.members import Campaign
from dafoam_bc.campaign.opening import check_place
from dafoam_bc.campaign.refusals import check_together
from dafoam_bc.config.loading import run_folder_of
from dafoam_bc.config.running import ExecutionSettings, SlurmSettings
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import Faults, InputError
from dafoam_bc.execution.slurm import Job, submit
from dafoam_bc.files import write_text
from dafoam_bc.foam.case.staging import copied_files
from dafoam_bc.reading.tables.limits import matching
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.inputs import inputs_of

_LINEAR_TASKS = 4
"""A few dozen measured values make about so many blocks for the iterative solver."""


class Work(NamedTuple):
    """What a job is to run.

    Attributes:
        file: the study's or the campaign's.
        execution, slurm: its keys.
        tasks: as many as it can use.
        places: lists the folders that it uses.
    """

    file: Path
    output: Path
    execution: ExecutionSettings
    slurm: SlurmSettings
    tasks: int
    places: Callable[[], list[Path]]


def study_work(study: Path, settings: Settings) -> Work:
    """Check the study's files."""
    faults = Faults()
    with faults.gather():
        RunFolder(settings.output).check_place(*settings.cases)
    inputs_of(settings, faults)
    faults.raise_any()
    wanted, execution = settings.inversion, settings.execution
    may_iterate = wanted.linearises and wanted.linear_solver != "direct"
    least = _LINEAR_TASKS if may_iterate else 1
    tasks = max(wanted.solves_at_once * execution.ranks_per_member, least)
    places = partial(_places, study.absolute(), settings)
    return Work(study, settings.output, execution, settings.slurm, tasks, places)


def campaign_work(campaign: Campaign) -> Work:
    """Check the studies. With no [slurm] of its own, it takes the first that one of them has."""
    check_place(campaign)
    check_together(campaign)
    studies = {each.keys.study: each.settings() for each in campaign.members}
    tables = [each.slurm for each in studies.values() if "slurm" in each.model_fields_set]
    is_own = "slurm" in campaign.file.model_fields_set or not tables
    execution, output = campaign.execution, campaign.file.output

    def places() -> list[Path]:
        own = [campaign.path.absolute().parent, output, *_of_sources(campaign.sources)]
        return _with_ends(own, []) + [path for each in studies.items() for path in _places(*each)]

    tasks = len(studies) * execution.ranks_per_member
    slurm = campaign.file.slurm if is_own else tables[0]
    return Work(campaign.path, output, execution, slurm, tasks, places)


def batch_script(work: Work) -> str:
    """Check the [slurm] table, and return the job's script."""
    study, slurm = work.file, work.slurm
    ranks = work.execution.ranks_per_member
    faults = Faults()
    tasks = slurm.tasks or max(work.tasks, slurm.nodes)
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
    scratch = work.execution.scratch
    launcher = slurm.launcher or ("srun" if slurm.image else "mpirun")
    job = Job(
        name="dafoam-bc-" + re.sub(r"[^\w.-]", "_", work.output.resolve().name, flags=re.ASCII),
        log=work.output.resolve() / "slurm.log",
        nodes=slurm.nodes,
        tasks=tasks,
        time=slurm.time,
        partition=slurm.partition,
        account=slurm.account,
        modules=slurm.modules,
        options=slurm.options,
        image=slurm.image and slurm.image.resolve(),
        binds=work.places() if slurm.image else [],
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
    cases = settings.cases
    named = [each.file for each in (*observations.all_files, *validation.all_files)]
    named += filter(None, (study, observations.covariance, prior.known, prior.sigma_field))
    folders = [*cases, settings.output, *(path.parent for path in named)]
    folders += _of_sources(settings.transfer.runs if settings.transfer else [])
    if (scratch := settings.execution.scratch) and "$" not in scratch:
        folders.append(Path(scratch).expanduser().absolute())
    files = [file for path in named for file in matching(path)]
    files += [file for case in cases for file in copied_files(case).values()]
    return _with_ends(folders, files)


def _of_sources(runs: list[Path]) -> list[Path]:
    paths = [path for source in runs for path in (source, run_folder_of(source))]
    return [path if path.is_dir() else path.parent for path in paths]


def _with_ends(folders: list[Path], files: list[Path]) -> list[Path]:
    ends = [*(folder.resolve() for folder in folders), *(file.resolve().parent for file in files)]
    return ends + [folder for folder in folders if ".." not in folder.parts]


def submit_work(work: Work) -> str:
    """Submit the job and return its id. Its script and log are kept in the run folder."""
    script = batch_script(work)
    folder = RunFolder(work.output)
    if folder.in_use:
        raise InputError(f"Another run is using {folder.path}. Wait for it, or stop it.")
    folder.claim()
    write_text(folder / "job.sh", script)
    return submit(folder / "job.sh")
