"""The third stage: tune the solver, and set up the forward model with its linearisation."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from dafoam_bc.coarse.linear import CoarseSetup
from dafoam_bc.forward.checks.held import tested
from dafoam_bc.forward.linear import LinearSetup, Reading
from dafoam_bc.forward.model import FoamModel
from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import BASELINE
from dafoam_bc.forward.tuning import Tuning
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.numerals import written
from dafoam_bc.problem.coarse import CoarseProblem
from dafoam_bc.problem.linearising import linear_algebra
from dafoam_bc.problem.problem import Problem
from dafoam_bc.results.writing import Results
from dafoam_bc.study.baseline import Baseline
from dafoam_bc.study.coarse import no_probes, solving_coarse
from dafoam_bc.study.load import LoadedStudy

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Model:
    """What a method runs on.

    Attributes:
        results: reads and writes the flows that `forward` gives.
        held: the sources and conditions that the linearisation holds at their baseline effect.
        held_mismatch: the share of a test solve that it then mispredicted, unless that failed.
    """

    baseline: Baseline
    forward: FoamModel
    results: Results
    held: tuple[str, ...] = ()
    held_mismatch: float | None = None

    @property
    def problem(self) -> Problem:
        return self.baseline.problem


@contextmanager
def forward_model(study: LoadedStudy, baseline: Baseline, pool: SolverPool) -> Iterator[Model]:
    """On leaving, all linear solves end."""
    problem = baseline.problem
    _announce(study, baseline)
    tuning = study.plan.tune(baseline.tuning, pool, baseline.solve)
    results = Results(problem, study.workspace.folder, baseline.flow, study.plan.quantity_samples)
    if (wanted := study.plan.linearising) is None:
        yield Model(baseline=baseline, forward=_foam_model(study, pool, tuning), results=results)
        return
    if problem.coarse:
        linearising = _on_coarse_mesh(study, problem, problem.coarse)
    else:
        reading = Reading(problem.unknowns, problem.probes.operator)
        linearising = _linear_setup(study, problem.case.mesh, reading, pool, tuning)
    with linearising as (linear, mismatch):
        forward = _foam_model(study, pool, tuning, linear)
        held = tuple(wanted.equations.held)
        yield Model(
            baseline=baseline, forward=forward, results=results, held=held, held_mismatch=mismatch
        )


@contextmanager
def _linear_setup(
    study: LoadedStudy, mesh: Mesh, reading: Reading, pool: SolverPool, tuning: Tuning
) -> Iterator[tuple[LinearSetup, float | None]]:
    """That of the case which the `pool` solves, and its `held_mismatch`."""
    wanted = study.plan.linearising
    assert wanted is not None
    with linear_algebra(
        study.workspace, study.workers, wanted.plan, wanted.equations, pool.flow(BASELINE)
    ) as algebra:
        linear = LinearSetup(
            mesh=mesh,
            algebra=algebra,
            unknowns=reading.unknowns,
            operator=reading.operator,
            frozen=pool.frozen,
            start_rule=wanted.plan.solver.start_rule,
        )
        mismatch = None
        if held := wanted.equations.held:
            linear, mismatch = tested(pool, tuning, linear)
        if mismatch is not None:
            log.info(
                f"Holding {', '.join(held)} at the baseline's effect, the linearisation "
                f"mispredicts a test solve by {mismatch:.0%}."
            )
        yield linear, mismatch


@contextmanager
def _on_coarse_mesh(
    study: LoadedStudy, problem: Problem, coarse: CoarseProblem
) -> Iterator[tuple[LinearSetup, float | None]]:
    """Likewise, with the coarse case's equations."""
    mesh = coarse.case.mesh
    log.info(f"Linearising the coarse case, which has {mesh.cell_count:,} cells.")
    reading = Reading(coarse.unknowns, no_probes(mesh))
    with (
        solving_coarse(study, coarse) as solves,
        _linear_setup(study, mesh, reading, solves.pool, solves.tuning) as (own, mismatch),
    ):
        fine = Reading(problem.unknowns, problem.probes.operator)
        both = CoarseSetup(**vars(own), fine=fine, coarsening=coarse.coarsening, solves=solves)
        yield both, mismatch


def _announce(study: LoadedStudy, baseline: Baseline) -> None:
    problem = baseline.problem
    aim = "The flow is predicted from the sources alone."
    if problem.is_measured:
        aim = f"The baseline's misfit is {written(baseline.misfit)} sigmas."
    log.info(
        f"{len(problem.unknowns.variances)} modes, {study.settings.inversion.members} members, "
        f"{len(problem.probes.measured)} measured values, {study.workers.count} workers. {aim}"
    )


def _foam_model(
    study: LoadedStudy,
    pool: SolverPool,
    tuning: Tuning,
    linear: LinearSetup | None = None,
) -> FoamModel:
    wanted = study.settings.inversion
    return FoamModel(
        pool=pool,
        tuning=tuning,
        variances=study.problem.unknowns.variances,
        min_good_share=wanted.min_good_share,
        max_iterations=wanted.max_iterations if study.problem.is_measured else 0,
        linear=linear,
    )
