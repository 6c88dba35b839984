"""Choosing how a run linearises: with which linear solver, on how many cells and workers."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from dafoam_bc.errors import InputError
from dafoam_bc.forward.algebra import Algebra
from dafoam_bc.forward.linear import BY_SWEEPS, BY_TANGENTS, StartRule
from dafoam_bc.inversion.newton.jacobian_updates import (
    FreshJacobian,
    JacobianUpdates,
    ReusedJacobian,
)
from dafoam_bc.linear_flow.coarsening import merged_groups
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.memory import Size
from dafoam_bc.linear_flow.solvers.solver import Workers
from dafoam_bc.linear_flow.systems import Assembler, Direct, Iterative
from dafoam_bc.mesh.flow import Flow


@dataclass(frozen=True, kw_only=True)
class SolverKind:
    """A linear solver, with all that follows from what its solves cost.

    Attributes:
        assembler: makes one, from the workers and the number of threads that it may use.
        jacobians: how Gauss-Newton updates its Jacobian.
        most_samples: of the posterior, each of whose flows takes a tangent solve.
        start_rule: how the flows that solves start from are predicted.
        design_directions: that `suggest` works in. Each takes an adjoint solve and a tangent one.
    """

    assembler: Callable[[Workers, int], Assembler]
    jacobians: JacobianUpdates
    most_samples: float
    start_rule: StartRule
    design_directions: int


DIRECT = SolverKind(
    assembler=lambda workers, threads: Direct(workers, threads=threads),
    jacobians=FreshJacobian(),
    most_samples=math.inf,
    start_rule=BY_SWEEPS,
    design_directions=384,
)
ITERATIVE = SolverKind(
    assembler=lambda workers, threads: Iterative(workers),
    jacobians=ReusedJacobian(),
    most_samples=48,  # which give a standard deviation to a tenth
    start_rule=BY_TANGENTS,
    design_directions=128,
)


@dataclass(frozen=True, kw_only=True)
class LinearPlan:
    """What a linearisation will use: so many `cells`, `workers` at a time, and bytes in all."""

    solver: SolverKind
    cells: int
    workers: int
    memory_bytes: float

    def algebra(
        self, equations: Equations, flow: Flow, workers: Workers | None = None, threads: int = 1
    ) -> Algebra:
        """Merge cells as planned, by a solved `flow`."""
        return Algebra(
            equations=equations,
            groups=merged_groups(equations, flow, self.cells),
            assembler=self.solver.assembler(workers or Workers(), threads),
        )


def plan(
    solver: str, size: Size, workers: int, limit: float, machine: float = math.inf
) -> LinearPlan:
    """Fit the linearisation into its memory, or raise an InputError.

    Args:
        solver: inversion.linear_solver.
        workers: the most that there are.
        limit, machine: the bytes that the study allows, and that the machine has to spare.
    """
    outgrows_lu = size.is_large_3d or (not size.is_flat and size.direct_bytes > limit)
    if solver == "iterative" or (solver == "auto" and outgrows_lu):
        return _iterative_plan(size, workers, limit, machine)
    merged = size.merged_to_fit(limit)
    found = LinearPlan(
        solver=DIRECT, cells=merged.cells, workers=1, memory_bytes=merged.direct_bytes
    )
    _require_room(found, machine, "a lower inversion.linear_memory_gb, ")
    return found


def _iterative_plan(size: Size, workers: int, limit: float, machine: float) -> LinearPlan:
    room = min(limit, machine)
    workers = max((n for n in range(1, workers + 1) if size.iterative_bytes(n) <= room), default=1)
    needed = size.iterative_bytes(workers)
    found = LinearPlan(solver=ITERATIVE, cells=size.cells, workers=workers, memory_bytes=needed)
    _require_room(found, machine)
    if needed > limit:
        raise InputError(
            f"{_needs(found)}, and the study's inversion.linear_memory_gb is {limit / 1e9:g}. "
            f"Raise it to {math.ceil(needed / 1e8) / 10:g} or more."
        )
    return found


def _require_room(found: LinearPlan, machine: float, first_cure: str = "") -> None:
    if found.memory_bytes > machine:
        raise InputError(
            f"{_needs(found)}, and this machine has {max(machine, 0) / 1e9:.2g} GB to spare. Use "
            f'{first_cure}a larger machine, a coarser mesh, or inversion.method = "enrml".'
        )


def _needs(found: LinearPlan) -> str:
    return f"Linearising on {found.cells:,} cells takes {found.memory_bytes / 1e9:.2g} GB"
