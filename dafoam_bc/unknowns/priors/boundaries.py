"""The constraint on each patch: what the case implies, unless the study says otherwise."""

import fnmatch
import re
from collections.abc import Mapping

import numpy as np

from dafoam_bc.errors import Faults, nearest
from dafoam_bc.foam.case import conditions
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import PatchConstraint, implied_constraint
from dafoam_bc.mesh.directions import dropped_directions
from dafoam_bc.mesh.periodicity import Coupling, couplings
from dafoam_bc.mesh.polymesh import COUPLED, DROPPED, WEDGE, Mesh, Patch
from dafoam_bc.prior import Constraint, Rotation, Symmetry

_ROUNDING = 1e-9
"""In an angle, or in a count of sectors."""
_SAME_DIRECTION = 1e-4
"""Radians within which two measured periods are one and the same."""
_ALONG_AXIS = 0.999
"""A cosine. Beside a rotation, only a period along its axis can hold."""


def patch_constraints(case: Case, overrides: Mapping[str, str]) -> dict[Patch, PatchConstraint]:
    """Give each patch that has faces its constraint.

    Among the keys of `overrides`, a name counts before a group, and a group before a pattern; of
    equals, the last.
    """
    patches = [patch for patch in case.mesh.patches if patch.size]
    chosen = {patch: implied_constraint(case, patch) for patch in patches}
    ranks = dict.fromkeys(patches, 0)
    faults = Faults()
    for key, constraint in overrides.items():
        matches = {patch: rank for patch in patches if (rank := _rank(key, constraint, patch))}
        if not matches:
            names = [patch.name for patch in patches if patch.kind not in DROPPED]
            faults.append(
                f"[prior.boundaries]: '{key}' matches no patch that takes a constraint. "
                f"{nearest(key, names)}"
            )
        for patch, rank in matches.items():
            if rank >= ranks[patch]:
                chosen[patch] = PatchConstraint(constraint, f"the study's '{key}'")
                ranks[patch] = rank
    faults.raise_any()
    for coupling in couplings(case.mesh):
        if ranks[coupling.partner] and not ranks[coupling.patch]:
            chosen[coupling.patch] = PatchConstraint(
                conditions.FREE, f"its partner {coupling.partner.name} is overridden"
            )
    return chosen


def _rank(key: str, constraint: str, patch: Patch) -> int:
    """How well `key` matches: 3 by name, 2 by group, 1 by pattern, 0 not at all."""
    if patch.kind in DROPPED:
        return 0
    if key == patch.name or key in patch.groups:
        return 3 if key == patch.name else 2
    if patch.kind in COUPLED and constraint != conditions.FREE:
        return 0  # a wide pattern is meant for real boundaries
    try:
        matches = re.fullmatch(key, patch.name) is not None
    except re.error:
        matches = False
    return int(matches or fnmatch.fnmatchcase(patch.name, key))


def constraints_on(mesh: Mesh, patch: Patch, kind: str) -> list[Constraint]:
    """Set the value, the normal derivative, both or neither to zero on a patch's face centres."""
    points = mesh.face_centres[patch.faces]
    found = []
    if kind in (conditions.FIXED, conditions.BOTH):
        found.append(Constraint(points, value=0.0))
    if kind in (conditions.ZERO_GRADIENT, conditions.BOTH):
        found.append(Constraint(points, derivative=0.0, direction=mesh.normals(patch.faces)))
    return found


def inlets_of(case: Case) -> list[Patch]:
    """The patches, other than walls, on which the case gives the turbulence."""
    return [
        patch
        for patch, choice in patch_constraints(case, {}).items()
        if choice.constraint in (conditions.FIXED, conditions.BOTH) and not patch.is_wall
    ]


def flat_pieces(mesh: Mesh, patches: list[Patch]) -> list[np.ndarray]:
    """Split their faces by the axis that they face along, as they may hold a corner's sides."""
    faces = mesh.faces_of(patches)
    facing = np.abs(np.round(mesh.normals(faces), 3)).argmax(axis=1)
    return [faces[facing == axis] for axis in np.unique(facing)]


def rotation_of(mesh: Mesh) -> Rotation | None:
    """That of a sector, or that about the line where a wedge's two sides meet."""
    rotation = symmetry_of(mesh, couplings(mesh)).rotation
    sides = [patch.start for patch in mesh.patches if patch.kind == WEDGE and patch.size]
    if rotation or not sides:
        return rotation
    normals = mesh.normals(np.array(sides))
    levels = np.sum(normals * mesh.face_centres[sides], axis=1)
    axis = np.linalg.svd(normals)[2][-1]
    point = np.linalg.lstsq(np.vstack([normals, axis]), np.append(levels, 0))[0]
    return Rotation(2 * np.pi, axis, point)


def symmetry_of(mesh: Mesh, periodic: list[Coupling]) -> Symmetry:
    """Gather the mesh's dropped directions, its independent periods, and any one rotation."""
    translations: list[np.ndarray] = []
    rotation = None
    for coupling in periodic:
        if (angle := float(np.linalg.norm(coupling.turn))) > _ROUNDING:
            whole = abs(2 * np.pi / angle - round(2 * np.pi / angle)) < _ROUNDING
            inside = None if whole else np.average(mesh.centres, axis=0, weights=mesh.volumes)
            rotation = rotation or Rotation(angle, coupling.turn, coupling.pivot, inside)
        elif coupling.shift.any():
            units = [t / np.linalg.norm(t) for t in (*translations, coupling.shift)]
            if np.linalg.matrix_rank(units, tol=_SAME_DIRECTION) == len(units):
                translations.append(coupling.shift)
    if rotation is not None:
        axis = rotation.frame[0]
        translations = [
            axis * (t @ axis)
            for t in translations
            if abs(t @ axis) > _ALONG_AXIS * np.linalg.norm(t)
        ]
    return Symmetry(translations, rotation, dropped_directions(mesh))
