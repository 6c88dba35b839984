"""A run of the product's own stages, whose model is a `CoarseModel`. It leaves no `correction.npz`.

The arguments are a way's name, the fine study and the coarse one.
"""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.coarse.carrying import Carrier
from benchmarks.coarse.model import CoarseModel, Point
from dafoam_bc.config.loading import load_settings
from dafoam_bc.files import write_json
from dafoam_bc.forward.linear import BY_TANGENTS
from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import labels_of
from dafoam_bc.inversion.newton.gauss_newton import GaussNewton
from dafoam_bc.inversion.newton.jacobian_updates import JacobianUpdates, ReusedJacobian
from dafoam_bc.problem.error_model import error_model
from dafoam_bc.problem.problem import load_unknowns, staged_case
from dafoam_bc.problem.workspace import Workspace, open_with_workers, open_workspace, solver_pool
from dafoam_bc.study.baseline import solve_baseline
from dafoam_bc.study.deliver import deliver
from dafoam_bc.study.invert import invert
from dafoam_bc.study.judge import judge
from dafoam_bc.study.load import LoadedStudy, load
from dafoam_bc.study.model import Model, forward_model
from dafoam_bc.study.recording import recording

RESPONSES = "responses.json"
_DRAW_SIZE = 0.5
"""In standard deviations of the prior: well over the solver's error, and still nearly linear."""
_COPIED_STARTS = BY_TANGENTS._replace(cost=np.inf)
"""Each solve starts from the last, so nothing needs the fine mesh's equations."""


@dataclass(frozen=True, kw_only=True)
class Way:
    """One way to use a coarse mesh.

    Attributes:
        about: the coarse flow that is linearised: the "baseline", one "solved" for the fine one's
            coefficients, or the fine flow itself, "interpolated".
        updates: say when that is done anew.
        has_fine_prior: whether the prior's nodes are the fine mesh's, as in an ordinary run.
        draws: of the prior, solved before the first step. They give the gain on the response.
    """

    about: str
    updates: JacobianUpdates = ReusedJacobian()
    has_fine_prior: bool = False
    draws: int = 0


_NEVER = ReusedJacobian(near=np.inf, far=np.inf)
WAYS = {
    "once": Way(about="baseline", updates=_NEVER),
    "solved": Way(about="solved"),
    "interpolated": Way(about="interpolated"),
    "once-fine-prior": Way(about="baseline", updates=_NEVER, has_fine_prior=True),
    "solved-fine-prior": Way(about="solved", has_fine_prior=True),
    "once-gain": Way(about="baseline", updates=_NEVER, draws=3),
}


def run(way: Way, fine_study: Path, coarse_study: Path) -> None:
    began = time.monotonic()
    with (
        open_with_workers(load_settings(fine_study), restart=True) as (workspace, workers),
        open_workspace(load_settings(coarse_study), restart=True) as coarse_workspace,
    ):
        carrier = _share_prior(way, workspace, coarse_workspace)
        study = _planned(way, load(workspace, workers))
        pool = _pool(study)
        with (
            _coarse_model(load(coarse_workspace, workers)) as coarse,
            recording(study, pool.ledger, began) as record,
            pool.running(),
        ):
            baseline = solve_baseline(study, pool)
            record.add_baseline(baseline)
            with forward_model(study, baseline, pool) as plain:
                model = replace(plain, forward=_joined(way, plain, coarse, carrier))
                record.add_model(model)
                draws = _find_gain(model.forward, way.draws, study.settings.seed)
                inversion = invert(study, model, record)
                delivery = deliver(study, model, inversion)
                record.add_delivery(delivery)
                findings = judge(study, model, inversion, delivery)
            record.finish(inversion, delivery, findings)
            found = {
                "draws": draws,
                "steps": model.forward.steps,
                "jacobians": model.forward.jacobians,
                "coarse_solves": coarse.forward.pool.ledger.launches,
            }
            write_json(workspace.folder / RESPONSES, found)


def _share_prior(way: Way, fine: Workspace, coarse: Workspace) -> Carrier:
    """Give both run folders the same coefficients. Returns the carrier to the fine mesh."""
    fine_case, coarse_case = staged_case(fine), staged_case(coarse)
    load_unknowns(fine, fine_case)
    load_unknowns(coarse, coarse_case)
    carrier = Carrier(coarse_case, fine_case)
    if way.has_fine_prior:
        Carrier(fine_case, coarse_case).prior(
            fine.folder / "prior.npz", coarse.folder / "prior.npz"
        )
    else:
        carrier.prior(coarse.folder / "prior.npz", fine.folder / "prior.npz")
    return carrier


def _planned(way: Way, study: LoadedStudy) -> LoadedStudy:
    """The ordinary plan, with the way's updates and no fine equations."""
    problem = study.problem
    errors = error_model(study.settings.inversion, problem.probes, problem.unknowns)
    method = GaussNewton(way.updates, errors).method
    return replace(study, plan=replace(study.plan, method=method, linearising=None))


def _pool(study: LoadedStudy) -> SolverPool:
    problem = study.problem
    return solver_pool(study.workspace, study.workers, problem.case, problem.probes.operator)


@contextmanager
def _coarse_model(study: LoadedStudy) -> Iterator[Model]:
    pool = _pool(study)
    with pool.running(), forward_model(study, solve_baseline(study, pool), pool) as model:
        yield model


def _joined(way: Way, fine: Model, coarse: Model, carrier: Carrier) -> CoarseModel:
    def baseline(point: Point) -> Point:
        return Point(0 * point.coefficients, coarse.baseline.flow)

    def solved(point: Point) -> Point:
        members = coarse.forward.predict(point.coefficients[None])
        return point._replace(flow=coarse.forward.flow(labels_of(members)[0]))

    def interpolated(point: Point) -> Point:
        return point._replace(flow=back.flow(point.flow))

    back = Carrier(carrier.target, carrier.source)
    own = fine.forward
    return CoarseModel(
        pool=own.pool,
        tuning=own.tuning,
        variances=own.variances,
        min_good_share=own.min_good_share,
        max_iterations=own.max_iterations,
        problem=fine.problem,
        linear=replace(coarse.forward.linear, start_rule=_COPIED_STARTS),
        carrier=carrier,
        about={each.__name__: each for each in (baseline, solved, interpolated)}[way.about],
    )


def _find_gain(model: CoarseModel, count: int, seed: int) -> list:
    """Set the model's gain by so many draws. Returns the response to each."""
    if not count:
        return []
    draws = np.random.default_rng(seed).standard_normal((count, len(model.variances)))
    responses = model.responses(_DRAW_SIZE * draws * model.in_the_fluid)
    model.gain = float(np.mean([each.ratio for each in responses]))
    return responses


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(relativeCreated)7.0f ms  %(message)s")
    name, *studies = sys.argv[1:]
    run(WAYS[name], *map(Path, studies))
