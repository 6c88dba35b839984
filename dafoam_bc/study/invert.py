"""The fourth stage: iterate the method, saving the run and showing its results after each step."""

import logging
from dataclasses import dataclass, replace
from typing import Protocol

from dafoam_bc.forward.model import FoamModel
from dafoam_bc.inversion.loop import iterate
from dafoam_bc.inversion.method import LinearFit, State
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.numerals import written
from dafoam_bc.results.comparison import Comparison
from dafoam_bc.results.history import history_row
from dafoam_bc.store.checkpoint import Checkpoint
from dafoam_bc.store.summary import Iteration
from dafoam_bc.study.load import LoadedStudy
from dafoam_bc.study.model import Model

_SAMPLES_ON_THE_WAY = 20
"""A linearised posterior's flows cost a tangent solve each, so only the last has them all."""
log = logging.getLogger(__name__)


class Watcher(Protocol):
    """Told of each iteration once it is safe, and then of the results so far."""

    def add_history(self, history: list[Iteration]) -> None: ...

    def add_comparison(self, comparison: Comparison) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Inversion:
    """Where the method ended. `fit` is the model near the `posterior`, if the method has one."""

    state: State
    history: list[Iteration]
    posterior: Posterior
    fit: LinearFit | None


def invert(study: LoadedStudy, model: Model, watcher: Watcher) -> Inversion:
    """Go on from the study's checkpoint, if it has one."""
    method = study.plan.method
    options = study.plan.options
    data = model.problem.probes.data
    history: list[Iteration] = []
    state = None
    if checkpoint := study.checkpoint:
        _resume(model.forward, checkpoint)
        history = list(checkpoint.history)
        state = checkpoint.state

    def save(latest: State) -> None:
        history.append(_saved(study, model, latest, history, watcher))

    state = iterate(method, model.forward, data, options, state, save)
    return Inversion(
        state=state,
        history=history,
        posterior=method.posterior(model.forward, data, state, options),
        fit=method.linear_fit(model.forward, data, state),
    )


def _resume(forward: FoamModel, checkpoint: Checkpoint) -> None:
    state = checkpoint.state
    log.info(f"Resuming after iteration {state.iteration}.")
    slowest = max(row.lag for row in checkpoint.history)
    forward.tuning = forward.tuning.after(checkpoint.history[-1].recipe)
    forward.resume(state.needed, state.iteration + 1, checkpoint.batches, slowest)


def _saved(
    study: LoadedStudy, model: Model, state: State, before: list[Iteration], watcher: Watcher
) -> Iteration:
    """Make an iteration safe, free the flows that it no longer needs, and show its results."""
    plan = study.plan
    forward = model.forward
    data = model.problem.probes.data
    title = forward.title
    solves = forward.end_iteration()
    few = replace(plan.options, members=_SAMPLES_ON_THE_WAY)
    posterior = plan.method.posterior(forward, data, state, few)
    row = history_row(data, posterior, solves, state.figures)
    history = [*before, row]
    Checkpoint(state, history, forward.batches).write(study.workspace.folder)
    watcher.add_history(history)
    forward.keep(*state.needed)
    if model.problem.is_measured:  # else there is only this one, and its delivery is next
        log.info(
            f"{title}: misfit {written(row.misfit_of_mean)} sigmas, spread {written(row.spread)}"
            + plan.about_iteration(row, solves)
        )
    if model.problem.is_measured and plan.moments_so_far:
        log.debug("Writing the results so far")
        moments = plan.moments_so_far(model.results.readings, posterior, forward, state)
        watcher.add_comparison(model.results.write(posterior, moments))
    return row
