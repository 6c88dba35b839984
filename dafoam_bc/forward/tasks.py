"""The run's workers, as the linear algebra uses them.

Matrices reach the workers as files, which each maps into memory. So those on one node share one
copy, and a task holds only its right-hand sides.
"""

import shutil
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from pathlib import Path

import numpy as np

from dafoam_bc.errors import RunError, Stopped
from dafoam_bc.linear_flow.solvers.solver import Answer, Arrays, Task, Workers


class PoolWorkers(Workers):
    """At most `count` of the workers of `executor` at a time. All of them can read `folder`."""

    def __init__(self, executor: Executor, count: int, folder: Path) -> None:
        self.count = count
        self._executor = executor
        self._folder = folder

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[Answer]:
        futures: deque[Future[Answer]] = deque()
        try:
            for task in tasks:
                running = [future for future in futures if not future.done()]
                if len(running) >= self.count:
                    wait(running, return_when=FIRST_COMPLETED)
                futures.append(self._executor.submit(function, task))
                while futures and futures[0].done():
                    yield futures.popleft().result()
            while futures:
                yield futures.popleft().result()
        except BrokenExecutor:
            raise RunError(
                "A worker process died in the linear algebra, perhaps for lack of memory. Run "
                "again to resume, with a lower inversion.linear_memory_gb if it recurs."
            ) from None
        finally:
            for future in futures:
                future.cancel()

    def share(self, arrays: Arrays) -> Arrays:
        folder = self._folder / uuid.uuid4().hex
        folder.mkdir(parents=True)
        for name, array in arrays.items():
            np.save(folder / f"{name}.npy", array)
        return _MappedArrays(folder, list(arrays))

    def release(self, shared: Arrays) -> None:
        if isinstance(shared, _MappedArrays):
            shutil.rmtree(shared.folder, ignore_errors=True)


class _MappedArrays(Mapping[str, np.ndarray]):
    """The arrays in a `folder`. Once that is deleted, asking for one ends the task."""

    def __init__(self, folder: Path, names: list[str]) -> None:
        self.folder = folder
        self._names = names
        self._mapped: dict[str, np.ndarray] = {}

    def __reduce__(self) -> tuple[type, tuple[Path, list[str]]]:
        return _MappedArrays, (self.folder, self._names)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._names:
            raise KeyError(name)
        if not (path := self.folder / f"{name}.npy").exists():
            raise Stopped(f"{path} is gone. Run again to resume.")
        if name not in self._mapped:
            # Nothing is written, but numba would compile its loops again for read-only arrays.
            self._mapped[name] = np.asarray(np.load(path, mmap_mode="c"))
        return self._mapped[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
