"""A field that solves an equation driven by white noise (Lindgren, Rue and Lindstrom, 2011).

    M = V - V div(H grad),    g = N P M^-1 V M^-1 B w.

M and the volumes V are those of the nodes, and P interpolates to the cells. B = sqrt(V l^d) is the
noise, for the length scales l in d dimensions. N gives each cell its standard deviation.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dafoam_bc.prior.local.cells import Cells
from dafoam_bc.prior.local.nodes import interpolation, paired_groups

_ALL = slice(None)
_FEWEST_NODES, MOST_NODES = 500, 12_000
"""With the stress, the most make about 72,000 coefficients: 0.6 GB for a thousand values."""
_DRAWS, _AT_ONCE = 256, 32
"""From which each cell's standard deviation is found, to 4%."""
_ROUNDING = 1e-12
"""A share of the variance of what is known."""
_CONTRADICTION = 1e-4
"""A miss of what is known exactly, in the prior's standard deviations."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalRoot:
    """A `SquareRoot` with one coefficient for each of m nodes. Each process factorises M once.

    Attributes:
        operator_data, operator_indices, operator_indptr: the sparse M, (m, m).
        volumes, noise: the diagonals of V and B, (m,).
        cell_data, cell_indices, cell_indptr: the sparse N P, (cells, m).
        variances: (m,), each node's part of the mean over the cells of the field's variance.
        known: (r, m). Conditioning replaces w by w - known' known w.
    """

    operator_data: np.ndarray
    operator_indices: np.ndarray
    operator_indptr: np.ndarray
    volumes: np.ndarray
    noise: np.ndarray
    cell_data: np.ndarray
    cell_indices: np.ndarray
    cell_indptr: np.ndarray
    variances: np.ndarray
    known: np.ndarray

    @classmethod
    def on(
        cls,
        cells: Cells,
        lengths: np.ndarray,
        std: np.ndarray,
        dimensions: int,
        most_nodes: int = MOST_NODES,
    ) -> "LocalRoot":
        """Build it on a quarter of the cells in 2-D or an eighth in 3-D, within limits.

        Args:
            cells: with H on their faces.
            lengths: (cells,), l in m.
            std: (cells,), the standard deviation that the field is to have.
            dimensions: d, the number of directions along which the mesh has several cells.
            most_nodes: the upper one of those limits.
        """
        wanted = int(np.clip(len(cells) / 2**dimensions, _FEWEST_NODES, most_nodes))
        groups = paired_groups(cells, wanted)
        links = cells.conductances(groups)
        volumes = np.bincount(groups, cells.volumes)
        operator = sparse.csc_array(sparse.diags_array(volumes + links.sum(axis=1)) - links)
        to_cells = interpolation(cells, groups, dimensions)
        unscaled = cls(
            operator_data=operator.data,
            operator_indices=operator.indices,
            operator_indptr=operator.indptr,
            volumes=volumes,
            noise=np.sqrt(np.bincount(groups, cells.volumes * lengths**dimensions)),
            cell_data=to_cells.data,
            cell_indices=to_cells.indices,
            cell_indptr=to_cells.indptr,
            variances=np.bincount(groups, std**2) / len(cells),
            known=np.empty((0, len(volumes))),
        )
        factors = np.repeat(std / unscaled.std(), np.diff(to_cells.indptr))
        return replace(unscaled, cell_data=to_cells.data * factors)

    def conditioned(
        self, readings: sparse.csr_array, targets: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, "LocalRoot"]:
        """Condition on `readings` (r, cells) of the field being `targets` +- `errors`, each (r,).

        With A = readings S and G = A A' + errors^2, w has the mean A' G^-1 targets, and the
        covariance I - A' G^-1 A. Returns the field's mean (cells,), and its square root.
        """
        blocks = (readings[n : n + _AT_ONCE].toarray() for n in range(0, len(targets), _AT_ONCE))
        A = np.vstack([self.apply_transposed(block) for block in blocks])
        spreads = np.hypot(np.linalg.norm(A, axis=1), errors)
        spreads[spreads == 0] = 1
        A = A / spreads[:, None]
        targets = targets / spreads
        errors = errors / spreads
        squares, vectors = np.linalg.eigh(A @ A.T + np.diag(errors**2))
        is_kept = squares > _ROUNDING
        missed = np.abs(targets @ vectors[:, ~is_kept]).max(initial=0)
        if missed > _CONTRADICTION * max(np.abs(targets).max(), 1):
            raise ValueError(
                "the exact values contradict one another, lie closer than the prior can resolve, "
                "or lie where it is zero. Give them an error, or remove some"
            )
        whitening = (vectors[:, is_kept] / np.sqrt(squares[is_kept])).T
        A = whitening @ A
        targets = whitening @ targets
        _, s, directions = np.linalg.svd(A, full_matrices=False)
        removed = 1 - np.sqrt(np.maximum(1 - s**2, 0))
        return self.apply(targets @ A), replace(self, known=np.sqrt(removed)[:, None] * directions)

    def apply(self, coefficients: np.ndarray, cells: slice | np.ndarray = _ALL) -> np.ndarray:
        rows = np.reshape(coefficients, (-1, len(self.noise)))
        values = (self._to_cells @ self._on_nodes(rows))[cells]
        return np.ascontiguousarray(values.T).reshape(*np.shape(coefficients)[:-1], len(values))

    def apply_transposed(self, gradients: np.ndarray) -> np.ndarray:
        return self._unknown_part(self._smoothed(self._to_cells.T @ gradients.T).T * self.noise)

    def std(self) -> np.ndarray:
        rng = np.random.default_rng(_DRAWS)
        shape = (_AT_ONCE, len(self.noise))
        blocks = (self.apply(rng.standard_normal(shape)) for _ in range(_DRAWS // _AT_ONCE))
        return np.sqrt(sum(np.einsum("kc,kc->c", block, block) for block in blocks) / _DRAWS)

    def scaled(self, factor: float) -> "LocalRoot":
        return replace(self, noise=factor * self.noise, variances=factor**2 * self.variances)

    def nearest_nodes(self) -> np.ndarray:
        """The node that counts most in each cell, (cells,), or -1 where the field is zero."""
        weights = self._to_cells.tocoo()
        order = np.argsort(weights.data, kind="stable")[np.count_nonzero(weights.data <= 0) :]
        nodes = np.full(weights.shape[0], -1)
        nodes[weights.row[order]] = weights.col[order]
        return nodes

    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.arrays().values())

    def _on_nodes(self, rows: np.ndarray) -> np.ndarray:
        """The values (m, k) for coefficients (k, m)."""
        return np.ascontiguousarray(self._smoothed((self._unknown_part(rows) * self.noise).T))

    def _unknown_part(self, rows: np.ndarray) -> np.ndarray:
        return rows - (rows @ self.known.T) @ self.known if len(self.known) else rows

    def _smoothed(self, columns: np.ndarray) -> np.ndarray:
        """M^-1 V M^-1 `columns`, (m, k)."""
        smoothed = np.empty(columns.shape, order="F")
        for start in range(0, columns.shape[1], _AT_ONCE):
            block = slice(start, start + _AT_ONCE)
            once = self._factors.solve(np.asarray(columns[:, block], float))
            smoothed[:, block] = self._factors.solve(self.volumes[:, None] * once)
        return smoothed

    @cached_property
    def _factors(self) -> Any:
        stored = self.operator_data, self.operator_indices, self.operator_indptr
        operator = sparse.csc_array(tuple(map(np.array, stored)), (len(self.noise),) * 2)
        return splu(operator, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    @cached_property
    def _to_cells(self) -> sparse.csr_array:
        stored = self.cell_data, self.cell_indices, self.cell_indptr
        return sparse.csr_array(stored, (len(self.cell_indptr) - 1, len(self.noise)))
