"""The bodies in a 3-D mesh, which way is up, and the box that shows them with the probes."""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.mesh.directions import solved_directions, thin_axes
from dafoam_bc.mesh.polymesh import Mesh

ALONG_AN_AXIS = 0.9999
"""The cosine of about a degree."""
_TOUCHING = 1e-5
"""Of the mesh's width. Anything nearer to a side of its bounding box lies on that side."""
_MARGIN = 0.15
"""Round the bodies and the probes, as a share of their longest extent."""
_WAKE = 2.0
"""The least that is shown behind the bodies, over the smaller of their height and their width."""


@dataclass(frozen=True)
class Framing:
    """How a mesh is shown.

    Attributes:
        window: (2, 3), the lowest and the highest corner of the box to draw, in m.
        stream, up: (3,), unit vectors along axes: downstream, and away from any ground.
        bodies: the numbers of their wall faces. Only a 3-D mesh has any.
    """

    window: np.ndarray
    stream: np.ndarray
    up: np.ndarray
    bodies: np.ndarray


def is_three_dimensional(mesh: Mesh) -> bool:
    return not thin_axes(mesh).any() and len(solved_directions(mesh)) == 3


def box_round(points: np.ndarray) -> np.ndarray:
    """The lowest and the highest corner (2, 3) of points (..., 3)."""
    flat = points.reshape(-1, 3)
    return np.array([flat.min(axis=0), flat.max(axis=0)])


def framed(
    mesh: Mesh, region: list[list[float]] | None, probes: np.ndarray, stream: np.ndarray
) -> Framing:
    """Frame the bodies, their near wake and the probes. Without bodies, frame the `region`.

    Args:
        region: two corners, or None for the whole mesh.
        probes: (n, 3), in m. There may be none.
        stream: (3,), the axis of the main flow, pointing downstream.
    """
    domain = box_round(mesh.points)
    window = domain if region is None else np.array(region, float)
    if not is_three_dimensional(mesh):
        return Framing(window, stream, _usual_up(stream), np.empty(0, int))

    bodies = body_faces(mesh, stream)
    if len(bodies):
        box = box_round(mesh.outlines(bodies))
        thickness = np.ptp(box, axis=0)[stream == 0].min()
        shown = box_round(np.vstack([box, box + _WAKE * thickness * stream, probes]))
        margin = _MARGIN * np.ptp(shown, axis=0).max()
        window = shown + [[-margin], [margin]]
    window = np.clip(box_round(np.vstack([window, probes])), *domain)
    return Framing(window, stream, _up(mesh, window, stream), bodies)


def body_faces(mesh: Mesh, stream: np.ndarray) -> np.ndarray:
    """The wall faces that the fluid flows round: not the ground, a tunnel or a duct."""
    axis = int(np.abs(stream).argmax())
    length = np.ptp(mesh.points[:, axis])
    parts = [np.empty(0, int)]
    for patch in (each for each in mesh.patches if each.is_wall):
        own = mesh.faces_of([patch])
        own = own[~_on_the_bounding_box(mesh, own)]
        if len(own) and np.ptp(mesh.outlines(own)[..., axis]) < (1 - _TOUCHING) * length:
            parts.append(own)
    faces = np.concatenate(parts)
    if not len(faces):
        return faces

    areas = mesh.face_areas[faces]
    front = np.maximum(areas[:, axis], 0).sum()
    back = np.maximum(-areas[:, axis], 0).sum()
    # By the divergence theorem. It is negative if the walls enclose a solid, and 0 for a baffle.
    spokes = mesh.face_centres[faces] - mesh.face_centres[faces].mean(axis=0)
    enclosed_fluid = np.sum(spokes * areas) / 3
    encloses_fluid = enclosed_fluid > _TOUCHING * np.abs(spokes * areas).sum()
    is_met_from_both_ends = min(front, back) > max(front, back) / 2
    return faces if is_met_from_both_ends and not encloses_fluid else faces[:0]


def walls_in(mesh: Mesh, window: np.ndarray) -> np.ndarray:
    """The numbers of the wall faces that reach into a box (2, 3)."""
    walls = mesh.faces_of([patch for patch in mesh.patches if patch.is_wall])
    corners = mesh.outlines(walls)
    slack = _TOUCHING * np.ptp(window, axis=0)
    is_past_low = corners.max(axis=1) >= window[0] - slack
    is_short_of_high = corners.min(axis=1) <= window[1] + slack
    return walls[(is_past_low & is_short_of_high).all(axis=1)]


def _on_the_bounding_box(mesh: Mesh, faces: np.ndarray) -> np.ndarray:
    domain = box_round(mesh.points)
    gaps = np.abs(mesh.face_centres[faces, None] - domain)
    return np.asarray((gaps <= _TOUCHING * np.ptp(domain, axis=0)).any(axis=(1, 2)))


def _usual_up(stream: np.ndarray) -> np.ndarray:
    return np.eye(3)[1 if stream[2] else 2]


def _up(mesh: Mesh, window: np.ndarray, stream: np.ndarray) -> np.ndarray:
    """Away from the ground: a flat wall in the window, with none to face it."""
    walls = walls_in(mesh, window)
    areas = mesh.face_areas[walls[_on_the_bounding_box(mesh, walls)]] * (stream == 0)
    into_fluid = -areas.sum(axis=0)
    axis = int(np.abs(into_fluid).argmax())
    if abs(into_fluid[axis]) <= np.abs(areas).sum() / 2:
        return _usual_up(stream)
    return np.sign(into_fluid[axis]) * np.eye(3)[axis]
