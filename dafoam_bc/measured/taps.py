"""What only the mesh can settle of a file's wall values: where they lie, and what Cp and Cf are."""

import re
from dataclasses import replace

import numpy as np

from dafoam_bc.errors import Faults, InputError, nearest
from dafoam_bc.mesh.interpolation import face_widths
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.observations.kinds import SHEAR
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.reading.rows.zones import WALL, keys_of
from dafoam_bc.reading.tables.source import Account, DataFile, some

_SIDES = {"bottom": "bottom", "lower": "bottom", "top": "top", "upper": "top"}
_ACROSS_THE_FLOW = 0.2
"""A cosine. On a wall that is steeper, friction has no direction that could be called forward."""
_ROUNDING = 1e-6


def main_axis(prober: Prober) -> int:
    """That along which the baseline mostly flows."""
    return int((prober.mesh.volumes @ np.abs(prober.case.values("U"))).argmax())


def on_walls(
    measured: Measurements, source: DataFile, prober: Prober, faults: Faults, account: Account
) -> Measurements:
    """Find the coordinate that values on a wall lack. Those that meet no wall are not `valid`."""
    lacking = np.flatnonzero(np.isnan(measured.points).any(axis=0))
    if not len(lacking):
        return measured
    mesh = prober.mesh
    axis = int(lacking[0])
    points = prober.locator.flattened(np.nan_to_num(measured.points))
    valid = measured.valid.copy()
    for zone in dict.fromkeys(measured.zones):
        faces, side = _wall_of(source, zone, prober, account)
        own = np.flatnonzero(measured.zones == zone)
        low, high, width = _crossings(mesh, faces, points[own], axis)
        if side is None and (high - low > width).any():
            raise InputError(
                f"{source.path} has no column {'xyz'[axis]}, and several walls lie at its "
                'positions. Say which, with wall = "bottom", "top" or the name of a patch, beside '
                "`file` or for each of its `zones`."
            )
        points[own, axis] = np.nan_to_num(high if side == "top" else low)
        if len(missed := own[np.isnan(low) & valid[own]]):
            faults.append(
                f"{source.path}, rows {some(np.unique(measured.rows[missed]).tolist())}: no wall "
                "lies there. Are the positions in other units? To leave them out, set "
                "drop_outside = true under [observations]."
            )
            account.leave_out("where there is no wall", measured.rows[missed])
            valid[missed] = False
    return replace(measured, points=points, valid=valid)


def _wall_of(
    source: DataFile, zone: str, prober: Prober, account: Account
) -> tuple[np.ndarray, str | None]:
    """The faces that a zone may lie on, and its side. If the study is silent, the file may say."""
    given = (keys_of(source, zone) or {}).get(WALL, source.wall)
    words = list(given) if isinstance(given, list | tuple) else [str(given)]
    for text in (zone, account.comments) if not words else ():
        said = re.findall(rf"(?i)\b({'|'.join(_SIDES)})[ _-]?(?:wall|surface|side)\b", text)
        if len(words := list({_SIDES[each.lower()] for each in said})) == 1:
            whose = f"The zone '{zone}'" if zone else "By its comments, it"
            account.remarks.append(f"{whose} is put on the {words[0]} wall.")
            break
        words = []
    walls = [p for p in prober.mesh.patches if p.is_wall]
    patches = []
    side = None
    for word in words:
        if named := [patch for patch in walls if word in (patch.name, *patch.groups)]:
            patches += named
        elif word in _SIDES:
            side = _SIDES[word]
        else:
            choices = [*(patch.name for patch in walls), "bottom", "top"]
            raise InputError(f"{source.path}: there is no wall '{word}'. {nearest(word, choices)}")
    return prober.mesh.faces_of(patches or walls), side


def _crossings(mesh: Mesh, faces: np.ndarray, points: np.ndarray, axis: int) -> np.ndarray:
    """Where lines along `axis` through the points meet the faces: first, last, and their width.

    Returns (3, points), with NaN for a line that meets none.
    """
    found = np.full((3, len(points)), np.nan)
    faces = faces[np.abs(mesh.normals(faces)[:, axis]) > _ROUNDING]
    if not len(faces):
        return found
    corners = mesh.outlines(faces)
    widths = face_widths(mesh, faces)
    low = corners.min(1) - _ROUNDING * widths[:, None]
    high = corners.max(1) + _ROUNDING * widths[:, None]
    others = np.arange(3) != axis
    normals = mesh.normals(faces)
    centres = mesh.face_centres[faces]
    for index, point in enumerate(points):
        over = np.flatnonzero(((low <= point) & (point <= high))[:, others].all(axis=1))
        rise = np.sum(((point - centres[over]) * normals[over])[:, others], axis=1)
        levels = np.clip(
            centres[over, axis] - rise / normals[over, axis], low[over, axis], high[over, axis]
        )
        if len(over):
            found[:, index] = levels.min(), levels.max(), widths[over].max()
    return found


def with_our_kinds(measured: Measurements, prober: Prober) -> Measurements:
    """Say what Cp and Cf, already in the case's units, are values of.

    Cp is the wall's pressure, if most of its points are on one. Cf is the stress along the wall,
    with the sign of the main axis, so its component along that axis is smaller by the wall's slope.
    """
    is_cp = measured.kinds == "Cp"
    is_cf = measured.kinds == "Cf"
    kinds = measured.kinds.astype(object)
    shares = np.ones(len(measured))
    if is_cp.any():
        taps = Measurements.at(measured.points[is_cp], "p_wall")
        off_wall = prober.misplaced(taps, None)[measured.valid[is_cp]]
        kinds[is_cp] = "p" if 2 * off_wall.sum() > len(off_wall) else "p_wall"
    if is_cf.any():
        axis = main_axis(prober)
        cosine = np.ones(np.count_nonzero(is_cf))
        if len(prober.walls):
            points = prober.locator.flattened(measured.points[is_cf])
            faces = prober.locator.nearest_faces(points, prober.walls)[0]
            cosine = np.sqrt(np.maximum(1 - prober.mesh.normals(faces)[:, axis] ** 2, 0))
        is_along = cosine > _ACROSS_THE_FLOW
        kinds[is_cf] = np.where(is_along, SHEAR[axis], SHEAR[3])
        shares[is_cf] = np.where(is_along, cosine, np.where(measured.values[is_cf] < 0, -1, 1))
    values = measured.values * shares
    sigma = measured.sigma * np.abs(shares)
    return replace(measured, kinds=kinds.astype(str), values=values, sigma=sigma)
