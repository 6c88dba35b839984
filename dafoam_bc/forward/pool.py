"""Handing requests to the workers. No label is ever solved twice, which is all of resuming."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed, wait
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol

from dafoam_bc.errors import RunError
from dafoam_bc.files import write_arrays
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.forward.ledger import Ledger
from dafoam_bc.forward.records import SolveRequest, SolveResult
from dafoam_bc.forward.worker import WorkerSetup, solve_request
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.operator import Operator

_SECONDS_TO_STOP = 60
"""For the workers to end their solvers. A shared disk can be slow to show the token gone."""
log = logging.getLogger(__name__)


class Progress(Protocol):
    """Told of each batch of solves."""

    def begin(self, title: str, total: int, done: int, later: int) -> None:
        """`later` is how many solves may follow this batch."""

    def advance(self) -> None:
        """One more solve of the batch has ended."""


class SolverPool:
    """The workers of `executor`, which solve the frozen case and measure it with `operator`."""

    def __init__(
        self,
        executor: Executor,
        setup: WorkerSetup,
        operator: Operator,
        ledger: Ledger,
        progress: Progress | None = None,
    ) -> None:
        self.work = setup.work
        self.ledger = ledger
        self.frozen = FrozenCase(setup.work.frozen)
        self._executor = executor
        self._setup = setup
        self._progress = progress
        self._pending: dict[Future[SolveResult], int] = {}
        for folder in (self.work.solves, self.work.members):
            folder.mkdir(exist_ok=True)
        write_arrays(self.work.operator, operator.arrays())

    @contextmanager
    def running(self) -> Iterator[None]:
        """Let the workers solve. On leaving, for whatever reason, no solver is left running."""
        self._setup.token.touch()
        try:
            yield
        finally:
            self._setup.token.unlink(missing_ok=True)
            wait([future for future in self._pending if not future.cancel()], _SECONDS_TO_STOP)

    def solve(
        self, requests: Sequence[SolveRequest], title: str, later: int = 0
    ) -> list[SolveResult]:
        """Return a result for each request: the stored one, or else a worker's.

        `title` and `later` are for the progress display.
        """
        stored = enumerate(self.work.result(request.label) for request in requests)
        results = {index: result for index, result in stored if result}
        log.debug(f"{title}: solving")
        if self._progress and len(results) < len(requests):
            self._progress.begin(title, len(requests), len(results), later)
        try:
            for index, request in enumerate(requests):
                if index not in results:
                    future = self._executor.submit(solve_request, self._setup, request)
                    self._pending[future] = index
            for future in as_completed(list(self._pending)):
                results[self._pending.pop(future)] = future.result()
                if self._progress:
                    self._progress.advance()
        except BrokenExecutor:
            raise RunError(
                "A worker process died, perhaps for lack of memory. Finished solves are kept: "
                "run again to resume, with fewer execution.workers if it recurs."
            ) from None
        finally:
            for index in sorted(results):
                self.ledger.add(results[index])
        return [results[index] for index in range(len(requests))]

    def flow(self, label: str) -> Flow:
        """The flow of a solve that succeeded."""
        return Flow(self.work.flow_vector(label), self.frozen.cell_count)

    def copy(self, source: str, label: str) -> None:
        """Store a solve's result under another label too, as one that cost nothing."""
        result = self.work.result(source)
        if result and not self.work.result(label):
            free: dict[str, Any] = {
                "launches": 0,
                "steps": 0,
                "seconds": 0.0,
                "solver_seconds": 0.0,
            }
            twin = replace(result, label=label, key=f"{result.key}-{label}", failures=[], **free)
            self.work.store(twin, self.work.flow_vector(source))

    def reject(self, result: SolveResult, cause: str) -> None:
        """Count as failed a solve that the solver itself was content with."""
        result.relaxation = None
        result.failures.append({"cause": cause, "log": ""})
        self.ledger.add(result)

    def forget(self, labels: Iterable[str]) -> None:
        """Delete results, once their accounts are safe."""
        self.ledger.save()
        for label in labels:
            self.work.delete(label)

    def require(self, results: Sequence[SolveResult], needed: int) -> None:
        """Raise a RunError if too few were solved, and forget the others, to be redone."""
        solved = sum(result.solved for result in results)
        if solved >= needed:
            return
        self.forget(result.label for result in results if not result.solved)
        failures = [failure for result in results for failure in result.failures]
        cause = Counter(failure["cause"] for failure in failures).most_common(1)[0][0]
        example = next(failure for failure in failures if failure["cause"] == cause)
        raise RunError(
            f"Only {solved} of {len(results)} solves succeeded, and {needed} are needed. The "
            f"commonest cause: {cause}. See {self.log_of(example)}. Run again to retry the "
            "failed ones; if they diverge, start anew with a smaller prior.sigma."
        )

    def log_of(self, failure: dict[str, str]) -> str:
        """The path of the log of one of a result's `failures`."""
        return str(self._setup.failures.parent / failure["log"])
