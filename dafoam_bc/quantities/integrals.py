"""Integrals over patches, as channels."""

import numpy as np
from scipy import sparse

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import ZERO_GRADIENT, fixes_pressure, implied_constraint, slips
from dafoam_bc.foam.case.pressure import normal_stress, turbulent_pressure
from dafoam_bc.mesh.flow import Flow, on_pressure
from dafoam_bc.mesh.polymesh import Patch
from dafoam_bc.observations.channels import Channels
from dafoam_bc.observations.prober import Prober


def force(prober: Prober, patches: list[Patch]) -> Channels:
    """The three components of the sum over faces of p S + tau |S|, over density.

    Where the case fixes p it means the static pressure, so the solver's is low everywhere by the
    2k/3 there. That cancels round a body, but not on an open wall such as a step's.
    """
    case = prober.case
    mesh = prober.mesh
    outlets = [patch for patch in mesh.patches if patch.size and fixes_pressure(case, patch)]
    faces = mesh.faces_of(patches)
    entries = np.ones(len(faces)), (np.arange(len(faces)), mesh.owner[faces])
    beside = on_pressure(sparse.csr_array(entries, (len(faces), mesh.cell_count)))
    pressing = np.concatenate([normal_stress(case, patch) for patch in patches])
    pressure = Channels.of(beside, pressing).mixed(mesh.face_areas[faces].T)
    if outlets:
        level = _mean_turbulent_pressure(case, outlets)
        level = level.mixed(mesh.face_areas[faces].sum(axis=0)[:, None])
        pressure = Channels.joined([pressure, level]).mixed(np.tile(np.eye(3), 2))

    gripping = [each for each in patches if not slips(case, each)]
    if not gripping:
        return pressure
    faces = mesh.faces_of(gripping)
    areas = np.linalg.norm(mesh.face_areas[faces], axis=1)
    friction = prober.shear_on(faces).mixed(sparse.kron(areas[None], np.eye(3)))
    return Channels.joined([pressure, friction]).mixed(np.tile(np.eye(3), 2))


def mean_pressure(prober: Prober, patches: list[Patch]) -> Channels:
    """The mean by area. Unless p is fixed there, it moves as the cells beside the patch do."""
    case = prober.case
    mesh = prober.mesh
    row = _blank(case)
    offset = 0.0
    total = np.linalg.norm(mesh.face_areas[mesh.faces_of(patches)], axis=1).sum()
    for patch in patches:
        weights = np.linalg.norm(mesh.face_areas[patch.faces], axis=1) / total
        cells = mesh.owner[patch.faces]
        given = case.field("p").on(patch)
        if given is not None:
            offset += weights @ given
        if not fixes_pressure(case, patch):
            np.add.at(row.p, cells, weights)
            offset -= 0.0 if given is None else weights @ case.values("p")[cells]
    solvers = Channels.of(sparse.csr_array(row.vector[None]), offset)
    return Channels.joined([solvers, _mean_turbulent_pressure(case, patches)]).mixed([[1, -1]])


def _mean_turbulent_pressure(case: Case, patches: list[Patch]) -> Channels:
    """The mean of 2k/3 by area. Unless a patch gives k, that goes with the cells beside it."""
    mesh = case.mesh
    total = np.linalg.norm(mesh.face_areas[mesh.faces_of(patches)], axis=1).sum()
    given = 0.0
    in_cells = np.zeros(mesh.cell_count)
    for patch in patches:
        weights = np.linalg.norm(mesh.face_areas[patch.faces], axis=1) / total
        parts = weights * turbulent_pressure(case, patch)
        if implied_constraint(case, patch).constraint == ZERO_GRADIENT:
            np.add.at(in_cells, mesh.owner[patch.faces], parts)
        else:
            given += parts.sum()
    of_patches = Channels.of(sparse.csr_array(_blank(case).vector[None]), turbulent=-given)
    return of_patches.less_turbulence(sparse.csr_array(-in_cells[None]))


def flow_rate(case: Case, patches: list[Patch]) -> Channels:
    """The flux out of the domain: the baseline's, and what a change in the nearest cells adds."""
    mesh = case.mesh
    row = _blank(case)
    faces = case.mesh.faces_of(patches)
    np.add.at(row.U, mesh.owner[faces], mesh.face_areas[faces])
    offset = sum(outflow(case, p) for p in patches) - np.vdot(row.U, case.values("U"))
    return Channels.of(sparse.csr_array(row.vector[None]), offset)


def outflow(case: Case, patch: Patch) -> float:
    """The baseline's flux through a patch, out of the domain."""
    if case.has("phi") and (fluxes := case.field("phi").on(patch)) is not None:
        return float(fluxes.sum())
    if (U := case.field("U").on(patch)) is None:
        U = case.values("U")[case.mesh.owner[patch.faces]]
    return float(np.sum(U * case.mesh.face_areas[patch.faces]))


def _blank(case: Case) -> Flow:
    return Flow.of(np.zeros((case.mesh.cell_count, 3)))
