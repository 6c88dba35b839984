"""The *nodes* that the field is solved on: groups of cells, and the way back to the cells."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dafoam_bc.prior.local.cells import Cells

_DAMPING = 2 / 3
"""Of a Jacobi sweep: the share of a cell's value that is replaced by its neighbours' mean."""
_NEGLIGIBLE = 0.02
"""A smaller weight in the interpolation is dropped, which keeps it sparse."""
_LEAST_PROGRESS = 0.95
"""If pairing leaves more than this share of the groups, they have few neighbours left."""
_NEAR_ENOUGH = 1.3
"""Times the groups that are wanted. A round of pairing does not quite halve them."""


def paired_groups(cells: Cells, wanted: int) -> np.ndarray:
    """Pair each cell with the one that it is most strongly linked to, and then the pairs.

    Returns the number of each cell's group, (cells,), with about `wanted` groups or fewer.
    """
    from pyamg.aggregation.aggregate import pairwise_aggregation  # workers have no use for it

    # A group on both sides of a periodic pair would have its centre half a period away.
    cells = replace(cells, areas=cells.areas * (cells.places[0] == cells.places[1]).all(axis=1))
    groups = np.arange(len(cells))
    count = len(cells)
    while count > _NEAR_ENOUGH * wanted:
        links = cells.conductances(groups)
        links.eliminate_zeros()
        links.indices, links.indptr = links.indices.astype(np.int32), links.indptr.astype(np.int32)
        pairs = pairwise_aggregation(links, matchings=1, theta=0.0, norm="abs")[0]
        if pairs.shape[1] > _LEAST_PROGRESS * count:
            break
        groups = pairs.indices[groups].astype(int)
        count = pairs.shape[1]
    return groups


def interpolation(cells: Cells, groups: np.ndarray, dimensions: int) -> sparse.csr_array:
    """The matrix (cells, groups) that spreads each group's value over it, and blurs the edges.

    Its rows add up to one. It has no gradient across a boundary, as no link leads there.
    """
    count = int(groups.max()) + 1
    own = np.arange(len(cells))
    weights = sparse.csr_array((np.ones(len(cells)), (own, groups)), (len(cells), count))
    if count == len(cells):
        return weights
    neighbours = _unit_rows(cells.conductances(own))
    width = (len(cells) / count) ** (1 / dimensions)
    for _ in range(max(round(width - 1), 1)):
        weights = (1 - _DAMPING) * weights + _DAMPING * (neighbours @ weights)
        weights.data[weights.data < _NEGLIGIBLE] = 0
        weights.eliminate_zeros()
        weights = _unit_rows(weights)
    return weights


def _unit_rows(matrix: sparse.csr_array) -> sparse.csr_array:
    sums = matrix.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(sums > 0, sums, 1)) @ matrix)
