"""Sparse maps between cells and faces that act alike on scalars, vectors and tensors."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.dual import Array, mapped


@dataclass(frozen=True, eq=False)
class Stencil:
    """result = `plain` @ field + the sum of weights @ (the field, rotated) over `turned`.

    Attributes:
        plain: (rows, columns).
        turned: pairs of weights of that shape and a rotation (d, d).
    """

    plain: sparse.csr_array
    turned: tuple[tuple[sparse.csr_array, np.ndarray], ...] = ()
    _matrices: dict[tuple[int, ...], sparse.csr_array] = field(default_factory=dict)

    def __call__(self, values: Array) -> Array:
        """Apply it to a field (columns,), (columns, d) or (columns, d, d)."""
        components = values.shape[1:]
        if isinstance(values, np.ndarray) and not self.turned:
            flat = values.reshape(len(values), int(np.prod(components)))
            return (self.plain @ flat).reshape(self.plain.shape[0], *components)
        if components not in self._matrices:
            self._matrices[components] = self._for_flattened(components)
        return mapped(self._matrices[components], values, (self.plain.shape[0], *components))

    def _for_flattened(self, components: tuple[int, ...]) -> sparse.csr_array:
        matrix = sparse.kron(self.plain, sparse.eye_array(int(np.prod(components))), format="csr")
        for weights, rotation in self.turned:
            each_index = [np.eye(1), rotation, np.kron(rotation, rotation)][len(components)]
            matrix = matrix + sparse.kron(weights, each_index, format="csr")
        places = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        return sparse.csr_array((matrix.data, *places), matrix.shape)

    def blended(self, shares: np.ndarray, other: sparse.csr_array) -> "Stencil":
        """Take `shares` (rows,) of each row, and the rest from the same row of `other`."""
        own = sparse.diags_array(shares)
        rest = sparse.diags_array(1 - shares)
        turned = tuple((own @ weights, rotation) for weights, rotation in self.turned)
        return Stencil(own @ self.plain + rest @ other, turned)


def picking(columns: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix (len(columns), count) that takes these entries of a vector."""
    rows = len(columns)
    return sparse.csr_array((np.ones(rows), columns, np.arange(rows + 1)), (rows, count))
