"""Whether modes meet their constraints, and whether the mesh is fine enough to carry them.

`lengths` (3,) are the prior's length scales, and `sigma` its standard deviation.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dafoam_bc.foam.case.conditions import BOTH, ZERO_GRADIENT, PatchConstraint
from dafoam_bc.mesh.directions import solved_directions, thin_axes
from dafoam_bc.mesh.gradient import midpoint_gradient
from dafoam_bc.mesh.periodicity import Coupling
from dafoam_bc.mesh.polymesh import Mesh, Patch
from dafoam_bc.numerals import written
from dafoam_bc.prior import RandomField
from dafoam_bc.unknowns.priors.boundaries import constraints_on
from dafoam_bc.unknowns.priors.options import PatchRecord

_FACES_AT_ONCE = 5000
"""With 2,000 modes, their values on so many faces take 80 MB."""
_LARGEST_VIOLATION = 1e-3
"""In sigmas. Conditioning leaves at most 1e-6, so this much has another cause."""
_STEEP = 0.25
"""In sigmas per length scale. A field with no constraint has a slope of 1."""
_UNRESOLVED_SHARE = 0.05
"""Of the prior's variance. Nearly every mesh has a few coarse cells, which do no harm."""


def patch_records(
    field: RandomField,
    mesh: Mesh,
    chosen: Mapping[Patch, PatchConstraint],
    periodic: list[Coupling],
    lengths: np.ndarray,
    sigma: float,
) -> list[PatchRecord]:
    """Measure each patch's largest violation, over all modes and faces.

    It is in sigmas or, for a derivative, in sigmas per length scale.
    """

    def violation(patch: Patch, kind: str) -> float | None:
        worst = []
        for start in range(0, patch.size, _FACES_AT_ONCE):
            size = min(_FACES_AT_ONCE, patch.size - start)
            part = replace(patch, start=patch.start + start, size=size)
            for constraint in constraints_on(mesh, part, kind):
                modes = field.at(constraint.points, constraint.direction)[1]
                if constraint.direction is not None:
                    modes /= np.linalg.norm(constraint.direction / lengths, axis=1, keepdims=True)
                worst.append(np.abs(modes).max())
            for coupling in (each for each in periodic if each.patch == patch):
                here = mesh.face_centres[part.faces]
                worst.append(np.abs(field.at(here)[1] - field.at(coupling.apply(here))[1]).max())
        return float(max(worst)) / sigma if worst else None

    return [
        PatchRecord(
            patch=patch.name,
            faces=patch.size,
            constraint=choice.constraint,
            source=choice.source,
            violation=violation(patch, choice.constraint),
        )
        for patch, choice in chosen.items()
    ]


def violation_warnings(patches: list[PatchRecord]) -> list[str]:
    """Warn of each patch whose constraint is not met."""
    return [
        f"Patch {row['patch']}: a mode misses '{row['constraint']}' by "
        f"{written(row['violation'] or 0, digits=1)} sigma. Is the mesh, and any region, as "
        "symmetric as its patches say?"
        for row in patches
        if (row["violation"] or 0) > _LARGEST_VIOLATION
    ]


def amplitude_slopes(
    field: RandomField,
    mesh: Mesh,
    chosen: Mapping[Patch, PatchConstraint],
    amplitude: np.ndarray,
    lengths: np.ndarray,
    sigma: float,
) -> dict[str, float]:
    """Measure the slope that an `amplitude` (cells,) gives samples where they should have none.

    Conditioning leaves the second term of d(a g)/dn = a dg/dn + g da/dn. This is its standard
    deviation, in sigmas per length scale, as a root mean square over each patch's area.
    """
    # In a cell on a patch that gradient is half the one-sided difference.
    gradient = 2 * midpoint_gradient(mesh)(amplitude)
    slopes = {}
    for patch in (p for p, choice in chosen.items() if choice.constraint in (ZERO_GRADIENT, BOTH)):
        faces = mesh.faces_of([patch])
        faces = faces[:: -(-len(faces) // _FACES_AT_ONCE)]
        cells = mesh.owner[faces]
        normals = mesh.normals(faces)
        g = np.linalg.norm(field.at(mesh.face_centres[faces])[1], axis=1)
        g /= np.where(amplitude[cells] > 0, amplitude[cells], 1)
        slope = np.sum(gradient[cells] * normals, 1) / np.linalg.norm(normals / lengths, axis=1)
        areas = np.linalg.norm(mesh.face_areas[faces], axis=1)
        slopes[patch.name] = float(np.sqrt(np.average((g * slope) ** 2, weights=areas))) / sigma
    return slopes


def slope_warnings(slopes: Mapping[str, float]) -> list[str]:
    """Warn of each patch where the `amplitude_slopes` undo much of the constraint."""
    return [
        f"Patch {name}: samples should have no gradient there, but have "
        f"{written(slope, digits=2)} sigmas per length scale, as sigma itself varies across it. "
        "Level the `sigma_field` there, or thin the `wall_layer`."
        for name, slope in slopes.items()
        if slope > _STEEP
    ]


def coarseness_warnings(
    field: RandomField, mesh: Mesh, chosen: Mapping[Patch, PatchConstraint], lengths: np.ndarray
) -> list[str]:
    """Warn of constrained faces, and of cells, that are wider than a length scale."""
    axes = solved_directions(mesh)
    variance = np.einsum("cm,cm->c", field.modes, field.modes)
    in_lengths = axes.T @ axes / lengths * ~thin_axes(mesh)
    warnings = []
    for patch, choice in chosen.items():
        if constraints_on(mesh, patch, choice.constraint):
            faces = mesh.faces_of([patch])
            corners = mesh.outlines(faces[variance[mesh.owner[faces]] > 0])
            edges = corners - np.roll(corners, 1, axis=1)
            if (width := np.linalg.norm(edges @ in_lengths, axis=2).max(initial=0)) > 1:
                warnings.append(
                    f"Patch {patch.name}: faces are up to {written(width, digits=2)} length "
                    "scales wide, so its constraint holds only near their centres. Lengthen the "
                    "scales or refine the mesh."
                )
    owner = mesh.owner[: len(mesh.neighbour)]
    neighbour = mesh.neighbour
    wide = np.linalg.norm((mesh.centres[neighbour] - mesh.centres[owner]) @ in_lengths, axis=1) > 1
    coarse = np.union1d(neighbour[wide], owner[wide])
    share = mesh.volumes[coarse] @ variance[coarse] / (mesh.volumes @ variance)
    if share > _UNRESOLVED_SHARE:
        warnings.append(
            f"Cells coarser than the length scale hold {share:.0%} of the prior's variance, which "
            "they cannot resolve. Lengthen the scales or refine the mesh."
        )
    return warnings
