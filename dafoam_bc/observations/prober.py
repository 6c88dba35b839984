"""Placing measurements in a case, and building their operator."""

from collections.abc import Collection
from functools import cached_property

import numpy as np
from scipy import sparse

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.pressure import normal_stress, turbulent_pressure
from dafoam_bc.foam.case.turbulence import kinetic_energy
from dafoam_bc.foam.equations.patch_rules import fixed_velocity
from dafoam_bc.foam.io.fields import is_constraint_type
from dafoam_bc.mesh.directions import thin_axes
from dafoam_bc.mesh.flow import on_pressure, on_velocity
from dafoam_bc.mesh.interpolation import cell_weights, face_widths, wall_weights
from dafoam_bc.mesh.locating import Locator
from dafoam_bc.mesh.nodes import Nodes
from dafoam_bc.mesh.periodicity import couplings
from dafoam_bc.mesh.polymesh import Patch
from dafoam_bc.numerals import written
from dafoam_bc.observations.channels import Channels
from dafoam_bc.observations.expressions import half_square
from dafoam_bc.observations.kinds import (
    MAGNITUDES,
    ON_WALLS,
    SCALAR,
    SHEAR,
    STATIC_PRESSURES,
    TOTAL_PRESSURE,
    VECTOR,
    VELOCITY,
)
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Addend, Operator
from dafoam_bc.observations.wall_stress import shear_matrix


class Prober:
    """Places measurements in one case's mesh, with the boundary values that its files give.

    Those of U on the patches named in `varying` are not used, as they differ between members.
    """

    def __init__(self, case: Case, varying: Collection[str] = ()) -> None:
        self.case = case
        self.mesh = case.mesh
        self.varying = varying
        self.locator = Locator(self.mesh)
        self.defaults = np.where(thin_axes(self.mesh), self.mesh.centres[0], np.nan)
        """The coordinates that a file may leave out, and NaN for the others."""
        self.mesh_size = float(np.ptp(self.mesh.points, axis=0).max())
        self.walls = self.mesh.faces_of([patch for patch in self.mesh.patches if patch.is_wall])

    def misplaced(self, probes: Measurements, faults: Faults | None) -> np.ndarray:
        """Find the probes that are not in the fluid, or not on a wall if they should be.

        Args:
            faults: if given, each such probe is described there.

        Returns:
            Booleans, (probes,).
        """
        points = self.locator.flattened(probes.points)
        on_wall = np.isin(probes.kinds, ON_WALLS)
        wrong = np.ones(len(probes), bool)
        distance = np.full(len(probes), np.inf)
        unique, inverse = np.unique(points[~on_wall], axis=0, return_inverse=True)
        wrong[~on_wall] = self.locator.cells(unique)[inverse] < 0
        if on_wall.any() and len(self.walls):
            faces, distance[on_wall] = self.locator.nearest_faces(points[on_wall], self.walls)
            wrong[on_wall] = distance[on_wall] > face_widths(self.mesh, faces) / 2
        if faults is not None and wrong.any():
            is_lost = wrong & ~on_wall
            if is_lost.any():
                distance[is_lost] = self.locator.nearest_faces(points[is_lost])[1]
            self._describe(probes[wrong], distance[wrong], faults)
        return wrong

    def _describe(self, misplaced: Measurements, distance: np.ndarray, faults: Faults) -> None:
        """Add a fault for each probe, which lies that `distance` (probes,) in m from its place."""
        for index, point in enumerate(misplaced.points):
            is_tap = misplaced.kinds[index] in ON_WALLS
            where = "from the nearest wall" if is_tap else "outside the mesh"
            position = ", ".join(f"{value:g}" for value in point)
            faults.append(
                f"{misplaced.place(index)}: the probe at ({position}) is "
                f"{written(distance[index])} {where}."
            )
        spans = ", ".join(
            f"{axis} {coordinate.min():g} to {coordinate.max():g}"
            for axis, coordinate in zip("xyz", self.mesh.points.T, strict=True)
        )
        faults.hint(
            f"The mesh spans {spans}. Are the probes in other units, such as mm? Give the "
            "`unit` in `read`, head the column 'x [mm]', or set `scale`. To leave out probes "
            "inside solids, set drop_outside = true under [observations]."
        )

    def operator(
        self,
        probes: Measurements,
        reference: np.ndarray | None = None,
        speed_average: str | None = VECTOR,
    ) -> Operator:
        """Build the operator from a flow to the values of `probes`, in their order.

        Args:
            probes: only their points, in m, and their kinds are used. None may be `misplaced`.
            reference: (3,), a point whose pressure is taken off every other.
            speed_average: with SCALAR, a speed is the mean of |U|, and so has k in it.
        """
        kinds = probes.kinds
        is_intensity = kinds == "TI"
        is_scalar = ((kinds == "Umag") | is_intensity) & (speed_average == SCALAR)
        has_k = is_scalar | is_intensity
        is_total = kinds == TOTAL_PRESSURE
        families = [
            (np.isin(kinds, VELOCITY) & ~has_k, self._velocity),
            (has_k, self._velocity_and_k),
            (kinds == "k", self._k),
            (
                is_total | (kinds == "p"),
                lambda points: self._less(self._pressure(points), reference),
            ),
            (kinds == "p_wall", lambda points: self._less(self._wall_pressure(points), reference)),
            (np.isin(kinds, SHEAR), self._shear),
        ]
        channel = np.zeros(len(probes), int)
        for axis in (1, 2):
            channel[np.isin(kinds, (VELOCITY[axis], SHEAR[axis]))] = axis
        blocks: list[Channels] = []
        for chosen, build in families:
            if not chosen.any():
                continue
            points, which = np.unique(
                self.locator.flattened(probes.points[chosen]), axis=0, return_inverse=True
            )
            block = build(points)
            channel[chosen] += sum(map(len, blocks)) + len(block) // len(points) * which
            blocks.append(block)
        return Operator(
            Channels.joined(blocks),
            channel,
            np.isin(kinds, MAGNITUDES) | is_intensity,
            scalar=np.flatnonzero(is_scalar),
            intensities=np.flatnonzero(is_intensity),
            addends=(self._dynamic_pressure(probes, is_total),) if is_total.any() else (),
        )

    def _dynamic_pressure(self, probes: Measurements, is_total: np.ndarray) -> Addend:
        """What the probes that read the total pressure have beside the static one."""
        rows = np.flatnonzero(is_total)
        points = np.tile(probes.points[rows], (3, 1))
        components = self.operator(Measurements.at(points, np.repeat(VELOCITY[:3], len(rows))))
        return Addend(half_square(0, len(rows)), components, rows, np.ones(len(rows)))

    def _less(self, pressures: Channels, reference: np.ndarray | None) -> Channels:
        """Take off each of them the pressure at any `reference` point."""
        if reference is None:
            return pressures
        count = len(pressures)
        differences = sparse.hstack([sparse.eye_array(count), -np.ones((count, 1))])
        return Channels.joined([pressures, self.pressure_at(reference)]).mixed(differences)

    def has_pressure_at(self, point: np.ndarray) -> bool:
        """Whether a point (3,) is in the fluid or on a wall."""
        return not self.misplaced(Measurements.at([point, point], STATIC_PRESSURES), None).all()

    def pressure_at(self, point: np.ndarray) -> Channels:
        """The one channel of the pressure at such a point."""
        points = self.locator.flattened(point[None])
        is_inside = self.locator.cells(points)[0] >= 0
        return self._pressure(points) if is_inside else self._wall_pressure(points)

    def turbulent_pressure(self, points: np.ndarray) -> np.ndarray:
        """The 2k/3 (points,) to take off the solver's p in the fluid. It falls to 0 on walls."""
        return np.maximum(self._parts_of(turbulent_pressure(self.case), points).sum(axis=1), 0)

    @cached_property
    def k(self) -> np.ndarray:
        """The baseline's, (cells,). For a model that has none it is an estimate."""
        return kinetic_energy(self.case)

    def _parts_of(self, k: np.ndarray, points: np.ndarray) -> sparse.csr_array:
        """Shape (points, cells): each cell's part of a field like `k`, which is 0 on walls."""
        if not k.any():
            return sparse.csr_array((len(points), len(k)))
        weights = self._wall_nodes.of_scalar(self._weights(self._wall_nodes, points))
        return sparse.csr_array(weights[:, : len(k)] @ sparse.diags_array(k))

    def along_walls(self, points: np.ndarray) -> sparse.coo_array:
        """Shape (points, faces): interpolation from the wall faces round points on a wall."""
        return wall_weights(
            self.mesh, points, self.locator.nearest_faces(points, self.walls)[0], self.walls
        )

    def scalar(self, points: np.ndarray) -> sparse.csr_array:
        """Shape (points, cells): interpolation from the cells alone."""
        return self._cell_nodes.of_scalar(self._weights(self._cell_nodes, points))

    def shear_on(self, faces: np.ndarray) -> Channels:
        """The stress on wall faces: three channels for each."""
        if not np.isin(faces, self.gripping_walls).all():
            raise InputError(
                f"{self.case.field('U').path}: shear stress is wanted on a wall whose velocity "
                "is not given there, as on one that slips. Make it fixedValue, or leave out "
                "those measurements or quantities."
            )
        nut = wall_nut(self.case, faces)
        viscosity = self.case.viscosity + nut
        matrix, offset = self._split(shear_matrix(self._velocity_nodes, faces, viscosity))
        shares = wall_nut(self.case, faces, absent=0.0) / viscosity
        return Channels.of_friction(matrix, offset, np.repeat(faces, 3), np.repeat(shares, 3))

    @cached_property
    def gripping_walls(self) -> np.ndarray:
        """The wall faces whose velocity is given, so that they have a stress."""
        return self.walls[self._velocity_nodes.across[self.walls] >= 0]

    def fixes_level_of_pressure(self) -> bool:
        """Whether some patch gives p a value, so that it has no arbitrary constant."""
        return any(
            self.case.field("p").on(p) is not None and not is_constraint_type(p)
            for p in self.mesh.patches
        )

    @cached_property
    def _cell_nodes(self) -> Nodes:
        return Nodes(self.mesh, periodic=couplings(self.mesh))

    @cached_property
    def _wall_nodes(self) -> Nodes:
        return Nodes(self.mesh, self.walls, couplings(self.mesh))

    @cached_property
    def _prescribed_velocity(self) -> dict[Patch, np.ndarray]:
        given = {patch: self.prescribed(patch) for patch in self.mesh.patches if patch.size}
        return {patch: values for patch, values in given.items() if values is not None}

    @cached_property
    def _velocity_nodes(self) -> Nodes:
        """The cells, and the faces where U is prescribed."""
        fixed = self.mesh.faces_of(list(self._prescribed_velocity))
        return Nodes(self.mesh, fixed, couplings(self.mesh))

    def prescribed(self, patch: Patch) -> np.ndarray | None:
        """U on a patch, if it is the same in every member and the case says what it is."""
        return None if patch.name in self.varying else fixed_velocity(self.case, patch)

    def _weights(self, nodes: Nodes, points: np.ndarray) -> sparse.coo_array:
        return cell_weights(nodes, points, self.locator.cells(points))

    def _split(self, matrix: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
        """Keep the columns that act on the cells' U, and apply the rest to the prescribed U."""
        prescribed = np.vstack([np.empty((0, 3)), *self._prescribed_velocity.values()]).ravel()
        free = matrix.shape[1] - len(prescribed)
        return on_velocity(matrix[:, :free]), matrix[:, free:] @ prescribed

    def _velocity(self, points: np.ndarray) -> Channels:
        nodes = self._velocity_nodes
        return Channels.of(*self._split(nodes.of_vector(self._weights(nodes, points))))

    def _k(self, points: np.ndarray) -> Channels:
        nothing = Channels.of(sparse.csr_array((len(points), 4 * self.mesh.cell_count)))
        return nothing.less_turbulence(-self._parts_of(self.k, points))

    def _velocity_and_k(self, points: np.ndarray) -> Channels:
        """Four channels for each point."""
        count = len(points)
        order = np.column_stack([np.arange(3 * count).reshape(-1, 3), 3 * count + np.arange(count)])
        both = Channels.joined([self._velocity(points), self._k(points)])
        return both.mixed(sparse.eye_array(4 * count, format="csr")[order.ravel()])

    def _pressure(self, points: np.ndarray) -> Channels:
        parts = self._parts_of(turbulent_pressure(self.case), points)
        # Weights that extrapolate can make k negative.
        parts = sparse.csr_array(sparse.diags_array(1.0 * (parts.sum(axis=1) > 0)) @ parts)
        return Channels.of(on_pressure(self.scalar(points))).less_turbulence(parts)

    def _wall_pressure(self, points: np.ndarray) -> Channels:
        """A wall has its cell's p, with any Reynolds stress that is not already in that."""
        weights = self.along_walls(points)
        entries = weights.data, (weights.row, self.mesh.owner[weights.col])
        matrix = sparse.csr_array(entries, (len(points), self.mesh.cell_count))
        pressing = np.zeros(len(self.mesh.owner))
        for wall in (patch for patch in self.mesh.patches if patch.is_wall):
            pressing[wall.faces] = normal_stress(self.case, wall)
        return Channels.of(on_pressure(matrix), weights.tocsr() @ pressing)

    def _shear(self, points: np.ndarray) -> Channels:
        weights = self.along_walls(points)
        faces = np.unique(weights.col)
        return self.shear_on(faces).mixed(sparse.kron(weights.tocsr()[:, faces], np.eye(3)))


def wall_nut(case: Case, faces: np.ndarray, absent: float | None = None) -> np.ndarray:
    """The baseline's nut on `faces`. Where the case gives none: `absent`, or their cells'."""
    mesh = case.mesh
    nut = case.values("nut")[mesh.owner] if absent is None else np.full(len(mesh.owner), absent)
    for patch in mesh.patches:
        if (given := case.field("nut").on(patch)) is not None:
            nut[patch.faces] = given
    return nut[faces]
