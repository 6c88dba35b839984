"""The carried correction as an unknown: its coordinates in a case are mean + root w."""

import numpy as np

from dafoam_bc.unknowns.maps import Chain, Linear, Map
from dafoam_bc.unknowns.shared_fields import SharedFields
from dafoam_bc.unknowns.transfer.features import SIGMAS

_LEAST_VARIANCE = 1e-12
"""Of the largest. A state that the prior leaves no freedom in has none."""


class Transfer:
    """An `Additive` unknown, in log nut and in the stress.

    Args:
        mean, root: (m,) and (m, m), as the sources left them.
        variances: (m,), how much of the fields each coefficient stands for.
        uninformed: (cells,), from 0 where the sources know the flow's state to 1 where they do not.
        fields: the arrays of the `SharedFields`.

    Attributes:
        coordinates: the map from its coefficients to those that `fields_of` takes.
    """

    def __init__(
        self,
        *,
        mean: np.ndarray,
        root: np.ndarray,
        variances: np.ndarray,
        uninformed: np.ndarray,
        **fields: np.ndarray,
    ) -> None:
        self.mean = mean
        self.root = root
        self.variances = variances
        self.uninformed = uninformed
        self.fields_of = SharedFields(**fields)
        self.coordinates = Linear.of(root, offset=mean)

    @staticmethod
    def build(
        fields: SharedFields,
        weights: np.ndarray,
        mean: np.ndarray,
        covariance: np.ndarray,
        uninformed: np.ndarray,
    ) -> dict[str, np.ndarray]:
        """Make its arrays. The root's columns are the principal components on this case.

        Args:
            weights: (cells,), how much each cell counts.
            mean, covariance: (SHARED,) and (SHARED, SHARED), of the shared coefficients.
        """
        basis = fields.basis
        overlaps = fields.shapes.T @ (weights[:, None] * fields.shapes)
        sizes = np.kron(np.diag(SIGMAS**2), overlaps)
        factor = np.linalg.cholesky(basis.T @ covariance @ basis)
        variances, turn = np.linalg.eigh(factor.T @ sizes @ factor)
        root = factor @ turn[:, ::-1]
        whole = basis @ root  # whose signs, unlike an eigenvector's, are the same on any machine
        root *= np.sign(whole[np.abs(whole).argmax(axis=0), np.arange(len(root))])
        return {
            "mean": mean @ basis,
            "root": root,
            "variances": np.maximum(variances[::-1], _LEAST_VARIANCE * (variances.max() or 1)),
            "uninformed": uninformed,
            **fields.arrays(),
        }

    @property
    def at_baseline(self) -> np.ndarray:
        """The coefficients (m,) for which nothing is carried over."""
        return -np.linalg.solve(self.root, self.mean)

    def terms(self) -> dict[str, Map]:
        shared = self.fields_of.terms()
        return {name: Chain(each, self.coordinates) for name, each in shared.items()}
