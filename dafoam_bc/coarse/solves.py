"""Solves of the coarse case. Each starts from its baseline, so a resumed run finds the same."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import BASELINE, SolveRequest
from dafoam_bc.forward.tuning import Tuning
from dafoam_bc.mesh.flow import Flow


@dataclass(frozen=True)
class CoarseSolves:
    """Those of a `pool` that has solved its baseline, which coefficients of zero may give."""

    pool: SolverPool
    tuning: Tuning
    is_centred: bool

    @cached_property
    def baseline(self) -> Flow:
        return self.pool.flow(BASELINE)

    def flow(self, coefficients: np.ndarray) -> Flow | None:
        """That of coefficients (M,), or None if it cannot be solved."""
        if self.is_centred and not coefficients.any():
            return self.baseline
        label = f"coarse-{hashlib.sha256(coefficients.tobytes()).hexdigest()[:16]}"
        request = SolveRequest(label, coefficients, self.tuning.attempts(1.0, 0.0))
        (result,) = self.pool.solve([request], "The coarse case")
        self.pool.ledger.save()
        return self.pool.flow(label) if result.solved else None
