"""Mapped inlets, which take their velocities from further down the flow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import bare, is_on, word
from dafoam_bc.foam.io.polymesh import read_patches
from dafoam_bc.linear_flow.boundary import Recycling
from dafoam_bc.linear_flow.grid import boundary_patches
from dafoam_bc.mesh.polymesh import Patch

_HALVINGS = 5
"""An inlet's profile may change in 32 parts. Each costs up to three solves for every Jacobian."""


def read_recycling(case: Case) -> tuple[Recycling, ...]:
    """Those that keep their mean speed, and take the cells at a uniform offset or on a patch."""
    mesh = case.mesh
    field = case.field("U")
    boundary_faces = mesh.faces_of(boundary_patches(mesh))
    found = []
    for patch in boundary_patches(mesh):
        entry = field.condition(patch)
        keeps_mean = is_on(entry.get("setAverage", "average" in entry))
        if not (field.type_on(patch).startswith("mapped") and keeps_mean):
            continue
        stated = read_patches(case.folder / "constant/polyMesh/boundary")
        own = next(entries for each, entries in stated.items() if each.name == patch.name)
        cells = _sampled_cells(case, patch, {**own, **entry})
        if cells is not None:
            faces = np.searchsorted(boundary_faces, mesh.faces_of([patch]))
            parts = _parts(mesh.face_centres[patch.faces])
            found.append(Recycling(faces=faces, cells=cells, parts=parts))
    return tuple(found)


def _sampled_cells(case: Case, patch: Patch, settings: Mapping[str, Any]) -> np.ndarray | None:
    """The cell that each face takes its value from; None if that is not known."""
    mesh = case.mesh
    points = mesh.face_centres[patch.faces]
    if "distance" in settings:
        points = points + bare(settings["distance"]) * mesh.normals(patch.faces)
    elif "offset" in settings:
        points = points + bare(settings["offset"])
    else:
        return None
    others = [each for each in mesh.patches if each.name == word(settings.get("samplePatch"))]
    if others and "Patch" in word(settings.get("sampleMode")):
        faces = mesh.faces_of(others)
        return mesh.owner[faces[KDTree(mesh.face_centres[faces]).query(points)[1]]]
    return KDTree(mesh.centres).query(points)[1]


def _parts(points: np.ndarray) -> np.ndarray:
    """Number points (n, 3) by their part, after halving each part across its longest extent."""
    parts = np.zeros(len(points), int)
    for _ in range(_HALVINGS):
        parts *= 2
        for part in np.unique(parts):
            own = np.flatnonzero(parts == part)
            along = points[own, np.ptp(points[own], axis=0).argmax()]
            parts[own[np.argsort(along, kind="stable")[len(own) // 2 :]]] += 1
    return np.unique(parts, return_inverse=True)[1]
