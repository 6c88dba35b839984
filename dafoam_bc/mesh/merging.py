"""Merging neighbouring cells in pairs, a whole layer at a time.

Thin cells that were merged out of step with those above and below would lie nearly sideways of
their neighbours, which ruins a gradient. So faces are removed by *sheets*: those that continue one
another, as the faces of one grid plane do. In an unstructured part each face is its own sheet.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

_PARALLEL = 0.85
"""The cosine of about 30 degrees. Faces that differ by more do not continue one another."""
_LEAST_FREE = 0.9
"""The share of a sheet that must be clear of the sheets removed before it."""
_CHEAP = 0.3
"""Only so many of the faces, the cheapest, are offered in one round."""


def sheets(owner: np.ndarray, neighbour: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Number the sheet of each inner face, (faces,).

    Args:
        owner, neighbour: (faces,), its two cells.
        normals: (faces, d), of unit length. One that is zero continues no other face.
    """
    # Two faces continue one another if they are parallel, and their four cells form a ring.
    faces = np.arange(len(owner))
    count = max(owner.max(), neighbour.max()) + 1
    first, second = (
        sparse.csr_array((np.ones(len(faces), bool), (faces, cells)), (len(faces), count))
        for cells in (owner, neighbour)
    )
    adjacent = first.T @ second + second.T @ first
    one = first @ adjacent
    other = second @ adjacent
    rings = (one @ first.T) * (other @ second.T) + (one @ second.T) * (other @ first.T)
    f, g = sparse.triu(rings, 1).nonzero()
    apart = (owner[f] != owner[g]) & (owner[f] != neighbour[g])
    apart &= (neighbour[f] != owner[g]) & (neighbour[f] != neighbour[g])
    apart &= np.abs(np.sum(normals[f] * normals[g], axis=1)) > _PARALLEL
    links = sparse.coo_array((np.ones(apart.sum(), bool), (f[apart], g[apart])), rings.shape)
    return connected_components(links, directed=False)[1]


def paired(
    owner: np.ndarray, neighbour: np.ndarray, normals: np.ndarray, costs: np.ndarray, wanted: int
) -> np.ndarray:
    """Remove the cheapest sheets, in one round.

    Args:
        owner, neighbour, normals: as for `sheets`.
        costs: (faces,), of removing each.
        wanted: how many pairs are enough.

    Returns:
        Each cell's number after merging, (cells,).
    """
    sheet = sheets(owner, neighbour, normals)
    means = np.bincount(sheet, costs) / np.bincount(sheet)
    order = np.lexsort((costs, sheet, means[sheet]))
    starts = np.flatnonzero(np.diff(sheet[order], prepend=-1)).tolist()
    pairs = np.sort([owner[order], neighbour[order]], axis=0).T.tolist()
    groups = np.arange(max(owner.max(), neighbour.max()) + 1)
    taken = [False] * len(groups)
    for start, end in zip(starts, [*starts[1:], len(order)], strict=True):
        if wanted <= 0 or start > _CHEAP * len(order):
            break
        free = [(a, b) for a, b in pairs[start:end] if not (taken[a] or taken[b])]
        if len(free) < _LEAST_FREE * (end - start):
            continue
        for a, b in free:
            if not (taken[a] or taken[b]):  # a sheet may meet itself
                taken[a] = taken[b] = True
                groups[b] = a
                wanted = wanted - 1
    return np.unique(groups, return_inverse=True)[1]
