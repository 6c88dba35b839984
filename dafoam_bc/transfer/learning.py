"""Making a `Source` of a finished fit, which is left as it is.

The fit put all that it learnt into the case's own unknowns. A few tangent solves show what the
shared coefficients would have done in their place.
"""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from dafoam_bc.config.settings import Settings
from dafoam_bc.foam.case.case import Case
from dafoam_bc.forward.linear import FoamLinearisation
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import LinearFit
from dafoam_bc.inversion.terms import stored_factor
from dafoam_bc.inversion.whitened import WhitenedJacobian
from dafoam_bc.mesh.directions import solved_directions
from dafoam_bc.transfer.family import OF_MODEL
from dafoam_bc.transfer.portrait import Portrait
from dafoam_bc.transfer.sensitivities import Sensitivities
from dafoam_bc.unknowns.joint import STRESS, TRANSFER, Unknowns
from dafoam_bc.unknowns.shared_fields import SharedFields
from dafoam_bc.unknowns.transfer.likelihood import shared_likelihood
from dafoam_bc.unknowns.transfer.source import Source, short_text
from dafoam_bc.unknowns.transfer.states import FlowStates

_PECULIAR_SIGMA = 0.25
"""Of log nut, in what is expected to be peculiar to one of a family: half that of a lone case."""
_PLAIN_NAMES = ("case", "run", "baseline")
_MOST_ROWS = 256
"""Of a fit's sensitivities, which then take at most 1 kB for each coefficient."""
_UNSEEN = 0.03
"""A row that the prior moves by fewer sigmas tells other cases nothing."""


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


class Lesson:
    """What the measurements of a `finished` fit say, even if it began from other sources.

    About the fit, and in sigmas, they are d = J y + B c + noise.
    """

    def __init__(self, finished: FinishedFit) -> None:
        self._finished = finished
        unknowns = finished.unknowns
        data = finished.data
        self._flow = FlowStates.of(finished.case)
        if unknowns.transfer:
            fields = unknowns.transfer.fields_of
        else:
            amplitude = free_share(unknowns.nut.root.std(), finished.sigma)
            fields = SharedFields.on(finished.case, self._flow, amplitude)
        self._basis = fields.basis
        # A study without [stress] says nothing of the stress.
        moves = np.eye(fields.basis.shape[1])[: None if STRESS in unknowns.shares else fields.count]
        self._B = data.whitened(finished.linear.effects(fields, moves)).T @ moves

        fit = self._scaled_fit()
        self._J = WhitenedJacobian.of(fit.jacobian, data).base
        own = fit.coefficients.copy()
        own[self._numbers(TRANSFER)] = 0
        self._d = self._J.apply(own) - data.residuals(fit.predictions)
        if unknowns.transfer:
            carried = fit.coefficients[unknowns.shares[TRANSFER]]
            self._d += self._B @ unknowns.transfer.coordinates(carried)

    def source(self) -> Source:
        """With all that is the case's own integrated out, so that it is small."""
        finished = self._finished
        case = finished.case
        others = (name for name in finished.unknowns.shares if name not in (*OF_MODEL, TRANSFER))
        found = shared_likelihood(
            J=self._J,
            B=self._B,
            d=self._d,
            fixed=self._numbers(*others),
            dropped=self._numbers(TRANSFER),
            expected_size=_PECULIAR_SIGMA / finished.sigma,
        )
        to_shared = block_diag(self._basis.T, 1)
        return Source(
            name=_name_of(case.original),
            identity=identity_of(case, finished.data),
            model=case.model,
            dimensions=dimensions_of(case),
            values=len(finished.data.values),
            peculiar=found.own_size * finished.sigma,
            mesh_error=finished.mesh_error,
            warnings=list(finished.warnings),
            likelihood=found.likelihood @ to_shared,
            residuals=found.residuals @ to_shared,
            states=self._flow.histogram(),
        )

    def sensitivities(self, settings: Settings) -> Sensitivities:
        finished = self._finished
        portrait = Portrait.of(finished.case, self._flow, finished.unknowns, settings)
        J = self._J
        squares, V = np.linalg.eigh(J.reduced.T @ J.reduced)
        best = np.flatnonzero(squares > _UNSEEN**2)[::-1][:_MOST_ROWS]
        singular, V = np.sqrt(squares[best]), V[:, best]
        turn = J.reduced @ V / singular
        rows = J.subspace.vectors((V * singular).T) / self._scaling
        gap = self._d @ turn
        return Sensitivities(
            identity=identity_of(finished.case, finished.data),
            portrait=portrait,
            factors={name: self._factor(name) for name in portrait.shares},
            gap=gap,
            own=rows[:, : portrait.modes].astype(np.float32),
            by_state=turn.T @ self._B @ self._basis.T,
            turn=turn.astype(np.float32),
            beyond=max(float(self._d @ self._d - gap @ gap), 0.0),
        )

    def _scaled_fit(self) -> LinearFit:
        """The fit, in the coefficients of the study's own prior over their `_scaling`."""
        coefficients, predictions, jacobian = self._finished.fit
        if informed := self._finished.unknowns.informed:
            basis = jacobian.subspace.vectors(np.eye(jacobian.reduced.shape[1]))
            jacobian = Jacobian.product(jacobian.reduced, informed.inverse_adjoint(basis))
            coefficients = informed(coefficients)
        scaling = self._scaling
        return LinearFit(coefficients / scaling, predictions, jacobian.scaled(scaling))

    @cached_property
    def _scaling(self) -> np.ndarray:
        """(M,): the factors that the fit learnt for terms such as the discrepancy.

        How much of nut and the stress is the case's own is learnt again, beside what it shares.
        """
        unknowns = self._finished.unknowns
        factors = np.ones(len(unknowns.variances))
        for name, share in unknowns.shares.items():
            if name not in OF_MODEL:
                factors[share] = self._factor(name)
        return factors

    def _factor(self, name: str) -> float:
        finished = self._finished
        return stored_factor(finished.memory, name) * finished.unknowns.size_of(name)

    def _numbers(self, *names: str) -> np.ndarray:
        """Those of the coefficients of these unknowns."""
        unknowns = self._finished.unknowns
        is_among = np.zeros(len(unknowns.variances), bool)
        for name in names:
            is_among[unknowns.shares.get(name, slice(0))] = True
        return np.flatnonzero(is_among)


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
