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

_AT_THE_EDGE = 1e-3
"""Of the mesh's width. A side of the box this near to its edge is meant to be open."""
_LONGEST_RAMP = 0.25
"""Of the box's width, so that its middle half always has the full sigma."""


def within(
    kernel: Kernel, box: np.ndarray, lengths: np.ndarray, mesh: Mesh, periodic: list[Coupling]
) -> Kernel:
    """Confine the kernel to a `box` (2, 3), given by its lowest and highest corners.

    From each side that lies inside the mesh, sigma rises from zero over one of the `lengths` (3,).
    """
    low = mesh.points.min(axis=0)
    high = mesh.points.max(axis=0)
    slack = _AT_THE_EDGE * (high - low)
    closed = np.array([box[0] > low + slack, box[1] < high - slack]) & ~thin_axes(mesh)
    box = np.where(closed, box, [low, high])
    for coupling in periodic:  # a box that is open at one end of a period only would break it
        closed |= closed.any(axis=0) & (np.abs(coupling.shift) > slack)
    cells_within(box, mesh)
    ramps = np.minimum(lengths, _LONGEST_RAMP * np.ptp(box, axis=0)) * [[1], [-1]]

    def amplitude(points: np.ndarray) -> np.ndarray:
        # 10 t^3 - 15 t^4 + 6 t^5 goes from 0 to 1, with no slope or curvature at either end.
        t = np.clip((points[:, None] - box)[:, closed] / ramps[closed], 0, 1)
        return np.prod(t**3 * (10 - 15 * t + 6 * t**2), axis=1)

    return kernel.scaled(amplitude)


def cells_within(box: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Which cells (cells,) have their centres in the `box` (2, 3). Refuses one that holds none."""
    inside = (((mesh.centres >= box[0]) & (mesh.centres <= box[1])) | thin_axes(mesh)).all(axis=1)
    if not inside.any():
        raise InputError(
            "prior.region holds no cell. Give its lowest corner, then its highest, between "
            f"{mesh.points.min(axis=0)} and {mesh.points.max(axis=0)}."
        )
    return inside


def read_amplitude(path: Path, mesh: Mesh) -> np.ndarray:
    """The scalar field (cells,) in the OpenFOAM file `path`."""
    values = Field.read(path).internal(mesh.cell_count)
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise InputError(
            f"{path}: prior.sigma_field must be a scalar field, positive or zero in each cell."
        )
    return values


def fading(thickness: float, fixed: np.ndarray, mesh: Mesh) -> np.ndarray:
    """1 - exp(-d / thickness), (cells,), with d the distance to the faces `fixed`.

    A smooth kernel that is conditioned on a corner, a curved wall or a small body has no variance
    left anywhere near it. This meets the same constraint, and takes variance only from the layer.
    """
    distance = KDTree(mesh.face_centres[fixed]).query(mesh.centres)[0]
    return np.asarray(-np.expm1(-distance / thickness))


def cellwise(
    kernel: Kernel, values: np.ndarray, mesh: Mesh, periodic: list[Coupling], zero: np.ndarray
) -> Kernel:
    """Multiply sigma by cells' `values`, shared across periodic faces, and by 0 on `zero`.

    Conditioning does not see their slope, which may be rough and would then take all the variance
    near a patch. `checks.py` measures what that leaves unmet.
    """
    faces = mesh.faces_of([coupling.patch for coupling in periodic])
    twins = np.concatenate([faces[:0], *(coupling.twins(mesh) for coupling in periodic)])
    tree = KDTree(np.vstack([mesh.centres, mesh.face_centres[faces], mesh.face_centres[zero]]))
    shared = (values[mesh.owner[faces]] + values[mesh.owner[twins]]) / 2
    values = np.concatenate([values, shared, np.zeros(len(zero))])
    return kernel.scaled(lambda points: values[tree.query(points)[1]], np.zeros_like)
