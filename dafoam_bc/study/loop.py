"""The run: solve an ensemble, update it, save, and again. It resumes from any moment."""

import json
import logging
import time
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from dafoam_bc.errors import Faults, RunError, Stopped
from dafoam_bc.execution.placement import Placement
from dafoam_bc.files import read_arrays, write_arrays, write_json
from dafoam_bc.forward.pool import Bench, Progress
from dafoam_bc.forward.starts import accepted_labels, member_label, write_starts
from dafoam_bc.forward.tuning import Plan, make_plan, solve_baseline
from dafoam_bc.forward.worker import BASELINE, Outcome, Task, flow_of
from dafoam_bc.inversion.driver import Inversion, State
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.problem import Problem, load_problem
from dafoam_bc.study.store.folder import RunFolder
from dafoam_bc.study.store.inputs import Inputs, described
from dafoam_bc.study.store.results import Results
from dafoam_bc.study.store.summary import first_summary, history_row
from dafoam_bc.study.truth import velocity_gap
from dafoam_bc.study.warnings import warnings_for
from dafoam_bc.unknowns.estimate import estimate

log = logging.getLogger(__name__)


def run_study(
    settings: Settings,
    folder: RunFolder,
    inputs: Inputs,
    place: Placement,
    progress: Progress | None,
) -> None:
    began = time.monotonic()
    before = folder.read("summary.json") or {}
    validation = described(settings.validation, Faults())
    if (
        before.get("status") == "finished"
        and (before["converged"] or before["iterations"] >= settings.inversion.max_iterations)
        and before["validation_inputs"] == validation
        and (folder / "posterior").is_dir()
    ):
        log.info(f"The run in {folder.path} is already finished, so there is nothing to solve.")
        return
    problem = load_problem(settings, folder, inputs)
    run = _Run(problem, Bench(problem, inputs, place, progress), began - before.get("seconds", 0))
    run.summary |= {
        key: before[key] for key in ("iterations", "history", "misfit") if key in before
    }
    run.summary["validation_inputs"] = validation
    try:
        with run.bench.running():
            run.go()
    except BaseException as error:
        with suppress(OSError):  # the disk may be the trouble
            run.save_summary(
                status="stopped" if isinstance(error, Stopped) else "failed", message=str(error)
            )
        raise


def baseline_drift(problem: Problem, bench: Bench) -> float:
    """How far U moved from the case's own, relative to its norm, once nut was frozen."""
    solved = bench.frozen.cells(flow_of(problem.folder, BASELINE))[0]
    return velocity_gap(solved, problem.case.values("U"), problem.case.mesh.volumes)


class _Run:
    def __init__(self, problem: Problem, bench: Bench, began: float) -> None:
        self.problem, self.bench, self.folder, self.began = problem, bench, problem.folder, began
        settings = problem.settings
        wanted = settings.inversion
        self.inversion = Inversion(
            problem.probes.data,
            np.array(problem.prior.variances),
            wanted.method,
            wanted.members,
            wanted.max_iterations,
            settings.seed,
        )
        self.summary = first_summary(problem, bench.place.workers)

    def save_summary(self, **changes: Any) -> None:
        self.summary |= changes | self.bench.tally() | {"seconds": time.monotonic() - self.began}
        write_json(self.folder / "summary.json", self.summary)

    @property
    def _lag(self) -> float:
        return max((row["lag"] for row in self.summary["history"]), default=0.0)

    def go(self) -> None:
        problem, inversion = self.problem, self.inversion
        self.save_summary()
        baseline = solve_baseline(problem, self.bench)
        misfit = problem.probes.data.misfit(baseline.predictions)
        log.info(
            f"{self.summary['modes']} modes, {inversion.members} members, "
            f"{self.summary['observations']} measured values, {self.summary['workers']} workers. "
            f"The baseline's misfit is {misfit:.3g} sigmas."
        )
        self.summary["misfit"]["baseline"] = misfit
        self.save_summary(baseline_drift=baseline_drift(problem, self.bench))
        plan = make_plan(problem, self.bench, baseline)
        self.summary["solver_trial"] = [vars(choice) for choice in plan.choices]
        results = Results(problem, self.bench.frozen)
        state = self._resumed(plan) or inversion.start(max(1.0, plan.spread / 2))
        while not inversion.finished(state):
            state = self._iterate(state, plan)
            self.save_summary(**results.write(state))
        self._finish(state, plan, results)

    def _resumed(self, plan: Plan) -> State | None:
        if not (self.folder / "state.npz").exists():
            return None
        arrays = read_arrays(self.folder / "state.npz")
        state = State.from_arrays(arrays)
        self.summary |= {
            "history": json.loads(arrays["history"].item()),
            "iterations": state.rounds - 1,
        }
        log.info(f"Resuming after iteration {state.rounds - 1}.")
        # These cost nothing, unless the work folder has been deleted.
        tasks = [
            Task(label, coefficients, plan.efforts(1.0, self._lag))
            for label, coefficients in zip(
                accepted_labels(state), state.coefficients[state.good], strict=True
            )
        ]
        outcomes = self.bench.solve(tasks, "Restoring flows")
        self._require(
            len(tasks),
            accepted_labels(state),
            outcomes,
            np.array([outcome.solved for outcome in outcomes]),
        )
        return state

    def _iterate(self, state: State, plan: Plan) -> State:
        inversion, number = self.inversion, state.rounds
        if number:
            write_starts(self.folder, state, inversion.variances, self.bench.frozen.size)
        # The update learns from differences between members, which the solver must not blur.
        spread = self.summary["history"][-1]["spread"] if number else np.inf
        inflation = min(state.inflation, max(1.0, spread / 2))
        efforts = plan.efforts(inflation, self._lag)
        tasks = [
            Task(member_label(number, member), coefficients, efforts, member if number else None)
            for member, coefficients in enumerate(state.proposal)
        ]
        title = f"Iteration {number}" if number else "Prior ensemble"
        outcomes = self.bench.solve(
            tasks, title, inversion.members * (inversion.max_iterations - number)
        )
        predictions = np.array([outcome.predictions for outcome in outcomes])
        good = inversion.usable(predictions)
        for outcome, usable in zip(outcomes, good, strict=True):
            if outcome.solved and not usable:
                wild = {
                    "cause": "its predictions were wildly far from the other members'",
                    "log": "",
                }
                self.bench.ledger[outcome.account.key]["failures"].append(wild)
        needed = int(np.ceil(self.problem.settings.inversion.min_good_share * len(tasks)))
        self._require(max(needed, 2), [task.label for task in tasks], outcomes, good)

        after = inversion.advance(state, predictions)
        row = history_row(inversion.data, after, outcomes)
        row |= {"good": int(good.sum()), "inflation": inflation, "recipe": efforts[0].recipe}
        history = [*self.summary["history"], row]
        self.bench.save_ledger()
        write_arrays(self.folder / "state.npz", after.arrays() | {"history": json.dumps(history)})
        self.summary |= {"history": history, "iterations": number}
        self._prune(after)
        log.info(
            f"{title}: misfit {row['misfit_of_mean']:.3g} sigmas, spread {row['spread']:.3g}, "
            f"{row['good']} of {len(tasks)} members solved in {row['steps']:.0f} steps each."
        )
        return after

    def _prune(self, state: State) -> None:
        stored = {
            path.stem
            for pattern in ("round*", "posterior*")
            for path in self.folder.work.glob(f"solves/{pattern}.npz")
        }
        self.bench.forget(sorted(stored - set(accepted_labels(state))))
        self.folder.clear("work/starts.npy")

    def _require(
        self, needed: int, labels: list[str], outcomes: list[Outcome], good: np.ndarray
    ) -> None:
        if good.sum() >= needed:
            return
        self.bench.forget([label for label, usable in zip(labels, good, strict=True) if not usable])
        failures = [
            failure
            for each in outcomes
            for failure in self.bench.ledger[each.account.key]["failures"]
        ]
        cause = Counter(failure["cause"] for failure in failures).most_common(1)[0][0]
        example = next(failure["log"] for failure in failures if failure["cause"] == cause)
        raise RunError(
            f"Only {good.sum()} of {len(labels)} solves succeeded, and {needed} are needed. The "
            f"commonest cause: {cause}. See {self.folder / example}. Run again to retry the "
            "failed ones; if they diverge, start anew with a smaller prior.sigma."
        )

    def _finish(self, state: State, plan: Plan, results: Results) -> None:
        def solve(label: str, coefficients: np.ndarray) -> Outcome:
            return self.bench.solve(
                [Task(label, coefficients, plan.careful(self._lag) * 2)], "Posterior"
            )[0]

        (velocity,) = results.moments(state, lambda flow: self.bench.frozen.cells(flow)[0])
        final = estimate(self.problem, state, velocity[0], solve)
        self._require(1, [final.label], [final.outcome], np.array([final.outcome.solved]))
        self.summary |= results.write(state, final) | {"variance_share": final.variance_share}
        results.write_posterior(state, final, *velocity)
        self.bench.save_ledger()
        warnings = warnings_for(self.problem, state, self.summary)
        self.save_summary(status="finished", converged=state.converged, warnings=warnings)
