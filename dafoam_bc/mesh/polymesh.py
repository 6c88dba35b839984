"""A polyhedral mesh, read from `polyMesh`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.io.dictionaries import parse
from dafoam_bc.foam.io.lists import ListReader, read_bytes
from dafoam_bc.mesh import geometry

COUPLED = ("cyclic", "cyclicAMI", "cyclicACMI", "cyclicSlip", "cyclicPeriodicAMI")
DROPPED = ("empty", "wedge")
_DICTATING = (*COUPLED, *DROPPED, "symmetry", "symmetryPlane", "processor", "processorCyclic")


@dataclass(frozen=True)
class Patch:
    name: str
    kind: str
    start: int
    size: int
    groups: tuple[str, ...] = ()
    entries: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @property
    def faces(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def is_wall(self) -> bool:
        return self.kind in ("wall", "mappedWall")

    @property
    def dictates(self) -> bool:
        """Whether every field must have this patch's type as its condition."""
        return self.kind in _DICTATING


@dataclass(frozen=True, eq=False)
class Mesh:
    """Face f joins the points `corners[offsets[f]:offsets[f + 1]]`, and looks out of its owner."""

    points: np.ndarray
    offsets: np.ndarray
    corners: np.ndarray
    owner: np.ndarray
    neighbour: np.ndarray
    patches: tuple[Patch, ...]

    @classmethod
    def read(cls, folder: Path) -> "Mesh":
        parts: dict[str, Any] = {}
        faults = Faults()
        readers = {
            "points": lambda path: ListReader.open(path).numbers("scalar", 3),
            "faces": lambda path: ListReader.open(path).ragged(),
            "owner": lambda path: ListReader.open(path).numbers("label"),
            "neighbour": lambda path: ListReader.open(path).numbers("label"),
            "boundary": read_patches,
        }
        for name, read in readers.items():
            with faults.gather():
                parts[name] = read(folder / name)
        faults.raise_any()
        neighbour = parts["neighbour"][parts["neighbour"] >= 0]  # old meshes pad it with -1
        offsets, corners = parts["faces"]
        mesh = cls(parts["points"], offsets, corners, parts["owner"], neighbour, parts["boundary"])
        if flaw := mesh._flaw():
            raise InputError(f"{folder} is damaged: {flaw}. Restore the mesh, or make it again.")
        return mesh

    def _flaw(self) -> str | None:
        faces = len(self.offsets) - 1
        if faces < 4 or len(self.owner) != faces or self.offsets[-1] != len(self.corners):
            return f"`faces` has {faces} entries and `owner` {len(self.owner)}"
        if self.corners.min() < 0 or self.corners.max() >= len(self.points):
            return f"`faces` refers to points beyond the {len(self.points)} in `points`"
        if len(self.neighbour) + sum(patch.size for patch in self.patches) != faces:
            return f"`neighbour` and `boundary` do not add up to the {faces} faces"
        if self.owner.min() < 0 or self.cell_count > faces or np.diff(self.offsets).min() < 3:
            return "`owner`, `neighbour` or `faces` holds impossible numbers"
        if not (self.volumes > 0).all():
            return "some cells have no volume, or a negative one (see checkMesh)"
        return None

    @cached_property
    def cell_count(self) -> int:
        return int(max(self.owner.max(), self.neighbour.max(initial=0))) + 1

    @cached_property
    def _faces(self) -> tuple[np.ndarray, np.ndarray]:
        return geometry.face_geometry(self.points, self.offsets, self.corners)

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        return geometry.cell_geometry(*self._faces, self.owner, self.neighbour, self.cell_count)

    @property
    def face_centres(self) -> np.ndarray:
        return self._faces[0]

    @property
    def face_areas(self) -> np.ndarray:
        """Outward normals with the faces' areas as their lengths, (faces, 3)."""
        return self._faces[1]

    @property
    def centres(self) -> np.ndarray:
        return self._cells[0]

    @property
    def volumes(self) -> np.ndarray:
        return self._cells[1]

    def normals(self, faces: slice | np.ndarray) -> np.ndarray:
        areas = self.face_areas[faces]
        return areas / np.maximum(np.linalg.norm(areas, axis=-1, keepdims=True), geometry.TINY)

    def faces_of(self, patches: list[Patch]) -> np.ndarray:
        ranges = [np.arange(patch.start, patch.start + patch.size) for patch in patches]
        return np.concatenate([np.empty(0, int), *ranges])

    def outlines(self, faces: np.ndarray) -> np.ndarray:
        """Corner positions, (faces, most corners, 3); shorter faces repeat their last corner."""
        sizes = self.offsets[faces + 1] - self.offsets[faces]
        steps = np.minimum(np.arange(sizes.max(initial=1)), sizes[:, None] - 1)
        return self.points[self.corners[self.offsets[faces, None] + steps]]


def read_patches(path: Path) -> tuple[Patch, ...]:
    try:
        return tuple(
            Patch(
                str(name),
                entries["type"],
                int(entries["startFace"]),
                int(entries["nFaces"]),
                _words(entries.get("inGroups", [])) + ("wall",) * (entries["type"] == "wall"),
                entries,
            )
            for name, entries in parse(read_bytes(path), path)
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not a list of patches. Restore the file.") from None


def _words(entry: Any) -> tuple[str, ...]:
    """`(a b)`, however the list was introduced: `2(a b)` or `List<word> 2(a b)`."""
    return tuple(map(str, entry[-1] if isinstance(entry, tuple) else entry))
