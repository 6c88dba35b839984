"""Placing measurements in a case, and building their operator."""

from functools import cached_property

import numpy as np
from scipy import sparse

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.lists import existing
from dafoam_bc.mesh.interpolation import Stencils
from dafoam_bc.mesh.locating import Locator
from dafoam_bc.mesh.periodicity import thin_axes
from dafoam_bc.mesh.polymesh import Patch
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.reading.headings import SHEAR, VELOCITY
from dafoam_bc.observations.wall_stress import face_widths, shear_matrix, wall_weights

ON_WALLS = ("p_wall", *SHEAR)
_FIXED = (
    "fixedValue",
    "uniformFixedValue",
    "translatingWallVelocity",
    "rotatingWallVelocity",
    "movingWallVelocity",
)


class Prober:
    def __init__(self, case: Case) -> None:
        self.case, self.mesh = case, case.mesh
        self.locator = Locator(self.mesh)
        self.defaults = np.where(thin_axes(self.mesh), self.mesh.centres[0], np.nan)
        """The coordinates that a file may leave out, and NaN for the others."""
        self._walls = self.mesh.faces_of([patch for patch in self.mesh.patches if patch.is_wall])

    def misplaced(self, probes: Measurements, faults: Faults | None) -> np.ndarray:
        """Which probes are not in the fluid, or not on a wall if they should be."""
        points = self.locator.flattened(probes.points)
        on_wall = np.isin(probes.kinds, ON_WALLS)
        wrong, distance = np.ones(len(probes), bool), np.full(len(probes), np.inf)
        unique, inverse = np.unique(points[~on_wall], axis=0, return_inverse=True)
        wrong[~on_wall] = self.locator.cells(unique)[inverse] < 0
        if on_wall.any() and len(self._walls):
            faces, distance[on_wall] = self.locator.nearest_faces(points[on_wall], self._walls)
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
        """Pressures are relative to that at the point `reference`, if one is given."""
        cells = self.mesh.cell_count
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
                blocks.append(sparse.hstack([sparse.csr_array((len(points), 3 * cells)), matrix]))
                channel[chosen] = start + which
            else:
                blocks.append(sparse.hstack([matrix, sparse.csr_array((3 * len(points), cells))]))
                component = np.array([kinds.index(kind) % 3 for kind in probes.kinds[chosen]])
                channel[chosen] = start + 3 * which + component
            offsets.append(offset)
            start += len(offset)
        is_norm = np.isin(probes.kinds, ("Umag", "tau"))
        return Operator(
            sparse.csr_array(sparse.vstack(blocks)), np.concatenate(offsets), channel, is_norm
        )

    def scalar(self, points: np.ndarray) -> sparse.csr_array:
        """Shape (points, cells): interpolation from the cells alone."""
        return self._plain.of_scalar(self._weights(self._plain, points))

    def fixes_level_of_pressure(self) -> bool:
        return any(
            self.case.field("p").on(p) is not None and not p.dictates for p in self.mesh.patches
        )

    @cached_property
    def _plain(self) -> Stencils:
        return Stencils(self.mesh, np.empty(0, int))

    @cached_property
    def _with_walls(self) -> tuple[Stencils, np.ndarray]:
        """Stencils that reach the faces where U is prescribed, and U on those, flattened."""
        given = {patch: self._prescribed(patch) for patch in self.mesh.patches if patch.size}
        patches = [patch for patch, values in given.items() if values is not None]
        values = [each for each in given.values() if each is not None]
        return Stencils(self.mesh, self.mesh.faces_of(patches)), np.vstack(
            [np.empty((0, 3)), *values]
        ).ravel()

    def _prescribed(self, patch: Patch) -> np.ndarray | None:
        """U on a patch, if it is the same in every member and the case says what it is."""
        field = self.case.field("U")
        condition = field.condition(patch).get("type")
        if condition == "noSlip":  # in a rotating zone it moves, at a speed that is not written
            turning = existing(self.case.folder / "constant/MRFProperties")
            return field.on(patch) if turning else np.zeros((patch.size, 3))
        return field.on(patch) if condition in _FIXED else None

    def _weights(self, stencils: Stencils, points: np.ndarray) -> sparse.coo_array:
        return stencils.weights(points, self.locator.cells(points), self.locator.cell_faces)

    def _split(self, matrix: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
        inner = 3 * self.mesh.cell_count
        return matrix[:, :inner], matrix[:, inner:] @ self._with_walls[1]

    def _velocity(self, points: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        stencils = self._with_walls[0]
        return self._split(stencils.of_vector(self._weights(stencils, points)))

    def _pressure(self, points: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        return self.scalar(points), np.zeros(len(points))

    def _reference(self, point: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        points = self.locator.flattened(point[None])
        return (self._pressure if self.locator.cells(points)[0] >= 0 else self._wall_pressure)(
            points
        )

    def _along_walls(self, points: np.ndarray) -> sparse.coo_array:
        return wall_weights(
            self.mesh, points, self.locator.nearest_faces(points, self._walls)[0], self._walls
        )

    def _wall_pressure(self, points: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """A wall has its cell's pressure."""
        weights = self._along_walls(points)
        entries = weights.data, (weights.row, self.mesh.owner[weights.col])
        return sparse.csr_array(entries, (len(points), self.mesh.cell_count)), np.zeros(len(points))

    def _shear(self, points: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        mesh, weights = self.mesh, self._along_walls(points)
        nut = self.case.values("nut")[mesh.owner]
        for patch in mesh.patches:
            if (given := self.case.field("nut").on(patch)) is not None:
                nut[patch.faces] = given
        faces = np.unique(weights.col)
        if (self._with_walls[0].across[faces] < 0).any():
            raise InputError(
                f"{self.case.field('U').path}: shear stress is measured on a wall whose velocity "
                "is not given there: it slips, or is noSlip beside an MRF zone. Make it "
                "fixedValue, or leave those measurements out."
            )
        on_faces = shear_matrix(
            self._with_walls[0], self.locator.cell_faces, faces, self.case.viscosity + nut[faces]
        )
        return self._split(
            sparse.csr_array(sparse.kron(weights.tocsr()[:, faces], np.eye(3)) @ on_faces)
        )
