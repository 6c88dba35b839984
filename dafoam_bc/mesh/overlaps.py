"""How much of each face of a coupled patch lies against each face of its partner."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dafoam_bc.mesh.periodicity import Coupling
from dafoam_bc.mesh.polymesh import Mesh

_SHRINK = 1 - 1e-7
"""One face of each pair is scaled by this, so that no two edges coincide."""
_SLIVER = 1e-5
"""A smaller share of a face is rounding, and would only couple more cells."""
_PAIRS_AT_ONCE = 20_000
"""Keeps the temporary arrays to a few megabytes."""


def overlaps(mesh: Mesh, coupling: Coupling) -> sparse.csr_array:
    """Weights (all faces, all faces). The row of each face of the patch adds up to one."""
    faces = mesh.faces_of([coupling.patch])
    others = mesh.faces_of([coupling.partner])
    shape = (len(mesh.owner), len(mesh.owner))
    if coupling.patch.is_conformal:
        return sparse.csr_array((np.ones(len(faces)), (faces, others)), shape)

    ours = coupling.apply(mesh.outlines(faces))
    theirs = mesh.outlines(others)[:, ::-1]
    hubs = ours.mean(axis=1)
    normals = mesh.normals(faces) @ coupling.rotation.T
    rows, columns = _near_pairs(ours, theirs)
    facing = np.sum(normals[rows] * mesh.normals(others)[columns], axis=1) < 0
    rows = rows[facing]
    columns = columns[facing]
    areas = np.empty(len(rows))
    for start in range(0, len(rows), _PAIRS_AT_ONCE):
        some = slice(start, start + _PAIRS_AT_ONCE)
        hub = hubs[rows[some], None]
        normal = normals[rows[some]]
        first = _SHRINK * (ours[rows[some]] - hub)
        second = theirs[columns[some]] - hub
        areas[some] = _swept(first, second, normal) + _swept(second, first, normal)

    kept = areas > _SLIVER * np.linalg.norm(mesh.face_areas[faces], axis=1)[rows]
    bare = np.setdiff1d(np.arange(len(faces)), rows[kept])  # these take the nearest face
    rows = np.concatenate([rows[kept], bare])
    columns = np.concatenate([others[columns[kept]], coupling.twins(mesh)[bare]])
    areas = np.concatenate([areas[kept], np.ones(len(bare))])
    return sparse.csr_array((areas / np.bincount(rows, areas)[rows], (faces[rows], columns)), shape)


def _near_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pairs (2, pairs) of outlines (faces, corners, 3) that may touch, found from the larger."""

    def found(around: np.ndarray, among: np.ndarray) -> np.ndarray:
        hubs = around.mean(axis=1)
        radii = np.linalg.norm(around - hubs[:, None], axis=2).max(axis=1)
        near = KDTree(among.mean(axis=1)).query_ball_point(hubs, 2 * radii)
        rows = np.repeat(np.arange(len(near)), [len(each) for each in near])
        return np.array([rows, np.concatenate(near)], int)

    return np.unique(np.hstack([found(first, second), found(second, first)[::-1]]), axis=1)


def _swept(outline: np.ndarray, window: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The area that the parts of `outline` inside the convex `window` sweep about the origin.

    By Green's theorem, the area that two polygons share is the sum of this for each in the other.

    Args:
        outline, window: (pairs, corners, 3), in m, anticlockwise about the normals.
        normals: (pairs, 3), along which they are seen.

    Returns:
        (pairs,), in m2.
    """
    edges, sides = (np.roll(each, -1, axis=1) - each for each in (outline, window))
    inwards = np.cross(normals[:, None], sides)
    # A point t along an edge is inside a side where depth + t rate >= 0.
    depth = np.einsum("pesi,psi->pes", outline[:, :, None] - window[:, None], inwards)
    rate = np.einsum("pei,psi->pes", edges, inwards)
    crossing = -depth / np.where(rate == 0, 1, rate)
    enters = np.where(rate > 0, crossing, 0).max(axis=2, initial=0)
    leaves = np.where(rate < 0, crossing, 1).min(axis=2, initial=1)
    passes_by = ((rate == 0) & (depth < 0)).any(axis=2)
    inside = np.where(passes_by, 0, np.maximum(leaves - enters, 0))
    return np.einsum("pe,pei,pi->p", inside, np.cross(outline, edges), normals) / 2
