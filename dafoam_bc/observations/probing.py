"""Placing measurements in a case, and building their operator."""

from collections.abc import Collection
from functools import cached_property

import numpy as np
from scipy import sparse

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.fields import is_constraint_type
from dafoam_bc.foam.io.lists import existing
from dafoam_bc.mesh.directions import thin_axes
from dafoam_bc.mesh.flow import on_pressure, on_velocity
from dafoam_bc.mesh.interpolation import cell_weights, face_widths, wall_weights
from dafoam_bc.mesh.locating import Locator
from dafoam_bc.mesh.nodes import Nodes
from dafoam_bc.mesh.periodicity import couplings
from dafoam_bc.mesh.polymesh import Patch
from dafoam_bc.observations.kinds import MAGNITUDES, ON_WALLS, SHEAR, VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.walls.stress import shear_matrix

_PRESCRIBING = (
    "fixedValue",
    "uniformFixedValue",
    "translatingWallVelocity",
    "rotatingWallVelocity",
    "movingWallVelocity",
)


class Prober:
    """Places measurements in one case's mesh, with the boundary values that its files give.

    Those of U on the patches named in `varying` are not used, as they differ between members.
    """

    def __init__(self, case: Case, varying: Collection[str] = ()) -> None:
        self.case, self.mesh, self.varying = case, case.mesh, varying
        self.locator = Locator(self.mesh)
        self.defaults = np.where(thin_axes(self.mesh), self.mesh.centres[0], np.nan)
        """The coordinates that a file may leave out, and NaN for the others."""
        self.walls = self.mesh.faces_of([patch for patch in self.mesh.patches if patch.is_wall])

    def misplaced(self, probes: Measurements, faults: Faults | None) -> np.ndarray:
        """Find the probes that are not in the fluid, or not on a wall if they should be.

        Returns (probes,) booleans. Given `faults`, each is also described there.
        """
        points = self.locator.flattened(probes.points)
        on_wall = np.isin(probes.kinds, ON_WALLS)
        wrong, distance = np.ones(len(probes), bool), np.full(len(probes), np.inf)
        unique, inverse = np.unique(points[~on_wall], axis=0, return_inverse=True)
        wrong[~on_wall] = self.locator.cells(unique)[inverse] < 0
        if on_wall.any() and len(self.walls):
            faces, distance[on_wall] = self.locator.nearest_faces(points[on_wall], self.walls)
            wrong[on_wall] = distance[on_wall] > face_widths(self.mesh, faces) / 2
        if faults is not None and wrong.any():
            if (lost := wrong & ~on_wall).any():
                distance[lost] = self.locator.nearest_faces(points[lost])[1]
            for index in np.flatnonzero(wrong):
                where = "from the nearest wall" if on_wall[index] else "outside the mesh"
                position = ", ".join(f"{value:g}" for value in probes.points[index])
                faults.append(
                    f"{probes.place(index)}: the probe at ({position}) is {distance[index]:.3g} "
                    f"{where}."
                )
            low, high = self.mesh.points.min(axis=0), self.mesh.points.max(axis=0)
            spans = ", ".join(
                f"{n} {a:g} to {b:g}" for n, a, b in zip("xyz", low, high, strict=True)
            )
            faults.hint(
                f"The mesh spans {spans}. Are the probes in other units, such as mm? Head the "
                "column 'x [mm]', or set `scale`. To leave out probes inside solids, set "
                "drop_outside = true under [observations]."
            )
        return wrong

    def operator(self, probes: Measurements, reference: np.ndarray | None = None) -> Operator:
        """Build the operator from a flow to the values of `probes`, in their order.

        Pressures are relative to that at the point `reference` (3,), if one is given.
        """
        blocks, offsets = [], []
        channel, start = np.zeros(len(probes), int), 0
        families = {
            VELOCITY: self._velocity,
            ("p",): self._pressure,
            ("p_wall",): self._wall_pressure,
            SHEAR: self._shear,
        }
        for kinds, build in families.items():
            if not (chosen := np.isin(probes.kinds, kinds)).any():
                continue
            points, which = np.unique(
                self.locator.flattened(probes.points[chosen]), axis=0, return_inverse=True
            )
            matrix, offset = build(points)
            if len(kinds) == 1:
                if reference is not None:
                    row, level = self._reference(reference)
                    matrix, offset = matrix - row[np.zeros(len(points), int)], offset - level
                blocks.append(on_pressure(matrix))
                channel[chosen] = start + which
            else:
                blocks.append(on_velocity(matrix))
                component = np.array([kinds.index(kind) % 3 for kind in probes.kinds[chosen]])
                channel[chosen] = start + 3 * which + component
            offsets.append(offset)
            start += len(offset)
        is_norm = np.isin(probes.kinds, MAGNITUDES)
        return Operator(
            sparse.csr_array(sparse.vstack(blocks)), np.concatenate(offsets), channel, is_norm
        )

    def scalar(self, points: np.ndarray) -> sparse.csr_array:
        """Shape (points, cells): interpolation from the cells alone."""
        return self._cell_nodes.of_scalar(self._weights(self._cell_nodes, points))

    def shear_on(self, faces: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """The stress on wall faces: a matrix (3 faces, 3 cells) for the flat U, and an offset."""
        return self._split(self._shear_of_nodes(faces))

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
    def _prescribed_velocity(self) -> dict[Patch, np.ndarray]:
        given = {patch: self._prescribed(patch) for patch in self.mesh.patches if patch.size}
        return {patch: values for patch, values in given.items() if values is not None}

    @cached_property
    def _velocity_nodes(self) -> Nodes:
        """The cells, and the faces where U is prescribed."""
        fixed = self.mesh.faces_of(list(self._prescribed_velocity))
        return Nodes(self.mesh, fixed, couplings(self.mesh))

    def _prescribed(self, patch: Patch) -> np.ndarray | None:
        """U on a patch, if it is the same in every member and the case says what it is."""
        field = self.case.field("U")
        condition = field.condition(patch).get("type")
        if condition == "noSlip":  # in a rotating zone it moves, at a speed that is not written
            turning = existing(self.case.folder / "constant/MRFProperties")
            return field.on(patch) if turning else np.zeros((patch.size, 3))
        is_fixed = condition in _PRESCRIBING and patch.name not in self.varying
        return field.on(patch) if is_fixed else None

    def _weights(self, nodes: Nodes, points: np.ndarray) -> sparse.coo_array:
        return cell_weights(nodes, points, self.locator.cells(points))

    def _split(self, matrix: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
        """Keep the columns that act on the cells' U, and apply the rest to the prescribed U."""
        prescribed = np.vstack([np.empty((0, 3)), *self._prescribed_velocity.values()]).ravel()
        free = matrix.shape[1] - len(prescribed)
        return matrix[:, :free], matrix[:, free:] @ prescribed

    def _velocity(self, points: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        nodes = self._velocity_nodes
        return self._split(nodes.of_vector(self._weights(nodes, points)))

    def _pressure(self, points: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        return self.scalar(points), np.zeros(len(points))

    def _reference(self, point: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        points = self.locator.flattened(point[None])
        return (self._pressure if self.locator.cells(points)[0] >= 0 else self._wall_pressure)(
            points
        )

    def _along_walls(self, points: np.ndarray) -> sparse.coo_array:
        return wall_weights(
            self.mesh, points, self.locator.nearest_faces(points, self.walls)[0], self.walls
        )

    def _wall_pressure(self, points: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """A wall has its cell's pressure."""
        weights = self._along_walls(points)
        entries = weights.data, (weights.row, self.mesh.owner[weights.col])
        return sparse.csr_array(entries, (len(points), self.mesh.cell_count)), np.zeros(len(points))

    def _shear(self, points: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        weights = self._along_walls(points)
        faces = np.unique(weights.col)
        blend = sparse.kron(weights.tocsr()[:, faces], np.eye(3))
        return self._split(sparse.csr_array(blend @ self._shear_of_nodes(faces)))

    def _shear_of_nodes(self, faces: np.ndarray) -> sparse.csr_array:
        mesh = self.mesh
        nut = self.case.values("nut")[mesh.owner]
        for patch in mesh.patches:
            if (given := self.case.field("nut").on(patch)) is not None:
                nut[patch.faces] = given
        if (self._velocity_nodes.across[faces] < 0).any():
            raise InputError(
                f"{self.case.field('U').path}: shear stress is wanted on a wall whose velocity "
                "is not given there: it slips, or is noSlip beside an MRF zone. Make it "
                "fixedValue, or leave out those measurements or quantities."
            )
        return shear_matrix(self._velocity_nodes, faces, self.case.viscosity + nut[faces])
