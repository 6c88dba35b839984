"""Centres, areas and volumes, by the same decomposition as OpenFOAM's."""

import numpy as np

TINY = 1e-300
"""Stands in for a zero divisor."""
_FACES_AT_ONCE = 20_000
"""Keeps the temporary arrays to a few megabytes."""


def face_geometry(
    points: np.ndarray, offsets: np.ndarray, corners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Centres and area vectors, each (faces, 3), from a fan of triangles about the mean corner."""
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
    """Centres (cells, 3) and volumes (cells,), from a pyramid on each face."""

    def total(cells: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(cells, column, count) for column in vectors.T])

    sides = [(owner, 1.0), (neighbour, -1.0)]
    faces = sum(np.bincount(cells, minlength=count) for cells, _ in sides)
    apex = sum(total(cells, face_centres[: len(cells)]) for cells, _ in sides)
    apex = apex / np.maximum(faces, 1)[:, None]
    volumes, moments = np.zeros(count), np.zeros((count, 3))
    for cells, sign in sides:
        heights = face_centres[: len(cells)] - apex[cells]
        pyramids = sign / 3 * np.einsum("fi,fi->f", face_areas[: len(cells)], heights)
        volumes += np.bincount(cells, pyramids, count)
        moments += total(cells, heights * pyramids[:, None])
    # A pyramid's centroid lies three quarters of the way from its apex to its base's.
    return apex + 0.75 * moments / np.where(volumes == 0, 1, volumes)[:, None], volumes
