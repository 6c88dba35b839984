"""How an operator's values depend on the coefficients through its `Conditions`, with no solve."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from dafoam_bc.unknowns.maps import IDENTITY, Derivatives, Map


class DirectDerivative:
    """That of K values by M coefficients, at a fixed flow.

    Args:
        jacobians: for each condition, the values' derivatives (K, n) by it.
        maps: from the coefficients to the conditions that they set.
        coefficients: (M,), to linearise about.
        inner: as for `Derivatives`.
    """

    def __init__(
        self,
        jacobians: Mapping[str, sparse.csr_array],
        maps: Mapping[str, Map],
        coefficients: np.ndarray,
        inner: Map = IDENTITY,
    ) -> None:
        self._shape = next(iter(jacobians.values())).shape[0], len(coefficients)
        self._jacobians = {name: jacobians[name] for name in maps if jacobians[name].nnz}
        seen = {name: maps[name] for name in self._jacobians}
        self._conditions = Derivatives(seen, coefficients, inner)

    def tangent(self, steps: np.ndarray) -> np.ndarray:
        """The changes (k, K) of the values, for small `steps` (k, M)."""
        changes = np.zeros((len(steps), self._shape[0]))
        for name, each in self._conditions.tangent(steps).items():
            changes += each @ self._jacobians[name].T
        return changes

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        """The gradients (k, M) of sums of the values with these `weights` (k, K)."""
        if not self._jacobians:
            return np.zeros((len(weights), self._shape[1]))
        gradients = {name: weights @ each for name, each in self._jacobians.items()}
        return self._conditions.adjoint(gradients)
