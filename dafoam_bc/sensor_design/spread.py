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
from dafoam_bc.sensor_design.directions import Readings, directions_and_rest
from dafoam_bc.store.checkpoint import Checkpoint
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.summary import Summary
from dafoam_bc.unknowns.joint import Unknowns

_DIRECT_DIRECTIONS = 384
_ITERATIVE_DIRECTIONS = 128
"""Each takes an adjoint solve and a tangent one, which cost more with the iterative solver."""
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


def linear_root(
    algebra: Algebra, unknowns: Unknowns, estimate: Estimate, readings: Readings, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """R for the prior, by linearising.

    Args:
        estimate: the flow to linearise about.
        readings: all of which are R's rows.
        seed: for the directions, if there are many coefficients.

    Returns:
        R (readings, n), and the variance (readings,) that it then leaves out.
    """
    flow = estimate.flow
    modes = len(unknowns.variances)
    rows = readings.all
    linear = algebra.linearised(flow, unknowns.linear_inputs(estimate.coefficients))
    about = unknowns.at_baseline if estimate.coefficients is None else estimate.coefficients

    def responses(steps: np.ndarray) -> np.ndarray:
        blocks = linear.blocks(len(steps), "Tangent solves")
        changes = (linear.tangent(unknowns.tangent(about, steps[block])) for block in blocks)
        root = np.hstack([rows.by_flow @ each[:, : len(flow.in_cells)].T for each in changes])
        return estimate.widening.prior * (root + rows.direct @ steps.T)

    count = _ITERATIVE_DIRECTIONS if algebra.is_iterative else _DIRECT_DIRECTIONS
    is_cheap = isinstance(unknowns.nut.root, Modes) and not algebra.is_iterative
    if is_cheap or modes <= 2 * count + _DRAWS:
        return responses(np.eye(modes)), np.zeros(len(rows))
    rng = np.random.default_rng(seed)
    blends = readings.blends(count, rng)
    blocks = linear.blocks(len(blends), "Adjoint solves")
    parts = (linear.adjoint(blends.by_flow[block]) for block in blocks)
    gradients = np.vstack([unknowns.adjoint(about, each) for each in parts]) + blends.direct
    directions, rest = directions_and_rest(gradients, _DRAWS, rng)
    return responses(directions), np.sum(responses(rest) ** 2, axis=1)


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
