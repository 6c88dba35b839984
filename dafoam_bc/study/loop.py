"""A study's run, stage by stage.

Each stage makes a frozen value of those before it. A run resumes from any moment: what it needs for
that is in `store/checkpoint.py` and in `work/`.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dafoam_bc.execution.placement import Placement
from dafoam_bc.forward.pool import Progress
from dafoam_bc.problem.workspace import Workspace, solver_pool
from dafoam_bc.study.baseline import solve_baseline
from dafoam_bc.study.correction import leave_correction
from dafoam_bc.study.deliver import deliver
from dafoam_bc.study.invert import invert
from dafoam_bc.study.judge import judge
from dafoam_bc.study.load import LoadedStudy, load
from dafoam_bc.study.model import Model, forward_model
from dafoam_bc.study.recording import Record, is_finished, recording

log = logging.getLogger(__name__)


def run_study(workspace: Workspace, workers: Placement, progress: Progress | None) -> None:
    """Take the run in the workspace's folder from wherever it stands to its results."""
    began = time.monotonic()
    if is_finished(workspace):
        folder = workspace.folder.path
        log.info(f"The run in {folder} is already finished, so there is nothing to solve.")
        return
    study = load(workspace, workers)
    with modelled(study, progress, began) as (model, record):
        inversion = invert(study, model, record)
        delivery = deliver(study, model, inversion)
        record.add_delivery(delivery)
        findings = judge(study, model, inversion, delivery)
        leave_correction(study, model, inversion, findings)
        record.finish(inversion, delivery, findings)


@contextmanager
def modelled(
    study: LoadedStudy, progress: Progress | None, began: float
) -> Iterator[tuple[Model, Record]]:
    """The stages up to the forward model, and the record of all. On leaving, all solves end.

    Args:
        began: `time.monotonic()` when the work on this study started.
    """
    problem = study.problem
    operator = problem.probes.operator
    pool = solver_pool(study.workspace, study.workers, problem.case, operator, progress)
    with recording(study, pool.ledger, began) as record, pool.running():
        baseline = solve_baseline(study, pool)
        record.add_baseline(baseline)
        with forward_model(study, baseline, pool) as model:
            record.add_model(model)
            yield model, record
