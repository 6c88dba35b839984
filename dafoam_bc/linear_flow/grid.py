"""The cells and faces that the equations are written on: a mesh's own, or merged ones."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.dual import Array, joined, product
from dafoam_bc.linear_flow.stencil import Stencil, picking
from dafoam_bc.mesh.directions import vector_axes
from dafoam_bc.mesh.geometry import TINY
from dafoam_bc.mesh.overlaps import overlaps
from dafoam_bc.mesh.periodicity import couplings
from dafoam_bc.mesh.polymesh import EMPTY, Mesh, Patch

_LEAST_DEPTH = 0.05
"""Of the distance between two centres, the least that counts as normal to their face. OpenFOAM
has the same floor."""
_ORTHOGONAL = 1e-9
"""A smaller departure of a face from its centres' line is rounding, and would only fill the LU."""
_SAME_SIDE = 0.7
"""The cosine of about 45 degrees. Faces that differ by more lie round a corner."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Faces come in three runs: inner ones, coupled ones, and those of the boundary.

    The first two are the `links`, which have fluid across them. Each side of a periodic or
    sliding pair keeps its own faces, as in OpenFOAM. Empty patches are left out.

    Attributes:
        axes: (d, 3), the directions that vectors are given along.
        centres, volumes: (cells, d) in m, and (cells,) in m3.
        owner, face_centres, areas: (faces,), (faces, d) and (faces, d), pointing out of `owner`.
        neighbour: (inner faces,).
        twins: for each coupled patch, weights (coupled faces, coupled faces) on the faces across
            from its own, and the rotation (d, d) that brings a vector from there.
        outer: the mesh's numbers for the faces that are not inner ones. Merging keeps them all.
    """

    axes: np.ndarray
    centres: np.ndarray
    volumes: np.ndarray
    owner: np.ndarray
    face_centres: np.ndarray
    areas: np.ndarray
    neighbour: np.ndarray
    twins: tuple[tuple[sparse.csr_array, np.ndarray], ...]
    outer: np.ndarray

    @classmethod
    def of(cls, mesh: Mesh) -> "Grid":
        """Take a mesh's own cells."""
        axes = vector_axes(mesh)
        pairs = couplings(mesh)
        coupled = mesh.faces_of([each.patch for each in pairs])
        outer = np.concatenate([coupled, mesh.faces_of(boundary_patches(mesh))])
        faces = np.concatenate([np.arange(len(mesh.neighbour)), outer])
        among_coupled = picking(coupled, len(mesh.owner))
        twins = tuple(
            (
                among_coupled @ overlaps(mesh, each) @ among_coupled.T,
                axes @ each.rotation.T @ axes.T,
            )
            for each in pairs
        )
        return cls(
            axes=axes,
            centres=mesh.centres @ axes.T,
            volumes=mesh.volumes,
            owner=mesh.owner[faces],
            face_centres=mesh.face_centres[faces] @ axes.T,
            areas=mesh.face_areas[faces] @ axes.T,
            neighbour=mesh.neighbour,
            twins=twins,
            outer=outer,
        )

    def merged(self, groups: np.ndarray) -> "Grid":
        """Join the cells that share a number in `groups` (cells,), and the faces between two."""
        inner = len(self.neighbour)
        count = groups.max() + 1
        first = groups[self.owner[:inner]]
        second = groups[self.neighbour]
        kept = np.flatnonzero(first != second)
        low = np.minimum(first, second)[kept]
        high = np.maximum(first, second)[kept]
        pairs, face = np.unique(low * count + high, return_inverse=True)
        sums = picking(face, len(pairs)).T
        areas = sums @ (self.areas[kept] * np.sign(second - first)[kept, None])
        sizes = self.sizes[kept, None]
        face_centres = sums @ (self.face_centres[kept] * sizes) / (sums @ sizes)
        return replace(
            self,
            centres=self.averaging(groups) @ self.centres,
            volumes=np.bincount(groups, self.volumes),
            owner=np.concatenate([pairs // count, groups[self.owner[inner:]]]),
            face_centres=np.vstack([face_centres, self._side_centres(groups)]),
            areas=np.vstack([areas, self.areas[inner:]]),
            neighbour=pairs % count,
        )

    def _side_centres(self, groups: np.ndarray) -> np.ndarray:
        """For each outer face, the centre of that whole side of its merged cell.

        Beside a curved wall a thin cell's centre may lie beyond the plane of one of its faces.
        """
        outer = slice(len(self.neighbour), None)
        cells = picking(groups[self.owner[outer]], groups.max() + 1)
        normals = self.normals[outer]
        face, other = (cells @ cells.T).nonzero()
        alike = np.sum(normals[face] * normals[other], axis=1) > _SAME_SIDE
        sizes = sparse.csr_array((np.where(alike, self.sizes[outer][other], 0), (face, other)))
        return sizes @ self.face_centres[outer] / np.maximum(sizes.sum(axis=1), TINY)[:, None]

    def averaging(self, groups: np.ndarray) -> sparse.csr_array:
        """The matrix (groups, cells) of each group's mean, by volume."""
        shares = self.volumes / np.bincount(groups, self.volumes)[groups]
        return sparse.csr_array((shares, (groups, np.arange(len(groups)))))

    @property
    def cell_count(self) -> int:
        return len(self.volumes)

    @property
    def links(self) -> slice:
        return slice(len(self.neighbour) + (self.twins[0][0].shape[0] if self.twins else 0))

    @property
    def boundary(self) -> slice:
        return slice(self.links.stop, None)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The faces' areas, (faces,)."""
        return np.maximum(np.linalg.norm(self.areas, axis=1), TINY)

    @cached_property
    def normals(self) -> np.ndarray:
        return self.areas / self.sizes[:, None]

    @cached_property
    def spokes(self) -> np.ndarray:
        """From each face's owner to its centre, (faces, d)."""
        return self.face_centres - self.centres[self.owner]

    @cached_property
    def far_spokes(self) -> np.ndarray:
        """From the cell across each link to the link's centre, (links, d)."""
        inner = len(self.neighbour)
        own = self.spokes[inner : self.links.stop]
        coupled = sum((weights @ own @ rotation.T for weights, rotation in self.twins), 0 * own)
        return np.vstack([self.face_centres[:inner] - self.centres[self.neighbour], coupled])

    @cached_property
    def spans(self) -> np.ndarray:
        """From each face's owner to the cell across it, or else to the face, (faces, d)."""
        return np.vstack([self.spokes[self.links] - self.far_spokes, self.spokes[self.boundary]])

    @cached_property
    def depths(self) -> np.ndarray:
        """The part of each span that is normal to its face, (faces,)."""
        depths = np.sum(self.spans * self.normals, axis=1)
        least = _LEAST_DEPTH * np.linalg.norm(self.spans, axis=1)
        least[self.boundary][depths[self.boundary] > 0] = 0  # there, it only guards the sign
        return np.maximum(depths, least)

    @cached_property
    def slants(self) -> np.ndarray:
        """What a difference along the span misses of each link's normal, (links, d)."""
        slants = (self.normals - self.spans / self.depths[:, None])[self.links]
        return np.where(np.abs(slants) < _ORTHOGONAL, 0, slants)

    @cached_property
    def far_shares(self) -> np.ndarray:
        """The weight of the cell across each link in linear interpolation, (links,)."""
        normals = self.normals[self.links]
        near = np.abs(np.sum(self.spokes[self.links] * normals, axis=1))
        return near / np.maximum(near + np.abs(np.sum(self.far_spokes * normals, axis=1)), TINY)

    @cached_property
    def near(self) -> Stencil:
        """From cells to links: the owner's value."""
        return Stencil(picking(self.owner[self.links], self.cell_count))

    @cached_property
    def far(self) -> Stencil:
        """From cells to links: the value across, as the owner sees it."""
        inner = len(self.neighbour)
        cells = self.cell_count
        owners = picking(self.owner[inner : self.links.stop], cells)
        plain = sparse.vstack(
            [picking(self.neighbour, cells), sparse.csr_array(owners.shape)], format="csr"
        )
        turned = tuple(
            (sparse.vstack([sparse.csr_array((inner, cells)), weights @ owners]), rotation)
            for weights, rotation in self.twins
        )
        return Stencil(plain, turned)

    @cached_property
    def linear(self) -> Stencil:
        """From cells to links, by linear interpolation."""
        return self.far.blended(self.far_shares, self.near.plain)

    @cached_property
    def difference(self) -> Stencil:
        """From cells to links: the value across, less the owner's."""
        return Stencil(self.far.plain - self.near.plain, self.far.turned)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """(cells, cells), True where two share a link."""
        inner = len(self.neighbour)
        owners = [self.owner[:inner]]
        across = [self.neighbour]
        for weights, _ in self.twins:
            own, other = weights.nonzero()
            owners.append(self.owner[inner + own])
            across.append(self.owner[inner + other])
        pairs = tuple(
            np.concatenate(each, dtype=np.int32) for each in (owners + across, across + owners)
        )
        return sparse.csr_array((np.ones(len(pairs[0]), bool), pairs), 2 * (self.cell_count,))

    @cached_property
    def beside(self) -> Stencil:
        """From cells to boundary faces: the owner's value."""
        return Stencil(picking(self.owner[self.boundary], self.cell_count))

    @cached_property
    def to_owner(self) -> Stencil:
        """From faces to cells: the sum over the faces that a cell owns."""
        return Stencil(sparse.csr_array(picking(self.owner, self.cell_count).T))

    @cached_property
    def to_neighbour(self) -> Stencil:
        """From faces to cells: the sum over the inner faces that point into a cell."""
        place = self.neighbour, np.arange(len(self.neighbour))
        return Stencil(sparse.csr_array((np.ones(len(place[0])), place), self.to_owner.plain.shape))

    @cached_property
    def outflow(self) -> Stencil:
        """From faces to cells: the sum of what leaves each."""
        return Stencil(self.to_owner.plain - self.to_neighbour.plain)

    def gradient(self, in_cells: Array, on_boundary: Array) -> Array:
        """Gauss's gradient: (cells, d) of a scalar, and d_i U_j as (cells, i, j) of a vector.

        Args:
            in_cells: (cells,) or (cells, d).
            on_boundary: likewise, on the boundary's faces.
        """
        on_faces = joined(self.linear(in_cells), on_boundary)
        j = "j" * (len(in_cells.shape) - 1)
        total = self.outflow(product(f"fi,f{j}->fi{j}", self.areas, on_faces))
        return product(f"c,ci{j}->ci{j}", 1 / self.volumes, total)


def boundary_patches(mesh: Mesh) -> list[Patch]:
    """The patches whose faces make up a grid's boundary, in its order."""
    return [p for p in mesh.patches if p.size and p.kind != EMPTY and not p.pairing]
