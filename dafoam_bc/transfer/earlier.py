"""Learning from a finished run that has no correction in its folder, as earlier releases left them.

It is only read, and neither its case nor its files of measurements need still exist, so a run's own
stages cannot serve. Its noise is taken as independent, and the errors that its values share as what
the fit made of them.
"""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from dafoam_bc.errors import InputError
from dafoam_bc.execution.local import available_memory
from dafoam_bc.files import read_arrays
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.foam.installation import Installation
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.forward.algebra import explained
from dafoam_bc.forward.linear import FoamLinearisation, LinearSetup
from dafoam_bc.forward.plans import LinearPlan, plan
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.method import LinearFit
from dafoam_bc.inversion.newton.low_rank import find_jacobian
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.memory import Size
from dafoam_bc.observations.channels import Channels
from dafoam_bc.observations.operator import Operator
from dafoam_bc.store.checkpoint import Checkpoint
from dafoam_bc.store.folder import CORRECTION, RunFolder
from dafoam_bc.store.predictions import FITTED, read_predictions
from dafoam_bc.store.summary import Summary
from dafoam_bc.transfer.learning import FinishedFit, Lesson
from dafoam_bc.unknowns.inflow import inflow_patches
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.unknowns.transfer.source import Source

_NEEDED = "state.npz prior.npz predictions.csv posterior work/case work/frozen work/operator.npz"
log = logging.getLogger(__name__)


def learn_from_folder(path: Path, foam: Installation) -> Source:
    """Linearise the run in `path` once more, about its estimate. No solver is launched."""
    folder = RunFolder(path)
    if lacking := [name for name in _NEEDED.split() if not (folder / name).exists()]:
        raise InputError(
            f"The source {path} has no {CORRECTION}, and none can be made without its "
            f"{lacking[0]}. Run its study again, with another `output`."
        )
    log.info(f"{path} has no {CORRECTION}: linearising its flow once more, to learn from it.")
    summary, checkpoint = Summary.read(folder), Checkpoint.read(folder)
    assert checkpoint is not None
    settings, kept = summary.settings, checkpoint.state.kept
    case = Case(folder.work / "case", Path(settings["case"]), foam)
    unknowns = Unknowns.open(folder / "prior.npz", case.values("nut"))
    data = _as_fitted(folder, summary, checkpoint)
    flow = Case(folder / "posterior", folder / "posterior", foam).flow
    planned = _plan(case, summary)
    setup = LinearSetup(
        mesh=case.mesh,
        algebra=planned.algebra(_equations(case, summary), flow),
        unknowns=unknowns,
        operator=_operator(read_arrays(folder.work.operator)),
        frozen=FrozenCase(folder.work.frozen),
    )
    with explained(), threadpool_limits(1):
        linear = FoamLinearisation(setup, kept.coefficients[0], flow)
        jacobian = find_jacobian(linear, kept, data, planned.solver.jacobians.budget)
        source = Lesson(
            FinishedFit(
                case=case,
                unknowns=unknowns,
                sigma=settings["prior"]["sigma"],
                linear=linear,
                fit=LinearFit(kept.coefficients[0], kept.predictions[0], jacobian),
                memory=checkpoint.state.memory,
                data=data,
                warnings=[each.code for each in summary.warnings],
            )
        ).source()
    linear.close()
    return source


def _as_fitted(folder: RunFolder, summary: Summary, checkpoint: Checkpoint) -> Data:
    table = read_predictions(folder / "predictions.csv")
    is_fitted, memory = table["use"] == FITTED, checkpoint.state.memory
    values = (table["measured"] - table.get("shared", 0))[is_fitted]
    factors = memory.get("noise_scales", summary.widening.noise if summary.widening else 1)
    factors = factors * memory.get("outliers_scales", 1) * memory.get("lowered_scales", 1)
    return Data(values, table["sigma"][is_fitted] * np.asarray(factors))


def _operator(arrays: dict[str, Any]) -> Operator:
    if "data" not in arrays:
        return Operator.from_arrays(arrays)
    # Before a reading could depend on the inflow or the walls, its channels were one matrix.
    parts = arrays["data"], arrays["indices"], arrays["indptr"]
    channels = Channels.of(sparse.csr_array(parts, tuple(arrays["shape"])), arrays["offset"])
    own = {name: arrays[name] for name in ("channel", "is_norm", "bubbles", "positions")}
    return Operator(channels, **own)


def _equations(case: Case, summary: Summary) -> Equations:
    inflow = summary.settings.get("inflow")
    patches = inflow_patches(case, inflow.get("patches")) if inflow else ()
    return read_equations(case, [patch.name for patch in patches])


def _plan(case: Case, summary: Summary) -> LinearPlan:
    """As the run's own was, on one core."""
    inversion = summary.settings["inversion"]
    solver = inversion.get("linear_solver", "direct")
    limit = 1e9 * inversion.get("linear_memory_gb", math.inf)
    return plan(solver, Size.of(case.mesh), 1, limit, available_memory())
