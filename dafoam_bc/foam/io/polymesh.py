"""Reading a mesh from a `polyMesh` folder."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.io.dictionaries import parse, words
from dafoam_bc.foam.io.lists import ListReader, read_bytes
from dafoam_bc.mesh.polymesh import COUPLED, Mesh, Pairing, Patch

_FACES_OF_A_TETRAHEDRON = 4


def read_mesh(folder: Path) -> Mesh:
    """Read and check the mesh. One InputError names every file that is damaged."""
    parts: dict[str, Any] = {}
    faults = Faults()
    readers = {
        "points": lambda path: ListReader.open(path).numbers("scalar", 3),
        "faces": lambda path: ListReader.open(path).ragged(),
        "owner": lambda path: ListReader.open(path).numbers("label"),
        "neighbour": lambda path: ListReader.open(path).numbers("label"),
        "boundary": _paired_patches,
    }
    for name, read in readers.items():
        with faults.gather():
            parts[name] = read(folder / name)
    faults.raise_any()
    neighbour = parts["neighbour"][parts["neighbour"] >= 0]  # old meshes pad it with -1
    offsets, corners = parts["faces"]
    mesh = Mesh(parts["points"], offsets, corners, parts["owner"], neighbour, parts["boundary"])
    if flaw := _flaw(mesh):
        raise InputError(f"{folder} is damaged: {flaw}. Restore the mesh, or make it again.")
    return mesh


def read_patches(path: Path) -> dict[Patch, Mapping[str, Any]]:
    """Read a `boundary` file: each patch, not yet paired, with all of its entries."""
    try:
        return {
            Patch(
                str(name),
                entries["type"],
                start=int(entries["startFace"]),
                size=int(entries["nFaces"]),
                groups=tuple(words(entries.get("inGroups", [])))
                + (("wall",) if entries["type"] == "wall" else ()),
            ): entries
            for name, entries in parse(read_bytes(path), path)
        }
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not a list of patches. Restore the file.") from None


def _paired_patches(path: Path) -> tuple[Patch, ...]:
    patches = read_patches(path)
    coupled = [patch for patch in patches if patch.kind in COUPLED and patch.size]
    return tuple(
        replace(patch, pairing=_pairing(path, patch, entries, coupled))
        if patch in coupled
        else patch
        for patch, entries in patches.items()
    )


def _pairing(path: Path, patch: Patch, entries: Mapping[str, Any], coupled: list[Patch]) -> Pairing:
    name = entries.get("neighbourPatch")
    group = entries.get("coupleGroup")
    partners = [p.name for p in coupled if p is not patch and (p.name == name or group in p.groups)]
    if not partners:
        raise InputError(
            f"{path}: the patch {patch.name} has no neighbourPatch with faces. Mend the mesh."
        )
    stated = str(entries.get("transform", entries.get("transformType", "unknown")))
    if stated == "rotational":
        if "rotationAxis" not in entries:
            raise InputError(f"{path}: the patch {patch.name} has no rotationAxis. Add it.")
        axis = entries["rotationAxis"]
        centre = entries.get("rotationCentre", (0, 0, 0))
        return Pairing(partners[0], "rotation", tuple(map(float, axis)), tuple(map(float, centre)))
    if stated in ("noOrdering", "none") and patch.kind != "cyclic":
        return Pairing(partners[0], "coincident")
    # Only a plain cyclic pair has matching faces, from which a rotation could be measured.
    may_turn = stated == "unknown" and patch.kind == "cyclic"
    return Pairing(partners[0], "unknown" if may_turn else "translation")


def _flaw(mesh: Mesh) -> str | None:
    """Describe the first way in which the mesh's files contradict each other, if they do."""
    faces = len(mesh.offsets) - 1
    if (
        faces < _FACES_OF_A_TETRAHEDRON
        or len(mesh.owner) != faces
        or mesh.offsets[-1] != len(mesh.corners)
    ):
        return f"`faces` has {faces} entries and `owner` {len(mesh.owner)}"
    if mesh.corners.min() < 0 or mesh.corners.max() >= len(mesh.points):
        return f"`faces` refers to points beyond the {len(mesh.points)} in `points`"
    if len(mesh.neighbour) + sum(patch.size for patch in mesh.patches) != faces:
        return f"`neighbour` and `boundary` do not add up to the {faces} faces"
    if mesh.owner.min() < 0 or mesh.cell_count > faces or np.diff(mesh.offsets).min() < 3:
        return "`owner`, `neighbour` or `faces` holds impossible numbers"
    if not (mesh.volumes > 0).all():
        return "some cells have no volume, or a negative one (see checkMesh)"
    return None
