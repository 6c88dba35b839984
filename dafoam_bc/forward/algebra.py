"""How a run linearises: with which linear solver, on which cells, and on how many workers."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from dafoam_bc.errors import InputError, RunError
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.linearised import Inputs, LinearisedFlow
from dafoam_bc.linear_flow.memory import Size
from dafoam_bc.linear_flow.solvers.solver import NotConverged, Singular, Workers
from dafoam_bc.linear_flow.systems import Assembler, Direct, Iterative
from dafoam_bc.mesh.flow import Flow

_USE_ENSEMBLE = 'inversion.method = "enrml", and run with --restart'


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What a linearisation will use: so many `cells`, `workers` at a time, and bytes in all."""

    is_iterative: bool
    cells: int
    workers: int
    memory_bytes: float


def is_iterative(solver: str, size: Size, limit: float) -> bool:
    """Whether inversion.linear_solver comes to that one, within `limit` bytes."""
    if solver != "auto":
        return solver == "iterative"
    return size.is_large_3d or (not size.is_flat and size.direct_bytes > limit)


def plan(solver: str, size: Size, workers: int, limit: float, machine: float = math.inf) -> Plan:
    """Fit the linearisation into its memory, or raise an InputError.

    Args:
        solver: inversion.linear_solver.
        workers: the most that there are.
        limit, machine: the bytes that the study allows, and that the machine has to spare.
    """
    if is_iterative(solver, size, limit):
        room = min(limit, machine)
        fitting = [n for n in range(1, workers + 1) if size.iterative_bytes(n) <= room]
        workers = max(fitting, default=1)
        needed = size.iterative_bytes(workers)
        found = Plan(is_iterative=True, cells=size.cells, workers=workers, memory_bytes=needed)
    else:
        merged = size.merged_to_fit(limit)
        needed = merged.direct_bytes
        found = Plan(is_iterative=False, cells=merged.cells, workers=1, memory_bytes=needed)
    cause = f"Linearising on {found.cells:,} cells takes {needed / 1e9:.2g} GB"
    if needed > machine:
        other = "" if found.is_iterative else "a lower inversion.linear_memory_gb, "
        raise InputError(
            f"{cause}, and this machine has {max(machine, 0) / 1e9:.2g} GB to spare. Use {other}a "
            'larger machine, a coarser mesh, or inversion.method = "enrml".'
        )
    if needed > limit and found.is_iterative:
        raise InputError(
            f"{cause}, and the study's inversion.linear_memory_gb is {limit / 1e9:g}. Raise it to "
            f"{math.ceil(needed / 1e8) / 10:g} or more."
        )
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class Algebra:
    """The `equations`, on the cells merged by `groups` (cells,). An LU may use the `threads`."""

    equations: Equations
    groups: np.ndarray
    is_iterative: bool = False
    workers: Workers = field(default_factory=Workers)
    threads: int = 1

    @property
    def cells(self) -> int:
        """How many the equations are written on."""
        return int(self.groups.max()) + 1

    @property
    def is_merged(self) -> bool:
        return self.cells < len(self.groups)

    def linearised(self, flow: Flow, inputs: Inputs) -> LinearisedFlow:
        """Linearise about a solved `flow`, and the `inputs` that it was solved for."""
        assembler: Assembler = Direct(self.workers, threads=self.threads)
        if self.is_iterative:
            assembler = Iterative(self.workers)
        return LinearisedFlow(self.equations, self.groups, flow, inputs, assembler)


@contextmanager
def explained() -> Iterator[None]:
    """Turn a linear solver's failure into an error that a user can act on."""
    try:
        yield
    except Singular as error:
        raise RunError(
            f"The flow cannot be linearised: {error}. Is part of the mesh cut off from the rest? "
            f"Mend that, or set {_USE_ENSEMBLE}."
        ) from None
    except NotConverged as error:
        raise RunError(
            f"The iterative linear solver did not converge: after {error.iterations} iterations "
            f"its residual was {error.excess:.2g} times too large, so its answer was not used. The "
            f"flow may be far from steady, or the mesh very distorted. Set {_USE_ENSEMBLE}. Or "
            'set inversion.linear_solver = "direct" and run again, if the mesh is small enough '
            "for that to need no merged cells."
        ) from None
