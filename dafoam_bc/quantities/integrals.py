"""Integrals over patches, as channels or as functions of them."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import ZERO_GRADIENT, fixes_pressure, implied_constraint, slips
from dafoam_bc.foam.case.pressure import normal_stress, turbulent_pressure
from dafoam_bc.mesh.flow import Flow, on_pressure, on_velocity
from dafoam_bc.mesh.polymesh import Mesh, Patch
from dafoam_bc.observations.channels import Channels
from dafoam_bc.observations.expressions import Expression, half_square
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober


def force(prober: Prober, patches: list[Patch]) -> Channels:
    """The three components of the sum over faces of p S + tau |S|, over density."""
    return _load(prober, patches, lambda faces: np.broadcast_to(np.eye(3), (len(faces), 3, 3)))


def moment(prober: Prober, patches: list[Patch], about: np.ndarray) -> Channels:
    """Likewise those of the sum of (x - `about`) cross (p S + tau |S|)."""
    centres = prober.mesh.face_centres
    return _load(prober, patches, lambda faces: np.cross(centres[faces, None] - about, np.eye(3)))


def _load(
    prober: Prober, patches: list[Patch], effects: Callable[[np.ndarray], np.ndarray]
) -> Channels:
    """The sum of what the forces on the faces do.

    Where the case fixes p it means the static pressure, so the solver's is low everywhere by the
    2k/3 there. That cancels round a body, but not on an open wall such as a step's.

    Args:
        effects: from faces (n,) to (n, 3, 3), the vector that a unit force along each axis gives.
    """
    case = prober.case
    mesh = prober.mesh
    faces = mesh.faces_of(patches)
    by_pressure = np.einsum("ni,nij->jn", mesh.face_areas[faces], effects(faces))
    pressing = np.concatenate([normal_stress(case, patch) for patch in patches])
    parts = [Channels.of(on_pressure(_beside(mesh, faces)), pressing).mixed(by_pressure)]
    if outlets := [patch for patch in mesh.patches if patch.size and fixes_pressure(case, patch)]:
        level = Channels.joined([_turbulent_pressures(case, patch) for patch in outlets])
        level = level.mixed(_shares_of_area(mesh, outlets))
        parts.append(level.mixed(by_pressure.sum(axis=1)[:, None]))
    if gripping := [each for each in patches if not slips(case, each)]:
        faces = mesh.faces_of(gripping)
        areas = np.linalg.norm(mesh.face_areas[faces], axis=1)
        by_stress = areas[:, None, None] * effects(faces)
        parts.append(prober.shear_on(faces).mixed(by_stress.reshape(-1, 3).T))
    return Channels.joined(parts).mixed(np.tile(np.eye(3), len(parts)))


def mean_pressure(case: Case, patches: list[Patch]) -> Channels:
    """The mean of the static pressure by area."""
    pressures = Channels.joined([_static_pressures(case, patch) for patch in patches])
    return pressures.mixed(_shares_of_area(case.mesh, patches))


def mean_total_pressure(prober: Prober, patches: list[Patch]) -> Operator:
    """The mean of p + |U|^2 / 2 by the flux. Where the flow is reversed, that is negative."""
    case = prober.case
    fluxes, velocities = zip(*(_passing(prober, patch) for patch in patches), strict=True)
    pressures = [_static_pressures(case, patch) for patch in patches]
    components = [each[axis] for axis in range(3) for each in velocities]
    inputs = Operator.of_channels(Channels.joined([*fluxes, *pressures, *components]))

    count = sum(patch.size for patch in patches)
    flux = Expression.inputs(0, count)
    total = Expression.inputs(count, count) + half_square(2 * count, count)
    return Operator.of_expression((flux * total).sum() / flux.sum(), inputs)


def _passing(prober: Prober, patch: Patch) -> tuple[Channels, list[Channels]]:
    """The flux through each face, and each component of U there.

    They are the baseline's and, unless U is prescribed, what a change in the nearest cells adds.
    """
    case = prober.case
    beside = _beside(case.mesh, case.mesh.faces_of([patch]))
    if prober.prescribed(patch) is not None:
        beside = sparse.csr_array(beside.shape)
    rows = [on_velocity(sparse.kron(beside, axis[None], format="csr")) for axis in np.eye(3)]
    areas = case.mesh.face_areas[patch.faces].T
    x, y, z = (sparse.diags_array(area) @ row for area, row in zip(areas, rows, strict=True))

    def changing(matrix: sparse.csr_array, baseline: np.ndarray) -> Channels:
        return Channels.of(matrix, baseline - matrix @ case.flow.in_cells)

    components = list(map(changing, rows, _velocities(case, patch).T))
    return changing(x + y + z, fluxes_through(case, patch)), components


def _static_pressures(case: Case, patch: Patch) -> Channels:
    """That on each face. Unless p is fixed there, it moves as the cell beside the face does."""
    beside = _beside(case.mesh, case.mesh.faces_of([patch]))
    if fixes_pressure(case, patch):
        beside = sparse.csr_array(beside.shape)
    given = case.field("p").on(patch)
    offset = 0.0 if given is None else given - beside @ case.values("p")
    turbulent = _turbulent_pressures(case, patch)
    same = sparse.eye_array(patch.size)
    both = Channels.joined([Channels.of(on_pressure(beside), offset), turbulent])
    return both.mixed(sparse.hstack([same, -same]))


def _turbulent_pressures(case: Case, patch: Patch) -> Channels:
    """The 2k/3 on each face. Unless the patch gives k, that goes with the cell beside it."""
    mesh = case.mesh
    parts = turbulent_pressure(case, patch)
    nothing = sparse.csr_array((patch.size, 4 * mesh.cell_count))
    if implied_constraint(case, patch).constraint != ZERO_GRADIENT:
        return Channels.of(nothing, turbulent=-parts)
    in_cells = sparse.diags_array(parts) @ _beside(mesh, mesh.faces_of([patch]))
    return Channels.of(nothing).less_turbulence(-in_cells)


def _beside(mesh: Mesh, faces: np.ndarray) -> sparse.csr_array:
    """Shape (faces, cells): picks the cell of each."""
    entries = np.ones(len(faces)), (np.arange(len(faces)), mesh.owner[faces])
    return sparse.csr_array(entries, (len(faces), mesh.cell_count))


def _shares_of_area(mesh: Mesh, patches: list[Patch]) -> np.ndarray:
    """Shape (1, faces)."""
    areas = np.linalg.norm(mesh.face_areas[mesh.faces_of(patches)], axis=1)
    return np.asarray(areas[None] / areas.sum())


def flow_rate(case: Case, patches: list[Patch]) -> Channels:
    """The flux out of the domain: the baseline's, and what a change in the nearest cells adds."""
    mesh = case.mesh
    row = Flow.of(np.zeros((mesh.cell_count, 3)))
    faces = case.mesh.faces_of(patches)
    np.add.at(row.U, mesh.owner[faces], mesh.face_areas[faces])
    offset = sum(outflow(case, p) for p in patches) - np.vdot(row.U, case.values("U"))
    return Channels.of(sparse.csr_array(row.vector[None]), offset)


def outflow(case: Case, patch: Patch) -> float:
    """The baseline's flux through a patch, out of the domain."""
    return float(fluxes_through(case, patch).sum())


def fluxes_through(case: Case, patch: Patch) -> np.ndarray:
    """Likewise through each of its faces."""
    if case.has("phi") and (fluxes := case.field("phi").on(patch)) is not None:
        return fluxes
    return np.asarray(np.sum(_velocities(case, patch) * case.mesh.face_areas[patch.faces], axis=1))


def _velocities(case: Case, patch: Patch) -> np.ndarray:
    given = case.field("U").on(patch)
    return case.values("U")[case.mesh.owner[patch.faces]] if given is None else given
