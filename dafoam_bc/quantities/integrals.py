"""Integrals over patches, each as a row (4 cells,) and an offset that act on `Flow.in_cells`."""

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Patch
from dafoam_bc.observations.probing import Prober

Linear = tuple[np.ndarray, float]


def force(prober: Prober, patches: list[Patch], direction: np.ndarray) -> Linear:
    """F . direction = the sum over faces of (p S + tau |S|) . direction, over density."""
    mesh, row, offset = prober.mesh, _blank(prober.case), 0.0
    for patch in patches:
        areas = mesh.face_areas[patch.faces]
        np.add.at(row.p, mesh.owner[patch.faces], areas @ direction)
        if prober.case.field("U").condition(patch).get("type") != "slip":
            shear, moving = prober.shear_on(mesh.faces_of([patch]))
            weights = np.outer(np.linalg.norm(areas, axis=1), direction).ravel()
            row.U[:] += (weights @ shear).reshape(-1, 3)
            offset += weights @ moving
    return row.vector, offset


def mean_pressure(case: Case, patches: list[Patch]) -> Linear:
    """The mean by area. Unless p is fixed there, it moves as the cells beside the patch do."""
    mesh, row, offset = case.mesh, _blank(case), 0.0
    total = np.linalg.norm(mesh.face_areas[mesh.faces_of(patches)], axis=1).sum()
    for patch in patches:
        weights = np.linalg.norm(mesh.face_areas[patch.faces], axis=1) / total
        cells, given = mesh.owner[patch.faces], case.field("p").on(patch)
        if given is not None:
            offset += weights @ given
        if case.field("p").condition(patch).get("type") not in ("fixedValue", "uniformFixedValue"):
            np.add.at(row.p, cells, weights)
            offset -= 0.0 if given is None else weights @ case.values("p")[cells]
    return row.vector, offset


def flow_rate(case: Case, patches: list[Patch]) -> Linear:
    """The flux out of the domain: the baseline's, and what a change in the nearest cells adds."""
    mesh, row, faces = case.mesh, _blank(case), case.mesh.faces_of(patches)
    np.add.at(row.U, mesh.owner[faces], mesh.face_areas[faces])
    return row.vector, sum(outflow(case, p) for p in patches) - row.vector @ case.flow.in_cells


def outflow(case: Case, patch: Patch) -> float:
    """The baseline's flux through a patch, out of the domain."""
    if case.has("phi") and (fluxes := case.field("phi").on(patch)) is not None:
        return float(fluxes.sum())
    if (U := case.field("U").on(patch)) is None:
        U = case.values("U")[case.mesh.owner[patch.faces]]
    return float(np.sum(U * case.mesh.face_areas[patch.faces]))


def _blank(case: Case) -> Flow:
    return Flow.of(np.zeros((case.mesh.cell_count, 3)))
