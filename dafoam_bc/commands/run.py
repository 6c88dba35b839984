"""Starting a run or a check: workers first, then signals, then the run folder."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from dafoam_bc.commands.check import Checked, check_study
from dafoam_bc.errors import RunError
from dafoam_bc.execution.placement import placement
from dafoam_bc.execution.signals import interruptible
from dafoam_bc.forward.pool import Progress
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.loop import run_study
from dafoam_bc.study.problem import workspace


def run(
    settings: Settings,
    progress: Progress | None,
    restart: bool = False,
    stop_after: float | None = None,
) -> bool:
    """False on the MPI ranks that only served."""
    with (
        _system_errors(),
        placement(settings.execution.workers, settings.execution.ranks_per_member) as place,
    ):
        if place is not None:
            with interruptible(stop_after), workspace(settings, restart) as (folder, inputs):
                run_study(settings, folder, inputs, place, progress)
    return place is not None


def check(settings: Settings) -> Checked | None:
    with (
        _system_errors(),
        placement(settings.execution.workers, settings.execution.ranks_per_member) as place,
    ):
        if place is None:
            return None
        with interruptible(), workspace(settings) as (folder, inputs):
            return check_study(settings, folder, inputs, place)


@contextmanager
def _system_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "Free some space" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Mend that"
        raise RunError(
            f"{error}. What was saved is kept. {cure}, then run again to resume."
        ) from error
