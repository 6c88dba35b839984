"""Whether a coarse case is the fine one's flow: its patches, its geometry, its fluid and inflow."""

from collections.abc import Iterator

import numpy as np

from dafoam_bc.errors import Faults
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.inlets import inferable
from dafoam_bc.foam.sources.entries import active_sources, driven_velocities
from dafoam_bc.mesh.directions import solved_directions
from dafoam_bc.mesh.interpolation import face_widths
from dafoam_bc.mesh.locating import Locator
from dafoam_bc.mesh.polymesh import DROPPED, Mesh
from dafoam_bc.numerals import written_point

_FACES_COMPARED = 4000
_MOST_ASTRAY = 0.02
"""Of a boundary's faces. A coarse mesh may lose a few small parts."""
_SAME_EXTENT = 0.05
_SAME_VISCOSITY = 0.01
_SAME_INFLOW = 0.05
"""Of its mean. Coarse faces miss a little of a profile, or of a round inlet."""


def check_likeness(fine: Case, coarse: Case) -> None:
    """Raise an InputError with every difference that a change of mesh does not explain."""
    found = [*_of_patches(fine, coarse), *_of_geometry(fine.mesh, coarse.mesh)]
    found += _of_fluid(fine, coarse)
    found += _of_inflow(fine, coarse)
    faults = Faults(f"{coarse.original}: {each}" for each in found)
    if faults:
        faults.hint(
            f"inversion.coarse_case must be the flow of {fine.original}, on a coarser mesh. Copy "
            "that case, and change nothing but its mesh."
        )
    faults.raise_any()


def _of_patches(fine: Case, coarse: Case) -> Iterator[str]:
    """A wall may be on one mesh alone, as a small part may be too small for the coarse one."""
    ours, theirs = ({p.name: p for p in each.mesh.patches if p.size} for each in (coarse, fine))
    for name in theirs | ours:
        if name not in ours and not theirs[name].is_wall:
            yield f"it lacks the patch '{name}'."
        elif name not in theirs and not ours[name].is_wall:
            yield f"it has a patch '{name}', which the fine case lacks."
        elif name in ours and name in theirs:
            for field in ("U", "p"):
                own = coarse.field(field).type_on(ours[name])
                other = fine.field(field).type_on(theirs[name])
                if own != other:
                    yield f"{field} is {own} on '{name}', and {other} in the fine case."


def _of_geometry(fine: Mesh, coarse: Mesh) -> Iterator[str]:
    if coarse.cell_count >= fine.cell_count:
        yield f"it has {coarse.cell_count:,} cells, and the fine case only {fine.cell_count:,}."
        return
    axes = solved_directions(fine)
    theirs, ours = (np.quantile(each.points @ axes.T, [0, 1], axis=0) for each in (fine, coarse))
    if (np.abs(ours - theirs) > _SAME_EXTENT * np.ptp(theirs, axis=0)).any():
        yield f"it has another geometry. It spans {_span(coarse)}, and the fine case {_span(fine)}."
        return
    # A mesher closes gaps, and drops parts, that are narrower than its faces.
    of_fine, of_coarse = Locator(fine), Locator(coarse)
    faces = _compared_faces(coarse)
    points = of_fine.flattened(coarse.face_centres[faces])
    is_astray = of_fine.nearest_faces(points)[1] > face_widths(coarse, faces)
    if is_astray.mean() > _MOST_ASTRAY:
        yield f"it has another geometry. The fine case has no boundary {_near(points[is_astray])}."
        return
    points = of_coarse.flattened(fine.face_centres[_compared_faces(fine)])
    faces, distances = of_coarse.nearest_faces(points)
    is_astray = distances > face_widths(coarse, faces)
    if is_astray.mean() > _MOST_ASTRAY:
        yield f"it has another geometry, without the fine boundary {_near(points[is_astray])}."


def _compared_faces(mesh: Mesh) -> np.ndarray:
    faces = mesh.faces_of([each for each in mesh.patches if each.kind not in DROPPED])
    return faces[:: len(faces) // _FACES_COMPARED + 1]


def _span(mesh: Mesh) -> str:
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    return f"{written_point(low, 3)} to {written_point(high, 3)}"


def _near(points: np.ndarray) -> str:
    typical = points[np.linalg.norm(points - np.median(points, axis=0), axis=1).argmin()]
    return f"near {written_point(typical, 3)}"


def _of_fluid(fine: Case, coarse: Case) -> Iterator[str]:
    if coarse.model != fine.model:
        yield f"its turbulence model is {coarse.model}, and the fine case's {fine.model}."
    if coarse.viscosity_law != fine.viscosity_law:
        own, other = (each.viscosity_law or "Newtonian" for each in (coarse, fine))
        yield f"its fluid is {own}, and the fine case's {other}."
    elif not fine.viscosity_law and abs(coarse.viscosity / fine.viscosity - 1) > _SAME_VISCOSITY:
        yield f"its nu is {coarse.viscosity:g}, and the fine case's {fine.viscosity:g}."
    own, other = (
        ", ".join(sorted(source.kind for source in active_sources(each))) or "none"
        for each in (coarse, fine)
    )
    if own != other:
        yield f"its sources are {own}, and the fine case's {other}."


def _of_inflow(fine: Case, coarse: Case) -> Iterator[str]:
    ours, theirs = _inflows(coarse), _inflows(fine)
    for name in (name for name in theirs if name in ours):
        if np.linalg.norm(ours[name] - theirs[name]) > _SAME_INFLOW * np.linalg.norm(theirs[name]):
            yield (
                f"its mean velocity {name} is {written_point(ours[name], 3)}, and the fine case's "
                f"{written_point(theirs[name], 3)}."
            )


def _inflows(case: Case) -> dict[str, np.ndarray]:
    """Each given velocity's mean (3,), by the words for where it is given."""
    found = {f"in {keys[0]}": value for _, keys, value in driven_velocities(case)}
    for patch, (_, velocities) in inferable(case).items():
        areas = np.linalg.norm(case.mesh.face_areas[patch.faces], axis=1)
        found[f"on '{patch.name}'"] = np.average(velocities, axis=0, weights=areas)
    return found
