"""The forward model: tasks go to the workers, and no task is ever solved twice."""

import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, as_completed, wait
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any, Protocol

from dafoam_bc.errors import RunError
from dafoam_bc.execution.placement import Placement
from dafoam_bc.files import write_arrays, write_json
from dafoam_bc.foam.solve.freezing import freeze
from dafoam_bc.foam.solve.template import FrozenCase
from dafoam_bc.forward.worker import Outcome, Site, Task, record_of, solve_member, stored_outcome
from dafoam_bc.study.problem import Problem
from dafoam_bc.study.store.inputs import Inputs


class Progress(Protocol):
    """Told of each batch of solves."""

    def begin(self, title: str, total: int, done: int, later: int) -> None:
        """`later` is how many solves may follow this batch."""

    def advance(self) -> None:
        """One more solve of the batch has ended."""


class Bench:
    def __init__(
        self, problem: Problem, inputs: Inputs, place: Placement, progress: Progress | None
    ) -> None:
        settings, self.folder = problem.settings, problem.folder
        self.place, self.progress = place, progress
        ranks = settings.execution.ranks_per_member
        launches = self.folder.cached(
            "frozen", [inputs["case"], ranks], lambda path: freeze(problem.case, path, ranks)
        )
        self.frozen = FrozenCase(self.folder.work / "frozen")
        for name in ("solves", "members"):
            (self.folder.work / name).mkdir(exist_ok=True)
        write_arrays(self.folder.work / "operator.npz", problem.probes.operator.arrays())
        self.site = Site(
            self.folder,
            self.folder.work / f"running-{uuid.uuid4().hex}",
            settings.openfoam.bashrc,
            tuple(settings.openfoam.prefix),
            place.launcher,
            settings.execution.scratch,
        )
        self.ledger: dict[str, dict[str, Any]] = self.folder.read("ledger.json") or {}
        """The account of every task so far, by its key, so that counting one twice does no harm."""
        self.ledger["set-up"] = {
            "launches": launches + problem.case.solves,
            "failures": [],
            "label": "set-up",
        }
        self._pending: dict[Future[Outcome], int] = {}

    @contextmanager
    def running(self) -> Iterator[None]:
        """On leaving, for whatever reason, no solver of ours is left running."""
        self.site.token.touch()
        try:
            yield
        finally:
            self.site.token.unlink(missing_ok=True)
            wait([future for future in self._pending if not future.cancel()], timeout=60)

    def solve(self, tasks: Sequence[Task], title: str, later: int = 0) -> list[Outcome]:
        outcomes = {
            i: known
            for i, task in enumerate(tasks)
            if (known := stored_outcome(self.folder, task.label))
        }
        if self.progress and len(outcomes) < len(tasks):
            self.progress.begin(title, len(tasks), len(outcomes), later)
        try:
            for index, task in enumerate(tasks):
                if index not in outcomes:
                    self._pending[self.place.executor.submit(solve_member, self.site, task)] = index
            for future in as_completed(list(self._pending)):
                outcomes[self._pending.pop(future)] = future.result()
                if self.progress:
                    self.progress.advance()
        except BrokenExecutor:
            raise RunError(
                "A worker process died, perhaps for lack of memory. Finished solves are kept: "
                "run again to resume, with fewer execution.workers if it recurs."
            ) from None
        finally:
            for index, outcome in sorted(outcomes.items()):
                self.ledger[outcome.account.key] = asdict(outcome.account) | {
                    "label": tasks[index].label
                }
        return [outcomes[index] for index in range(len(tasks))]

    def save_ledger(self) -> None:
        write_json(self.folder / "ledger.json", self.ledger)

    def forget(self, labels: Sequence[str]) -> None:
        """Delete results, and keep their accounts."""
        self.save_ledger()
        for label in labels:
            record_of(self.folder, label).unlink(missing_ok=True)

    def tally(self) -> dict[str, Any]:
        accounts = list(self.ledger.values())
        failures = [
            {"solve": each["label"], **failure} for each in accounts for failure in each["failures"]
        ]
        return {
            "solves": sum(each["launches"] for each in accounts),
            "failed_solves": len(failures),
            "failures": failures,
            "solver_seconds": sum(each.get("solver_seconds", 0) for each in accounts),
            "solver_steps": sum(each.get("steps", 0) for each in accounts),
        }
