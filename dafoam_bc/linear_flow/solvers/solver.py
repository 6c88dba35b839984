"""What a linear solver gives, and what it may ask of the run's workers."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import sparse

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Arrays = Mapping[str, np.ndarray]

SIZE = 4
"""The rows of one block of the iterative solver's matrices: a cell's U in 3-D, and its p."""
WIDTH = 16
"""Right-hand sides that the iterative solver takes together, for the price of one."""
RESTART = 28
"""Iterations after which it shrinks its basis, which takes most of its memory."""


class Singular(ArithmeticError):
    """The matrix has no inverse."""


class NotConverged(ArithmeticError):
    """After so many `iterations`, a residual was still `excess` times what is allowed."""

    def __init__(self, iterations: int, excess: float) -> None:
        super().__init__(iterations, excess)
        self.iterations = iterations
        self.excess = excess


class LinearSolver(Protocol):
    """Solves with one square matrix A, of size n."""

    @property
    def rows_at_once(self) -> int:
        """How many right-hand sides to pass in one call, to keep it busy."""

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """Solve A x = b for each b.

        Args:
            rows: (k, n), the right-hand sides, in the units of A's rows.

        Returns:
            (k, n), the solutions.
        """

    def solve_transposed(self, rows: np.ndarray) -> np.ndarray:
        """Likewise for A' x = b."""

    def close(self) -> None:
        """Free the matrices, after which nothing more can be asked."""


class LinearSystem(NamedTuple):
    """The Jacobians of a residual with n equations.

    Attributes:
        solver: of that by the state, (n, n).
        by_input: those by each flattened input, (n, its size).
        is_exact: whether it is quick and true enough to solve the nonlinear equations with.
    """

    solver: LinearSolver
    by_input: dict[str, sparse.csr_array]
    is_exact: bool


class Workers:
    """Where tasks run. These are none but the caller; a run has a subclass with its own."""

    count = 1

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[Answer]:
        """Answer the tasks, in their order."""
        return map(function, tasks)

    def share(self, arrays: Arrays) -> Arrays:
        """Make arrays cheap to send with a task, until they are released."""
        return arrays

    def release(self, shared: Arrays) -> None:
        """Free what `share` returned. A task that still reads it then fails."""
