"""U, p and nut on the boundary, from the values in the cells beside it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.dual import Array, dot, length, product, value_of, where
from dafoam_bc.linear_flow.grid import Grid
from dafoam_bc.linear_flow.stencil import picking
from dafoam_bc.mesh.geometry import TINY


class Rule(IntEnum):
    """How a face gets its value. "Given" is the face's entry in `Boundary.U` or `Boundary.p`."""

    GIVEN = 0
    COPIED = 1
    """From the cell: zero gradient."""
    GIVEN_IN = 2
    """Given where the flow enters, and copied where it leaves."""
    GIVEN_OUT = 3
    FREESTREAM = 4
    """A blend by the flow's angle. U is given where it enters squarely, and p where it leaves."""
    SLIP = 5
    """For U: the cell's, less its normal part."""
    SYMMETRY = 6
    """Likewise, and its gradient is mirrored too."""
    WEDGE = 7
    """For U: the cell's, turned from the middle plane onto the face."""
    NORMAL_IN = 8
    """For U: copied, but only its normal part where the flow enters."""
    TOTAL = 9
    """For p: given, less |U|^2 / 2 where the flow enters."""


class FaceValues(NamedTuple):
    """On the boundary faces: U and its normal gradient (faces, d), and p (faces,)."""

    U: Array
    U_slope: Array
    p: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Boundary:
    """The conditions on a grid's boundary faces.

    Attributes:
        U_rule, p_rule: (faces,), each a `Rule`.
        U, p, nut: the given values, (faces, d), (faces,) and (faces,). A nut of NaN is copied.
        middle: (d,), the normal of a wedge's middle plane.
    """

    U_rule: np.ndarray
    p_rule: np.ndarray
    U: np.ndarray
    p: np.ndarray
    nut: np.ndarray
    middle: np.ndarray

    @property
    def is_open(self) -> np.ndarray:
        """Where the flux follows from the cell's momentum, and not from U on the face."""
        return np.isin(self.U_rule, [Rule.COPIED, Rule.GIVEN_IN, Rule.NORMAL_IN])

    def values(self, grid: Grid, U: Array, p: Array) -> FaceValues:
        """Apply the conditions.

        Args:
            U: (cells, d), in m/s.
            p: (cells,), in m2/s2.
        """
        U_cell = grid.beside(U)
        p_cell = grid.beside(p)
        normals = grid.normals[grid.boundary]
        leaving = dot(U_cell, normals) / length(U_cell)  # the cosine of the flow's angle
        enters = value_of(leaving) < 0
        turn = self._turn(grid, self.U_rule == Rule.SLIP, enters & (self.U_rule == Rule.NORMAL_IN))
        # A freestream goes by the angle on the face itself, which one round of blending gives.
        blend = U_cell + (self.U - U_cell) * ((1 - leaving) / 2)[:, None]
        leaving = dot(blend, normals) / length(blend)
        given = _given_share(self.U_rule, enters, (1 - leaving) / 2)[:, None]
        U_face = given * self.U + (1 - given) * product("fij,fj->fi", turn, U_cell)

        # Across a wedge's face lies the cell itself, turned twice as far and twice as distant.
        across = product("fij,fj->fi", turn, U_face)
        step = where((self.U_rule == Rule.WEDGE)[:, None], (across - U_cell) / 2, U_face - U_cell)

        dynamic = dot(U_face, U_face) * np.where(enters & (self.p_rule == Rule.TOTAL), 0.5, 0.0)
        given = _given_share(self.p_rule, enters, (1 + leaving) / 2)
        p_face = given * (self.p - dynamic) + (1 - given) * p_cell
        return FaceValues(U_face, step / grid.depths[grid.boundary, None], p_face)

    def gradient(self, grid: Grid, in_cells: Array, U_slope: Array) -> Array:
        """grad U on the faces, (faces, d, d): their cells', with its normal part replaced.

        Args:
            in_cells: (cells, d, d), in 1/s.
            U_slope: (faces, d), that normal part, in 1/s.
        """
        nowhere = np.zeros(len(self.p), bool)
        normals = grid.normals[grid.boundary]
        turn = self._turn(grid, slips=nowhere, normal_only=nowhere)
        turned = product("fik,fkj->fij", turn, grid.beside(in_cells))
        turned = product("fik,fjk->fij", turned, turn)
        missing = U_slope - product("fi,fij->fj", normals, turned)
        return turned + product("fi,fj->fij", normals, missing)

    def eddy_viscosity(self, grid: Grid, nut: Array, factor: Array) -> Array:
        """nut on the faces: that of their cells, or the given one times `factor` (faces,)."""
        return where(np.isnan(self.nut), grid.beside(nut), factor * np.nan_to_num(self.nut))

    def _turn(self, grid: Grid, slips: np.ndarray, normal_only: np.ndarray) -> np.ndarray:
        """The matrices (faces, d, d) that take a cell's vector to its face."""
        n = grid.normals[grid.boundary]
        turn = np.tile(np.eye(n.shape[1]), (len(n), 1, 1))
        flat = (self.U_rule == Rule.SYMMETRY) | slips
        turn[flat] -= n[flat, :, None] * n[flat, None, :]
        turn[normal_only] = n[normal_only, :, None] * n[normal_only, None, :]
        wedge = self.U_rule == Rule.WEDGE
        turn[wedge] = wedge_turns(n[wedge], self.middle)
        return turn


@dataclass(frozen=True, eq=False, kw_only=True)
class Recycling:
    """An inlet whose profile follows that in some cells downstream, at the same flow rate.

    In each of a few parts, each component of its velocity changes by a *gain* times the speed.

    Attributes:
        faces: (n,), its places among the boundary's.
        cells, parts: (n,), the mesh's cell that each face follows, and the part that it lies in.
    """

    faces: np.ndarray
    cells: np.ndarray
    parts: np.ndarray

    def changed(self, boundary: Boundary, size: float) -> Iterator[Boundary]:
        """The conditions with each gain in turn at `size`: the first part's d, then the next's."""
        speeds = np.linalg.norm(boundary.U[self.faces], axis=1)
        for part in np.unique(self.parts):
            for axis in range(boundary.U.shape[1]):
                U = boundary.U.copy()
                U[self.faces, axis] += np.where(self.parts == part, size * speeds, 0)
                yield replace(boundary, U=U)

    def gains(self, grid: Grid, boundary: Boundary) -> sparse.csr_array:
        """The matrix (parts d, 3 cells) from a change in the mesh's U to those gains."""
        U = boundary.U[self.faces]
        sizes = grid.sizes[grid.boundary][self.faces]
        sums = picking(self.parts, self.parts.max() + 1).T * sizes
        weights = np.maximum(sums @ np.linalg.norm(U, axis=1), TINY)
        means = sparse.diags_array(1 / weights) @ sums @ picking(self.cells, grid.cell_count)
        # The solver then scales the whole profile back to its mean.
        directions = sums @ U / weights[:, None]
        total = sizes @ U
        growth = np.outer(weights, total).ravel() / (total @ total)
        rescaling = np.eye(len(growth)) - np.outer(directions.ravel(), growth)
        return sparse.csr_array(rescaling) @ sparse.kron(means, grid.axes, format="csr")


def wedge_turns(n: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """The rotations (faces, d, d) from a wedge's middle plane to its faces.

    Args:
        n: (faces, d), their unit normals.
        middle: (d,), that of the plane.
    """
    # The rotation from m to n is I + K + K^2 / (1 + m.n), with K = n m' - m n'.
    cosine = n @ middle
    K = n[:, :, None] * (np.sign(cosine)[:, None] * middle)[:, None, :]
    K = K - K.transpose(0, 2, 1)
    return np.eye(len(middle)) + K + K @ K / (1 + np.abs(cosine))[:, None, None]


def _given_share(rule: np.ndarray, enters: np.ndarray, in_freestream: Array) -> Array:
    """How much of each face's value is the given one, (faces,)."""
    given = np.isin(rule, [Rule.GIVEN, Rule.TOTAL])
    given |= rule == np.where(enters, Rule.GIVEN_IN, Rule.GIVEN_OUT)
    return where(rule == Rule.FREESTREAM, in_freestream, given.astype(float))
