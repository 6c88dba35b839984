"""Making a `Source` of a finished fit, which is left as it is.

The fit put all that it learnt into the case's own unknowns. A few tangent solves show what the
shared coefficients would have done in their place.
"""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from dafoam_bc.foam.case.case import Case
from dafoam_bc.forward.linear import FoamLinearisation
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.method import LinearFit
from dafoam_bc.inversion.terms import stored_factor
from dafoam_bc.inversion.whitened import WhitenedJacobian
from dafoam_bc.mesh.directions import solved_directions
from dafoam_bc.unknowns.joint import COMMON, NUT, STRESS, TRANSFER, Unknowns
from dafoam_bc.unknowns.shared_fields import SharedFields
from dafoam_bc.unknowns.transfer.likelihood import shared_likelihood
from dafoam_bc.unknowns.transfer.source import Source, short_text
from dafoam_bc.unknowns.transfer.states import FlowStates

_PECULIAR_SIGMA = 0.25
"""Of log nut, in what is expected to be peculiar to one of a family: half that of a lone case."""
_PLAIN_NAMES = ("case", "run", "baseline")


@dataclass(frozen=True, kw_only=True)
class FinishedFit:
    """What is learnt from.

    Attributes:
        sigma: the study's `prior.sigma`.
        linear, fit: the flow's linearisation about the estimate, and the predictions'.
        memory: the method's, with any scales that it learnt.
        data: with their errors as they were fitted in the end.
        warnings: the codes of the run's.
        mesh_error: as in `Source`.
    """

    case: Case
    unknowns: Unknowns
    sigma: float
    linear: FoamLinearisation
    fit: LinearFit
    memory: Mapping[str, np.ndarray]
    data: Data
    warnings: Sequence[str]
    mesh_error: float | None = None


def learn(finished: FinishedFit) -> Source:
    """Take only what the run's own measurements say, even if it began from other sources."""
    case = finished.case
    unknowns = finished.unknowns
    fit = _with_learnt_terms(finished)
    data = finished.data
    flow = FlowStates.of(case)
    if unknowns.transfer:
        fields = unknowns.transfer.fields_of
    else:
        fields = SharedFields.on(case, flow, free_share(unknowns.nut.root.std(), finished.sigma))
    # A study without [stress] says nothing of the stress.
    moves = np.eye(fields.basis.shape[1])[: None if STRESS in unknowns.shares else fields.count]
    effects = finished.linear.effects(fields, moves)
    B = data.whitened(effects).T @ moves
    J = WhitenedJacobian.of(fit.jacobian, data).base

    numbers = np.arange(len(fit.coefficients))
    own, common, carried, stress = (
        numbers[unknowns.shares.get(name, slice(0))] for name in (NUT, COMMON, TRANSFER, STRESS)
    )
    d = J.apply(np.where(np.isin(numbers, carried), 0, fit.coefficients))
    d -= data.residuals(fit.predictions)
    if unknowns.transfer:
        d += B @ unknowns.transfer.coordinates(fit.coefficients[carried])
    found = shared_likelihood(
        J=J,
        B=B,
        d=d,
        fixed=np.setdiff1d(numbers, [*own, *common, *stress, *carried]),
        dropped=carried,
        expected_size=_PECULIAR_SIGMA / finished.sigma,
    )
    to_shared = block_diag(fields.basis.T, 1)
    return Source(
        name=_name_of(case.original),
        identity=identity_of(case, data),
        model=case.model,
        dimensions=dimensions_of(case),
        values=len(data.values),
        peculiar=found.own_size * finished.sigma,
        mesh_error=finished.mesh_error,
        warnings=list(finished.warnings),
        likelihood=found.likelihood @ to_shared,
        residuals=found.residuals @ to_shared,
        states=flow.histogram(),
    )


def _with_learnt_terms(finished: FinishedFit) -> LinearFit:
    """The fit, in coefficients that are scaled as it learnt for terms such as the discrepancy.

    How much of nut and the stress is the case's own is learnt again, beside what it shares.
    """
    fit = finished.fit
    factors = np.ones(len(fit.coefficients))
    for name, share in finished.unknowns.shares.items():
        if name not in (NUT, COMMON, STRESS):
            factors[share] = stored_factor(finished.memory, name)
    return LinearFit(fit.coefficients / factors, fit.predictions, fit.jacobian.scaled(factors))


def free_share(std: np.ndarray, sigma: float) -> np.ndarray:
    """How much of its `sigma` a prior has left in each cell, where it has the `std` (cells,)."""
    return np.minimum(std / sigma, 1)


def identity_of(case: Case, data: Data) -> str:
    """The same for any two runs of one baseline with the same measured values."""
    numbers = np.concatenate([case.values("nut"), np.sort(data.values)])
    return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()


def dimensions_of(case: Case) -> int:
    """A wedge counts as 2-D."""
    return len(solved_directions(case.mesh))


def _name_of(case: Path) -> str:
    """That of the case's folder or, if it says nothing, of the one that holds it."""
    path = Path(os.path.normpath(case.absolute()))
    is_plain = path.name.lower() in _PLAIN_NAMES and path.parent.name
    return short_text(path.parent.name if is_plain else path.name)
