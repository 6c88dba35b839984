"""The walls of a 3-D mesh, face by face, with the pressure and the friction on them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.pressure import normal_stress
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.observations.channels import UNCHANGED, Channels, Conditions
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.prober import Prober
from dafoam_bc.quantities.quantity import QuantitySpec
from dafoam_bc.views.framing import Framing, is_three_dimensional, walls_in


@dataclass(frozen=True)
class Surfaces:
    """Wall faces. A 1-D or 2-D mesh has none, as curves show all there is on its walls.

    Attributes:
        faces: their numbers in the mesh.
        pressing: (faces,), any Reynolds stress that is not already in p, in m2/s2.
        has_friction: (faces,). Where it is false the wall slips, or the viscosity is not known.
        friction: three channels for each face that has it.
    """

    mesh: Mesh
    faces: np.ndarray
    pressing: np.ndarray
    has_friction: np.ndarray
    friction: Channels | None

    def __call__(self, flow: Flow, conditions: Conditions = UNCHANGED) -> np.ndarray:
        """The pressure and the friction's components, (faces, 4) in m2/s2. NaN is no friction."""
        values = np.full((len(self.faces), 4), np.nan)
        values[:, 0] = conditions.seen(flow).p[self.mesh.owner[self.faces]] + self.pressing
        if self.friction:
            values[self.has_friction, 1:] = self.friction(flow, conditions).reshape(-1, 3)
        return values

    def jumps(self, jumps: Jumps) -> np.ndarray:
        """Likewise their jumps between neighbours."""
        values = np.zeros((len(self.faces), 4))
        values[:, 0] = jumps.in_cells.p[self.mesh.owner[self.faces]]
        if self.friction:
            values[self.has_friction, 1:] = jumps.of_friction(self.faces[self.has_friction])[:, :3]
        return values

    def arrays(self, framing: Framing, quantities: Sequence[QuantitySpec]) -> dict[str, np.ndarray]:
        """Their geometry for `view.npz`, and the faces of each force that has a frontal area.

        That is the drag on any part of the bodies, or any force on them all.
        """
        if not len(self.faces):
            return {}
        outlines = self.mesh.outlines(self.faces)
        points, corners = np.unique(outlines.reshape(-1, 3), axis=0, return_inverse=True)
        bearing = {}
        for wanted in (each for each in quantities if each.kind == "force"):
            named = set(wanted.patch)
            patches = [each for each in self.mesh.patches if named & {each.name, *each.groups}]
            faces = self.mesh.faces_of(patches)
            direction = np.array(wanted.direction or framing.stream)
            is_drag = abs(direction @ framing.stream) > np.linalg.norm(direction) / 2
            is_whole = len(faces) == len(framing.bodies)
            if np.isin(faces, framing.bodies).all() and (is_drag or is_whole):
                bearing[wanted.name] = np.isin(self.faces, faces)
        return {
            "stream": framing.stream,
            "up": framing.up,
            "surface_points": points,
            "surface_corners": corners.reshape(outlines.shape[:2]).astype(np.int32),
            "surface_is_body": np.isin(self.faces, framing.bodies),
            "force_names": np.array(list(bearing), str),
            "force_faces": np.array(list(bearing.values()), bool),
        }


def surfaces_within(prober: Prober, framing: Framing) -> Surfaces:
    """The walls that reach into the window."""
    mesh = prober.mesh
    faces = walls_in(mesh, framing.window) if is_three_dimensional(mesh) else np.empty(0, int)
    pressing = np.zeros(len(mesh.owner))
    has_friction = np.zeros(len(faces), bool)
    friction = None
    if len(faces):
        for wall in (patch for patch in mesh.patches if patch.is_wall):
            pressing[wall.faces] = normal_stress(prober.case, wall)
        grips = np.isin(faces, prober.gripping_walls)
        with suppress(InputError):  # the viscosity is not constant
            friction = prober.shear_on(faces[grips]) if grips.any() else None
            has_friction = grips
    return Surfaces(mesh, faces, pressing[faces], has_friction, friction)
