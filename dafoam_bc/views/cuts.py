"""The cells that maps are drawn on, and their outlines."""

import numpy as np

from dafoam_bc.mesh.directions import solved_directions, thin_axes
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.mesh.slicing import cut
from dafoam_bc.views.framing import Framing, box_round, framed, is_three_dimensional
from dafoam_bc.views.planes import Plane, planes_through

_HAIR = 1e-6
"""Of the mesh's width. A cut is moved by this, as probes are often put on planes of faces."""
_ALONG_X = np.eye(3)[0]


def cuts(
    mesh: Mesh,
    region: list[list[float]] | None,
    probes: np.ndarray | None = None,
    stream: np.ndarray = _ALONG_X,
) -> dict[str, np.ndarray]:
    """Frame a mesh and cut it. The arguments are those of `framed`."""
    points = np.empty((0, 3)) if probes is None else probes
    framing = framed(mesh, region, points, stream)
    return cuts_within(mesh, framing, points, np.zeros(len(points), int))


def cuts_within(
    mesh: Mesh, framing: Framing, probes: np.ndarray, files: np.ndarray
) -> dict[str, np.ndarray]:
    """Choose the cells to draw. A 3-D mesh is cut through the `probes` (n, 3) of `files` (n,).

    Returns:
        Arrays of `view.npz`: the `cells` and the `window` (2, 3). For a 1-D mesh, the cells'
        `position` along its `axis`. Otherwise the cuts' `origins` (cuts, 3) and `axes`
        (cuts, 2, 3), and for cut N its `outlinesN` (cells, corners, 2).
    """
    view: dict[str, np.ndarray] = {"window": framing.window}
    wide = np.flatnonzero(~thin_axes(mesh))
    if len(wide) == 1:
        cells = np.argsort(mesh.centres[:, wide[0]])
        return view | {"cells": cells, "position": mesh.centres[cells, wide[0]], "axis": wide[0]}

    if is_three_dimensional(mesh):
        focus = mesh.face_centres[framing.bodies] if len(framing.bodies) else framing.window
        planes = planes_through(probes, files, framing, box_round(focus).mean(axis=0))
        pieces = [_cut_inside(mesh, plane) for plane in planes]
    else:
        axes = solved_directions(mesh)
        if len(axes) != 2:  # it is one cell long, as a periodic duct is
            axes = np.eye(3)[np.sort(np.argsort(thin_axes(mesh), kind="stable")[:2])]
        planes = [Plane(mesh.centres[0], axes)]
        pieces = [cut(mesh, *planes[0])]
    view["origins"] = np.array([plane.origin for plane in planes])
    view["origin"] = planes[0].origin  # all that earlier releases read
    view["axes"] = np.array([plane.axes for plane in planes])
    view["cells"] = np.concatenate([cells for cells, _ in pieces])
    return view | {f"outlines{number}": outlines for number, (_, outlines) in enumerate(pieces)}


def _cut_inside(mesh: Mesh, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """Cut a hair towards the mesh's middle, so that a plane on its boundary has cells."""
    normal = np.cross(*plane.axes)
    levels = mesh.points @ normal
    low = levels.min()
    high = levels.max()
    own = plane.origin @ normal
    level = np.clip(own, low, high)
    level += np.copysign(_HAIR * (high - low), (low + high) / 2 - level)
    return cut(mesh, plane.origin + (level - own) * normal, plane.axes)
