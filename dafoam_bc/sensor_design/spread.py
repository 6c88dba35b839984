"""How uncertain any readings of the flow are, given the prior and what has been measured.

Both ways to it give R (readings, n), such that the readings have the covariance R R'.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dafoam_bc.execution.placement import Placement
from dafoam_bc.files import read_arrays
from dafoam_bc.foam.case.case import Case
from dafoam_bc.forward.algebra import Algebra
from dafoam_bc.forward.model import FoamModel
from dafoam_bc.forward.plans import SolverKind
from dafoam_bc.forward.records import labels_of
from dafoam_bc.forward.tuning import from_baseline, solve_baseline
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.posterior import Widening
from dafoam_bc.inversion.sampling import standard_ensemble
from dafoam_bc.inversion.whitened import WhitenedJacobian
from dafoam_bc.measured.probes import Probes
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.operator import Operator
from dafoam_bc.prior.root import Modes
from dafoam_bc.problem.truth import read_truth
from dafoam_bc.problem.workspace import Workspace, solver_pool
from dafoam_bc.sensor_design.directions import (
    Readings,
    Response,
    Spread,
    exact_spread,
    sketched_spread,
)
from dafoam_bc.store.checkpoint import Checkpoint
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.summary import Summary
from dafoam_bc.unknowns.joint import Unknowns

_DRAWS = 16
"""Of what the directions leave out. It is a small part of the variance, so a few will do."""


@dataclass(frozen=True)
class Estimate:
    """The best flow so far: the baseline's, or a finished run's with its `coefficients`."""

    flow: Flow
    coefficients: np.ndarray | None = None
    widening: Widening = Widening()

    @classmethod
    def of(cls, folder: RunFolder, case: Case) -> "Estimate":
        if not all((folder / name).exists() for name in ("posterior", "ensemble.npz")):
            return cls(case.flow)
        solved = read_truth(folder / "posterior", case)
        wider = Summary.read(folder).widening
        samples = read_arrays(folder / "ensemble.npz")
        return cls(
            Flow.of(solved.U, solved.p),
            samples.get("estimate", samples["coefficients"].mean(axis=0)),
            Widening(wider.prior, wider.noise) if wider else Widening(),
        )

    def by_flow(self, operator: Operator, unknowns: Unknowns) -> sparse.csr_array:
        """The derivatives (values, 4 cells) of an operator's values by `Flow.in_cells`."""
        return operator.under(unknowns.conditions(self.coefficients)).jacobian(self.flow)


def linear_spread(
    algebra: Algebra,
    solver: SolverKind,
    unknowns: Unknowns,
    estimate: Estimate,
    readings: Readings,
    seed: int,
) -> Spread:
    """That of all the `readings` under the prior, by linearising about the `estimate`.

    Args:
        seed: for the directions, if there are many coefficients.
    """
    flow = estimate.flow
    linear = algebra.linearised(flow, unknowns.linear_inputs(estimate.coefficients))
    about = unknowns.at_baseline if estimate.coefficients is None else estimate.coefficients
    by_flow = estimate.by_flow(readings.all, unknowns)
    inputs = unknowns.input_derivatives(about)
    direct = unknowns.direct_derivative(readings.all, flow, about)

    def tangent(steps: np.ndarray) -> np.ndarray:
        changes = np.empty((len(steps), by_flow.shape[0]))
        for block in linear.blocks(len(steps), "Tangent solves"):
            in_cells = linear.tangent(inputs.tangent(steps[block]))[:, : len(flow.in_cells)]
            changes[block] = in_cells @ by_flow.T + direct.tangent(steps[block])
        return changes

    def adjoint(weights: sparse.csr_array) -> np.ndarray:
        gradients = np.empty((weights.shape[0], len(about)))
        for block in linear.blocks(len(gradients), "Adjoint solves"):
            gradients[block] = inputs.adjoint(linear.adjoint(weights[block] @ by_flow))
            gradients[block] += direct.adjoint(weights[block].toarray())
        return gradients

    response = Response(tangent, adjoint)
    acts = np.ones(len(about), bool)
    if isinstance(unknowns.nut.root, Modes) and len(about) <= solver.jacobians.budget.dense_up_to:
        found = exact_spread(response, acts)
    else:
        rng = np.random.default_rng(seed)
        blends = readings.blends(solver.design_directions, rng)
        found = sketched_spread(response, acts, blends, _DRAWS, rng)
    return found.times(estimate.widening.prior)


def stored_root(folder: RunFolder, readings: sparse.csr_array) -> np.ndarray | None:
    """R for the ensemble that a run has kept, if its flows are still there.

    Args:
        readings: (readings, 4 cells), their derivatives by `Flow.in_cells`.
    """
    if (checkpoint := Checkpoint.read(folder)) is None:
        return None
    labels = labels_of(checkpoint.state.kept)
    if len(labels) < 2 or not all(folder.work.result(label) for label in labels):
        return None
    return _deviations(map(folder.work.flow_vector, labels), readings)


def solved_root(
    workspace: Workspace,
    workers: Placement,
    case: Case,
    unknowns: Unknowns,
    places: Operator,
    sigma: float,
    readings: sparse.csr_array,
) -> np.ndarray:
    """R for members that are drawn from the prior, and solved.

    Args:
        places: the probes at which the solves must be accurate.
        sigma: in m/s. The solves are well within it.
        readings: as for `stored_root`.
    """
    settings = workspace.settings
    sigmas = np.full(len(places.channel), sigma)
    pool = solver_pool(workspace, workers, case, places)
    timeout = settings.execution.timeout
    with pool.running():
        model = FoamModel(
            pool=pool,
            tuning=from_baseline(solve_baseline(pool, sigmas, timeout), sigmas, timeout),
            variances=unknowns.variances,
            min_good_share=settings.inversion.min_good_share,
            max_iterations=0,
        )
        rng = np.random.default_rng(settings.seed)
        count = settings.inversion.members
        members = model.predict(standard_ensemble(rng, count, len(unknowns.variances)))
    return _deviations(model.solutions(members), readings)


def conditioned(root: np.ndarray, probes: Probes, noise: float) -> np.ndarray:
    """Narrow R by what has been measured.

    Args:
        root: (readings + K, n), whose last rows are those of the `probes`' K values.
        noise: the factor on their errors.

    Returns:
        (readings, n).
    """
    rest, measured = np.split(root, [len(root) - len(probes.measured)])
    whitened = WhitenedJacobian.of(Jacobian.of(measured), probes.data)
    return whitened.times(1 / noise).hessian.inverse_sqrt(rest)


def _deviations(flows: Iterable[np.ndarray], readings: sparse.csr_array) -> np.ndarray:
    values = np.column_stack([readings @ flow[: readings.shape[1]] for flow in flows])
    return (values - values.mean(axis=1, keepdims=True)) / np.sqrt(values.shape[1] - 1)
