"""Finding a flow's `Terms`, with one adjoint solve for each value.

This alone of the scorecard's modules calls the product's insides, so it is for this checkout only.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.scorecard.flows import INFLOW, Trial
from benchmarks.scorecard.scores import Values, kriged
from benchmarks.scorecard.terms import FITTED, MESH, NOISE_OF, NUMBER, SWITCHES, UNSEEN, WALL, Terms
from dafoam_bc.config.loading import load_settings
from dafoam_bc.config.settings import Settings
from dafoam_bc.execution.placement import Placement
from dafoam_bc.forward.linear import FoamLinearisation, LinearSetup
from dafoam_bc.measured.probes import Probes
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.problem.linearising import linear_algebra, study_equations
from dafoam_bc.problem.problem import Problem, load_problem
from dafoam_bc.problem.workspace import Workspace, linear_plan, open_with_workers
from dafoam_bc.quantities.quantity import ENDS, Quantity

_ROUNDING = 1e-12
"""Of the largest eigenvalue of a matrix of correlations."""


def terms_of(trial: Trial, many: Path, few: Path) -> tuple[Terms, Terms]:
    """Those of two studies, of which the second fits some of the first one's values."""
    with _opened(many) as (workspace, workers, problem):
        covariances = _covariances(workspace, workers, problem, trial)
        first = _terms(workspace.settings, problem, trial, covariances)
    with _opened(few) as (workspace, _, problem):
        places = {
            place: row for row, place in enumerate(_places(first.values[first.uses == FITTED]))
        }
        own = [places[place] for place in _places(problem.probes.measured)]
        rows = np.append(own, np.flatnonzero(first.uses != FITTED))
        covariances = {name: C[np.ix_(rows, rows)] for name, C in covariances.items()}
        second = _terms(workspace.settings, problem, trial, covariances)
    return first, second


@contextmanager
def _opened(study: Path) -> Iterator[tuple[Workspace, Placement, Problem]]:
    with open_with_workers(load_settings(study), restart=True) as (workspace, workers):
        yield workspace, workers, load_problem(workspace)


def _places(values: Values | Measurements) -> list[tuple]:
    return list(zip(*values.points.T, values.kinds, strict=True))


def _quantities(problem: Problem, trial: Trial) -> list[Quantity]:
    return [each for each in problem.quantities if each.wanted.name in trial.truths]


def _bubbles(problem: Problem, trial: Trial) -> list[Quantity]:
    return [each for each in _quantities(problem, trial) if each.wanted.kind in ENDS]


def _operator(problem: Problem, trial: Trial) -> Operator:
    """That of every row but the inflow's, which is the last if it is known."""
    parts = [problem.probes.operator, problem.held_out.operator]
    for friction in (each.operator.channels for each in _bubbles(problem, trial)):
        parts.append(Operator(friction, np.arange(len(friction)), np.zeros(len(friction), bool)))
    return Operator.joined(parts + [each.operator for each in _quantities(problem, trial)])


def _covariances(
    workspace: Workspace, workers: Placement, problem: Problem, trial: Trial
) -> dict[str, np.ndarray]:
    """(rows, rows), for each of the unknowns."""
    settings, case, unknowns = workspace.settings, problem.case, problem.unknowns
    operator = _operator(problem, trial)
    plan = linear_plan(settings, case.mesh, workers.cores)
    equations = study_equations(problem)
    with linear_algebra(workspace, workers, plan, equations, case.flow) as algebra:
        # The frozen case serves only to start solves from.
        setup = LinearSetup(
            mesh=case.mesh, algebra=algebra, unknowns=unknowns, operator=operator, frozen=None
        )
        linear = FoamLinearisation(setup, None, case.flow)
        J = linear.apply_transposed(np.eye(len(operator.channel)))
    covariances = {}
    for name, share in unknowns.shares.items():
        own = J[:, share]
        if INFLOW in trial.truths:
            is_speed = np.arange(J.shape[1])[share] == unknowns.speed_column
            own = np.vstack(
                [own, dict(settings.optional_unknowns[INFLOW])["speed_sigma"] * is_speed]
            )
        covariances[name] = own @ own.T
    return covariances


def _terms(
    settings: Settings, problem: Problem, trial: Trial, covariances: dict[str, np.ndarray]
) -> Terms:
    flow, quantities = problem.case.flow, _quantities(problem, trial)
    files = problem.probes, problem.held_out
    inflow = [INFLOW] if INFLOW in trial.truths else []
    names = [each.wanted.name for each in quantities] + inflow
    truths, truth_sigmas = np.transpose([trial.truths[name] for name in names])
    bubbles = {each.wanted.name: each for each in _bubbles(problem, trial)}
    walls = [
        Measurements.at(np.outer(each.operator.positions, [1, 0, 0]), name)
        for name, each in bubbles.items()
    ]
    numbers = replace(Measurements.at(np.zeros((len(names), 3)), names), values=truths)
    parts = [*(each.measured for each in files), *walls, numbers]
    uses = np.repeat([FITTED, UNSEEN, *[WALL] * len(walls), NUMBER], list(map(len, parts)))
    measured = Measurements.joined(parts)
    values = Values(
        points=measured.points,
        kinds=measured.kinds.astype(str),
        measured=measured.values,
        baseline=np.append(_operator(problem, trial)(flow), [1.0] * len(inflow)),
    )

    errors = _errors(files, len(uses))
    jumps = Jumps(problem.prober, flow)
    for row, each in enumerate(quantities, len(uses) - len(names)):
        jump = each.jump(jumps, values.baseline[row])
        errors["sigmas"][MESH][row] = problem.probes.mesh_error * jump
    sizes = np.sqrt(sum(np.diag(C) for C in covariances.values()))
    return Terms(
        values=values,
        uses=uses,
        roots={name: _root(C, sizes) for name, C in covariances.items()},
        **errors,
        truth_sigmas=truth_sigmas,
        ends={name: ENDS[each.wanted.kind] for name, each in bubbles.items()},
        rival=kriged(values[uses == FITTED], values[uses == UNSEEN]),
        groups=trial.kinds,
        switches=[key for key in SWITCHES if getattr(settings.inversion, key)],
    )


def _errors(files: tuple[Probes, ...], count: int) -> dict[str, dict[str, np.ndarray]]:
    """The `Terms`' errors for `count` rows, of which these values are the first."""
    sigmas = defaultdict(lambda: np.zeros(count))
    patterns, sizes = defaultdict(list), defaultdict(list)
    first = 0
    for probes in files:
        if probes.data.is_correlated:
            raise ValueError("the terms have no place for correlated noise")
        sigmas[MESH][first : first + len(probes.measured)] = probes.mesh_sigma
        for account, rows in probes.by_file():
            sigmas[NOISE_OF + Path(account.path).name][first + rows] = probes.stated.sigma[rows]
        for each in probes.shared:
            patterns[each.name].append(np.bincount(first + each.rows, each.pattern, count))
            sizes[each.name].append(each.sigma)
        first += len(probes.measured)
    return {
        "sigmas": dict(sigmas),
        "shared": {name: np.transpose(columns) for name, columns in patterns.items()},
        "shared_sigmas": {name: np.array(own) for name, own in sizes.items()},
    }


def _root(covariance: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """R with R R' = `covariance`. The rows' `sizes` keep small units from being lost."""
    sizes = np.where(sizes > 0, sizes, 1)
    variances, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    is_kept = variances > _ROUNDING * variances.max()
    return sizes[:, None] * vectors[:, is_kept] * np.sqrt(variances[is_kept])
