"""How uncertain any readings of the flow are, given the prior and what has been measured.

What the solved flow brings to that is found by linearising, or from an ensemble. What only the
readings see, as the discrepancy, is found with no solve. R (readings, n) is a root of a covariance.
"""

from collections.abc import Callable, Iterable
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
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.sampling import standard_ensemble
from dafoam_bc.inversion.terms import Scales
from dafoam_bc.inversion.whitened import WhitenedJacobian
from dafoam_bc.measured.probes import Probes
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.operator import Operator
from dafoam_bc.prior.root import Modes
from dafoam_bc.problem.error_model import error_model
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
from dafoam_bc.unknowns.joint import Unknowns

_DRAWS = 16
"""Of what the directions leave out. It is a small part of the variance, so a few will do."""
_UNSOLVED_DIRECTIONS, _UNSOLVED_DRAWS = 256, 256
"""These cost no solve. Of a rough field much is left out, and with few draws a probe would be put
where that happened to look small."""
_AT_ONCE = 32


@dataclass(frozen=True)
class Estimate:
    """The best flow so far: the baseline's, or a finished run's.

    A run also has its `coefficients`, and the `scales` that its data gave the terms of the error.
    """

    flow: Flow
    coefficients: np.ndarray | None = None
    scales: Scales = Scales()

    @classmethod
    def of(
        cls, workspace: Workspace, case: Case, unknowns: Unknowns, probes: Probes | None
    ) -> "Estimate":
        folder = workspace.folder
        if not all((folder / name).exists() for name in ("posterior", "ensemble.npz")):
            return cls(case.flow)
        solved = read_truth(folder / "posterior", case)
        samples = read_arrays(folder / "ensemble.npz")
        scales = Scales()
        saved = Checkpoint.read(folder)
        # An earlier release may have read other values from the same files.
        if probes and saved and saved.state.kept.predictions.shape[1] == len(probes.measured):
            model = error_model(workspace.settings.inversion, probes, unknowns)
            scales = Scales.from_memory(model, saved.state.memory)
        coefficients = samples.get("estimate", samples["coefficients"].mean(axis=0))
        return cls(Flow.of(solved.U, solved.p), coefficients, scales)

    def about(self, unknowns: Unknowns) -> np.ndarray:
        """The coefficients (M,), which for the baseline are the `unknowns`' own."""
        return unknowns.at_baseline if self.coefficients is None else self.coefficients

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
    """That of all the `readings` by way of the solved flow, linearised about the `estimate`.

    Args:
        seed: for the directions, if there are many coefficients.
    """
    flow = estimate.flow
    linear = algebra.linearised(flow, unknowns.linear_inputs(estimate.coefficients))
    about = estimate.about(unknowns)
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
    stds = estimate.scales.on_prior(len(about)) * ~unknowns.after_solve
    is_modal = isinstance(unknowns.nut.root, Modes)
    if is_modal and np.count_nonzero(stds) <= solver.jacobians.budget.dense_up_to:
        return exact_spread(response, stds)
    rng = np.random.default_rng(seed)
    blends = readings.blends(solver.design_directions, rng)
    return sketched_spread(response, stds, blends, _DRAWS, rng)


def unsolved_spread(
    unknowns: Unknowns, estimate: Estimate, readings: Readings, seed: int
) -> Spread:
    """Likewise, from the coefficients that no solve depends on.

    Without these, probes go to where the flow is most uncertain, which is often where no
    correction can match it either. Their misfit then spoils the rest of the flow.
    """
    if not unknowns.after_solve.any():
        return Spread.of(np.empty((len(readings.all.channel), 0)))
    direct = unknowns.direct_derivative(readings.all, estimate.flow, estimate.about(unknowns))

    def in_blocks(product: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
        return np.vstack([product(rows[n : n + _AT_ONCE]) for n in range(0, len(rows), _AT_ONCE)])

    response = Response(
        tangent=lambda steps: in_blocks(direct.tangent, steps),
        adjoint=lambda weights: in_blocks(direct.adjoint, weights.toarray()),
    )
    rng = np.random.default_rng([seed, 1])
    blends = readings.blends(_UNSOLVED_DIRECTIONS, rng)
    stds = estimate.scales.on_prior(len(unknowns.variances)) * unknowns.after_solve
    return sketched_spread(response, stds, blends, _UNSOLVED_DRAWS, rng)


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


def conditioned(root: np.ndarray, data: Data) -> np.ndarray:
    """Narrow R by what has been measured.

    Args:
        root: (readings + K, n), whose last rows are those of the K values.
        data: those values, with their errors as they were fitted.

    Returns:
        (readings, n).
    """
    rest, measured = np.split(root, [len(root) - len(data.values)])
    return WhitenedJacobian.of(Jacobian.of(measured), data).hessian.inverse_sqrt(rest)


def _deviations(flows: Iterable[np.ndarray], readings: sparse.csr_array) -> np.ndarray:
    values = np.column_stack([readings @ flow[: readings.shape[1]] for flow in flows])
    return (values - values.mean(axis=1, keepdims=True)) / np.sqrt(values.shape[1] - 1)
