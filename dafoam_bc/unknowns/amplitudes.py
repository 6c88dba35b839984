"""A sigma that varies in space: zero outside a box, following a field, or fading at walls."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from dafoam_bc.errors import InputError
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.mesh.directions import thin_axes
from dafoam_bc.mesh.periodicity import Coupling
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.prior.kernels import Kernel


def within(
    kernel: Kernel, box: np.ndarray, lengths: np.ndarray, mesh: Mesh, periodic: list[Coupling]
) -> Kernel:
    """Sigma rises smoothly from zero at each side of the box that lies inside the mesh."""
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    slack = 1e-3 * (high - low)
    closed = np.array([box[0] > low + slack, box[1] < high - slack]) & ~thin_axes(mesh)
    box = np.where(closed, box, [low, high])
    for coupling in periodic:  # a box that is open at one end of a period only would break it
        closed |= closed.any(axis=0) & (np.abs(coupling.shift) > slack)
    if not ((mesh.centres >= box[0]) & (mesh.centres <= box[1])).all(axis=1).any():
        raise InputError(
            f"prior.region holds no cell. Give its lowest corner, then its highest, between {low} "
            f"and {high}."
        )
    ramps = np.minimum(lengths, np.ptp(box, axis=0) / 4) * [[1], [-1]]

    def amplitude(points: np.ndarray) -> np.ndarray:
        t = np.clip((points[:, None] - box)[:, closed] / ramps[closed], 0, 1)
        return np.prod(t**3 * (10 - 15 * t + 6 * t**2), axis=1)

    return kernel.scaled(amplitude)


def following(kernel: Kernel, path: Path, mesh: Mesh, periodic: list[Coupling]) -> Kernel:
    """Sigma times the field in a file."""
    values = Field.read(path).internal(mesh.cell_count)
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise InputError(
            f"{path}: prior.sigma_field must be a scalar field, positive or zero in each cell."
        )
    return _cellwise(kernel, values, mesh, periodic, np.empty(0, int))


def fading(
    kernel: Kernel, thickness: float, fixed: np.ndarray, mesh: Mesh, periodic: list[Coupling]
) -> Kernel:
    """Sigma is zero on the faces `fixed`, and recovers over `thickness`.

    Conditioning a smooth kernel on a body smaller than its length scale leaves no variance anywhere
    near that body. This meets the same constraint, and takes variance only from the layer.
    """
    distance = KDTree(mesh.face_centres[fixed]).query(mesh.centres)[0]
    return _cellwise(kernel, -np.expm1(-distance / thickness), mesh, periodic, fixed)


def _cellwise(
    kernel: Kernel, values: np.ndarray, mesh: Mesh, periodic: list[Coupling], zero: np.ndarray
) -> Kernel:
    """Sigma times `values`: constant in each cell, shared across periodic faces, nil on `zero`."""
    faces = mesh.faces_of([coupling.patch for coupling in periodic])
    twins = np.concatenate([faces[:0], *(coupling.twins(mesh) for coupling in periodic)])
    tree = KDTree(np.vstack([mesh.centres, mesh.face_centres[faces], mesh.face_centres[zero]]))
    shared = (values[mesh.owner[faces]] + values[mesh.owner[twins]]) / 2
    values = np.concatenate([values, shared, np.zeros(len(zero))])
    return kernel.scaled(lambda points: values[tree.query(points)[1]], np.zeros_like)
