"""Which cell a point is in, or which wall face it is on."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from dafoam_bc.mesh.directions import dropped_directions
from dafoam_bc.mesh.geometry import TINY
from dafoam_bc.mesh.polymesh import DROPPED, EMPTY, Mesh

_LONGEST_WALK = 300
"""Cells. From the nearest centre it takes a few, or dozens across thin wall cells."""
_SLACK = 1e-3
"""How far outside a face a point may be, in distances from that face to its cell's centre."""
_OTHER_FACES = 6
_OTHER_CELLS = 10
"""Nearest boundary faces and centres to walk from next: enough to reach round a thin wall."""
_CANDIDATE_FACES = 8
"""The nearest face need not have the nearest centre, but is in the ring round that one."""


class Locator:
    """Finds the cells and boundary faces of a mesh that points (n, 3) lie in or near."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._empty = dropped_directions(mesh, (EMPTY,))
        self._cells = KDTree(mesh.centres, balanced_tree=False)
        self._boundary = mesh.faces_of([p for p in mesh.patches if p.kind not in DROPPED])

    def flattened(self, points: np.ndarray) -> np.ndarray:
        """Move points along the empty directions into the plane of the cell centres."""
        return points - (points - self.mesh.centres[0]) @ self._empty.T @ self._empty

    def cells(self, points: np.ndarray) -> np.ndarray:
        """The cell that holds each point, or -1."""
        found = self._walk(points, self._cells.query(points)[1])
        lost = np.flatnonzero(found < 0)
        if len(lost) and len(self._boundary):
            # A wall may stand between a point and its nearest cell: try from other sides.
            near = self._near(self._boundary_tree, points[lost], _OTHER_FACES)
            others = self._near(self._cells, points[lost], _OTHER_CELLS)
            starts = np.hstack([self.mesh.owner[self._boundary[near]], others])
            for start in starts.T:
                still = found[lost] < 0
                found[lost[still]] = self._walk(points[lost[still]], start[still])
        return found

    def _walk(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Step through the inner face that a point is furthest beyond, until there is none."""
        mesh = self.mesh
        cells = cells.copy()
        found = np.full(len(points), -1)
        walking = np.arange(len(points))
        for _ in range(_LONGEST_WALK):
            if not len(walking):
                break
            sides = mesh.cell_faces[cells[walking]].tocoo()
            faces = sides.col
            owner = cells[walking][sides.row]
            normals = mesh.normals(faces) * sides.data[:, None]
            centres = mesh.face_centres[faces]
            beyond = np.sum((points[walking][sides.row] - centres) * normals, axis=1)
            depth = np.abs(np.sum((centres - mesh.centres[owner]) * normals, axis=1))
            outside = beyond > _SLACK * depth
            inside = np.bincount(sides.row, outside, len(walking)) == 0
            found[walking[inside]] = cells[walking[inside]]
            exits = np.flatnonzero(outside & (faces < len(mesh.neighbour)))
            exits = exits[np.argsort(-beyond[exits], kind="stable")]
            movers, first = np.unique(sides.row[exits], return_index=True)
            exits = exits[first]
            walking = walking[movers]
            cells[walking] = mesh.owner[faces[exits]] + mesh.neighbour[faces[exits]] - owner[exits]
        # Only the gaps between warped faces make a walk go round for ever, and those are fluid.
        found[walking] = cells[walking]
        return found

    @cached_property
    def _boundary_tree(self) -> KDTree:
        return KDTree(self.mesh.face_centres[self._boundary])

    @staticmethod
    def _near(tree: KDTree, points: np.ndarray, count: int) -> np.ndarray:
        return tree.query(points, list(range(1, min(count, tree.n) + 1)))[1]

    def nearest_faces(
        self, points: np.ndarray, among: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the face that is nearest to each point.

        Args:
            points: (n, 3), in m.
            among: the faces to choose from; by default, the boundary.

        Returns:
            The faces (n,), and the distances to them (n,) in m.
        """
        mesh = self.mesh
        among = self._boundary if among is None else among
        candidates = among[self._near(KDTree(mesh.face_centres[among]), points, _CANDIDATE_FACES)]
        distances = np.column_stack([self._distance(points, faces) for faces in candidates.T])
        best = np.arange(len(points)), distances.argmin(axis=1)
        return candidates[best], distances[best]

    def _distance(self, points: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """From each point to its face: to the plane if it lies over the face, else to an edge."""
        corners = self.mesh.outlines(faces)
        normals = self.mesh.normals(faces)
        edges = np.roll(corners, -1, axis=1) - corners
        offsets = points[:, None] - corners
        along = np.sum(offsets * edges, axis=2) / np.maximum(np.sum(edges**2, axis=2), TINY)
        gaps = offsets - np.clip(along, 0, 1)[..., None] * edges
        to_edge = np.linalg.norm(gaps, axis=2).min(axis=1)
        above = (np.sum(np.cross(edges, offsets) * normals[:, None], axis=2) >= 0).all(axis=1)
        height = np.abs(np.sum((points - self.mesh.face_centres[faces]) * normals, axis=1))
        return np.where(above, height, to_edge)
