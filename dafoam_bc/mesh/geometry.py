"""Centres, areas and volumes, by the same decomposition as OpenFOAM's."""

import numpy as np

TINY = 1e-300
"""Stands in for a zero divisor."""
_FACES_AT_ONCE = 20_000
"""Keeps the temporary arrays to a few megabytes."""


def face_geometry(
    points: np.ndarray, offsets: np.ndarray, corners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take each face as a fan of triangles about its mean corner.

    Args:
        points: (points, 3), in m.
        offsets, corners: face f joins the points `corners[offsets[f]:offsets[f + 1]]`.

    Returns:
        The centres in m, and the area vectors in m2, each (faces, 3).
    """
    sizes = np.diff(offsets)
    centres, areas = np.empty((2, len(sizes), 3))
    for size in np.flatnonzero(np.bincount(sizes)):
        alike = np.flatnonzero(sizes == size)
        for start in range(0, len(alike), _FACES_AT_ONCE):
            faces = alike[start : start + _FACES_AT_ONCE]
            ring = points[corners[offsets[faces] + np.arange(size)[:, None]]]
            hub = ring.mean(axis=0)
            spokes = ring - hub
            following = np.roll(spokes, -1, axis=0)
            doubled = np.cross(spokes, following)
            weights = np.sqrt(np.einsum("kfi,kfi->kf", doubled, doubled))
            moment = np.einsum("kf,kfi->fi", weights, spokes + following)
            centres[faces] = hub + moment / (3 * np.maximum(weights.sum(axis=0), TINY))[:, None]
            areas[faces] = doubled.sum(axis=0) / 2
    return centres, areas


def cell_geometry(
    face_centres: np.ndarray,
    face_areas: np.ndarray,
    owner: np.ndarray,
    neighbour: np.ndarray,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Take each cell as a pyramid on each of its faces.

    Args:
        face_centres, face_areas: (faces, 3), in m and m2.
        owner: (faces,), the cell that each area vector points out of.
        neighbour: (inner faces,), the cell that it points into.
        count: of the cells.

    Returns:
        The centroids (cells, 3) in m, and the volumes (cells,) in m3.
    """

    def total(cells: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(cells, column, count) for column in vectors.T])

    sides = [(owner, 1.0), (neighbour, -1.0)]
    faces = sum(np.bincount(cells, minlength=count) for cells, _ in sides)
    apex = sum(total(cells, face_centres[: len(cells)]) for cells, _ in sides)
    apex = apex / np.maximum(faces, 1)[:, None]
    volumes = np.zeros(count)
    moments = np.zeros((count, 3))
    for cells, sign in sides:
        heights = face_centres[: len(cells)] - apex[cells]
        pyramids = sign / 3 * np.einsum("fi,fi->f", face_areas[: len(cells)], heights)
        volumes += np.bincount(cells, pyramids, count)
        moments += total(cells, heights * pyramids[:, None])
    # A pyramid's centroid lies three quarters of the way from its apex to its base's.
    return apex + 0.75 * moments / np.where(volumes == 0, 1, volumes)[:, None], volumes
