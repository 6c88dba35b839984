"""Which cell a point is in, or which wall face it is on."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dafoam_bc.mesh.periodicity import dropped_directions
from dafoam_bc.mesh.polymesh import DROPPED, Mesh

_LONGEST_WALK = 300
_SLACK = 1e-3
"""How far outside a face a point may be, in distances from that face to its cell's centre."""


class Locator:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        inner, faces = len(mesh.neighbour), len(mesh.owner)
        self.cell_faces = sparse.csr_array(
            (
                np.repeat([1.0, -1.0], [faces, inner]),
                (np.concatenate([mesh.owner, mesh.neighbour]), np.r_[:faces, :inner]),
            )
        )
        """+1 where a face looks out of a cell, -1 where it looks in."""
        self._empty = dropped_directions(mesh, ("empty",))
        self._cells = KDTree(mesh.centres, balanced_tree=False)
        self._rim = mesh.faces_of([patch for patch in mesh.patches if patch.kind not in DROPPED])

    def flattened(self, points: np.ndarray) -> np.ndarray:
        """Points moved along the empty directions into the plane of the cell centres."""
        return points - (points - self.mesh.centres[0]) @ self._empty.T @ self._empty

    def cells(self, points: np.ndarray) -> np.ndarray:
        """The cell that holds each point, or -1."""
        found = self._walk(points, self._cells.query(points)[1])
        lost = np.flatnonzero(found < 0)
        if len(lost) and len(self._rim):
            # A wall may stand between a point and its nearest cell: try from other sides.
            near = self._near(self._rim_tree, points[lost], 6)
            starts = np.hstack(
                [self.mesh.owner[self._rim[near]], self._near(self._cells, points[lost], 10)]
            )
            for start in starts.T:
                still = found[lost] < 0
                found[lost[still]] = self._walk(points[lost[still]], start[still])
        return found

    def _walk(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Step through the inner face that a point is furthest beyond, until there is none."""
        mesh, cells = self.mesh, cells.copy()
        found, walking = np.full(len(points), -1), np.arange(len(points))
        for _ in range(_LONGEST_WALK):
            if not len(walking):
                break
            sides = self.cell_faces[cells[walking]].tocoo()
            faces, owner = sides.col, cells[walking][sides.row]
            normals = mesh.normals(faces) * sides.data[:, None]
            beyond = np.sum(
                (points[walking][sides.row] - mesh.face_centres[faces]) * normals, axis=1
            )
            depth = np.abs(
                np.sum((mesh.face_centres[faces] - mesh.centres[owner]) * normals, axis=1)
            )
            outside = beyond > _SLACK * depth
            inside = np.bincount(sides.row, outside, len(walking)) == 0
            found[walking[inside]] = cells[walking[inside]]
            doors = np.flatnonzero(outside & (faces < len(mesh.neighbour)))
            doors = doors[np.argsort(-beyond[doors], kind="stable")]
            movers, first = np.unique(sides.row[doors], return_index=True)
            doors, walking = doors[first], walking[movers]
            cells[walking] = mesh.owner[faces[doors]] + mesh.neighbour[faces[doors]] - owner[doors]
        # Only the gaps between warped faces make a walk go round for ever, and those are fluid.
        found[walking] = cells[walking]
        return found

    @cached_property
    def _rim_tree(self) -> KDTree:
        return KDTree(self.mesh.face_centres[self._rim])

    @staticmethod
    def _near(tree: KDTree, points: np.ndarray, count: int) -> np.ndarray:
        return tree.query(points, list(range(1, min(count, tree.n) + 1)))[1]

    def nearest_faces(
        self, points: np.ndarray, among: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nearest of the faces `among` (by default, the boundary), and the distance to it."""
        mesh = self.mesh
        among = self._rim if among is None else among
        candidates = among[self._near(KDTree(mesh.face_centres[among]), points, 8)]
        distances = np.column_stack([self._distance(points, faces) for faces in candidates.T])
        best = np.arange(len(points)), distances.argmin(axis=1)
        return candidates[best], distances[best]

    def _distance(self, points: np.ndarray, faces: np.ndarray) -> np.ndarray:
        corners, normals = self.mesh.outlines(faces), self.mesh.normals(faces)
        edges, offsets = np.roll(corners, -1, axis=1) - corners, points[:, None] - corners
        along = np.sum(offsets * edges, axis=2) / np.maximum(np.sum(edges**2, axis=2), 1e-300)
        to_edge = np.linalg.norm(offsets - np.clip(along, 0, 1)[..., None] * edges, axis=2).min(
            axis=1
        )
        above = (np.sum(np.cross(edges, offsets) * normals[:, None], axis=2) >= 0).all(axis=1)
        height = np.abs(np.sum((points - self.mesh.face_centres[faces]) * normals, axis=1))
        return np.where(above, height, to_edge)
