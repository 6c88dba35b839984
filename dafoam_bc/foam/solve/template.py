"""Members of a frozen template: writing their case folders, and reading their flows back.

A flow is one vector: U and p in the cells, then all else that a warm start needs (fluxes, values
on patches, driving pressure gradients). Flows can therefore be blended and extrapolated.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dafoam_bc.foam.case import staging
from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.io.lists import ListReader
from dafoam_bc.foam.io.polymesh import read_patches
from dafoam_bc.foam.solve.freezing import FLOW_FIELDS, recipe_file
from dafoam_bc.mesh.polymesh import Patch

_GRADIENT = re.compile(rb"(\bgradient\s+)([^;\s]+)(?=\s*;)")


@dataclass(frozen=True)
class _Slot:
    """Where in a flow the values of one list of a field file are."""

    number: int
    patch: Patch | None
    place: np.ndarray


class _Part:
    """The whole mesh, or one processor's share of it."""

    def __init__(self, root: Path, name: str, time: str, cells: np.ndarray, free: int) -> None:
        self.name, self.cells, self.source = name, cells, root / name / time
        self.fields = {field: Field.read(self.source / field) for field in (*FLOW_FIELDS, "k")}
        self.slots: dict[str, list[_Slot]] = {}
        self.gradients: dict[str, tuple[bytes, int]] = {}
        self.free = free
        self.patches = read_patches(root / name / "constant/polyMesh/boundary")
        self.unchanging = [
            path
            for path in self.source.iterdir()
            if path.is_file() and path.name not in self.fields
        ]

    def lay_out(self, cell_count: int) -> int:
        """Give each list a place in the flow. Returns the first place still free."""
        inner_faces = min(patch.start for patch in self.patches)
        places = {
            "U": 3 * self.cells[:, None] + np.arange(3),
            "p": 3 * cell_count + self.cells,
            "phi": self._claim((inner_faces,)),
            "k": self.cells,
        }
        for name, place in places.items():
            field = self.fields[name] = self.fields[name].with_internal_list(len(place))
            self.slots[name] = [_Slot(field.slot(None) or 0, None, place)]
            for patch in self.patches if name in FLOW_FIELDS else ():
                number = field.slot(patch.name)
                if number is not None and field.lists[number].size:
                    claimed = self._claim(field.lists[number].shape)
                    self.slots[name].append(_Slot(number, patch, claimed))
        for path in sorted(self.source.glob("uniform/*Properties")):
            if _GRADIENT.search(text := path.read_bytes()):
                self.gradients[path.name] = text, int(self._claim((1,))[0])
        return self.free

    def _claim(self, shape: tuple[int, ...]) -> np.ndarray:
        start, self.free = self.free, self.free + int(np.prod(shape))
        return np.arange(start, self.free).reshape(shape)

    def write(self, folder: Path, nut: np.ndarray, flow: np.ndarray) -> None:
        (folder / "uniform").mkdir(parents=True)
        for name, field in self.fields.items():
            source = nut if name == "k" else flow
            values = {slot.number: source[slot.place] for slot in self.slots[name]}
            field.with_values(values).write(folder / name)
        for path in self.unchanging:
            (folder / path.name).symlink_to(path)
        for name, (text, place) in self.gradients.items():
            number = repr(float(flow[place])).encode()
            (folder / "uniform" / name).write_bytes(_GRADIENT.sub(rb"\g<1>" + number, text))

    def read(self, folder: Path, flow: np.ndarray) -> None:
        for name in FLOW_FIELDS:
            field = Field.read(folder / name)
            for slot in self.slots[name]:
                values = field.on(slot.patch) if slot.patch else field.internal(len(slot.place))
                flow[slot.place] = (
                    self.fields[name].lists[slot.number] if values is None else values
                )
        for name, (text, place) in self.gradients.items():
            path = folder / "uniform" / name
            flow[place] = float(
                _GRADIENT.findall(path.read_bytes() if path.exists() else text)[0][1]
            )


class FrozenCase:
    """The template that `freeze` wrote."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder = folder.resolve()
        time = staging.times(folder)[-1].name
        self.start_time = int(time)
        self.baseline_nut = Field.read(folder / time / "k").lists[0]
        self.cell_count = len(self.baseline_nut)
        self.ranks = len(list(folder.glob("processor*"))) or 1
        self.size = 4 * self.cell_count
        self._control = (folder / "recipes/controlDict").read_bytes()
        self._parts = []
        for name in [f"processor{rank}" for rank in range(self.ranks)] if self.ranks > 1 else [""]:
            addresses = folder / name / "constant/polyMesh/cellProcAddressing"
            cells = (
                ListReader.open(addresses).numbers("label") if name else np.arange(self.cell_count)
            )
            self._parts.append(_Part(folder, name, time, cells, self.size))
            self.size = self._parts[-1].lay_out(self.cell_count)

    def cells(self, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """U (cells, 3) and p (cells,) of a flow."""
        split = 3 * self.cell_count
        return flow[:split].reshape(-1, 3), flow[split : split + self.cell_count]

    def write_member(
        self,
        folder: Path,
        nut: np.ndarray,
        flow: np.ndarray,
        recipe: str,
        interval: int,
        steps: int,
    ) -> None:
        """A case that shares the template's mesh, and writes every `interval` of `steps` steps."""
        (folder / "system").mkdir()
        for path in (self.folder / "system").iterdir():
            if path.name != "controlDict":
                target = recipe_file(self.folder, recipe) if path.name == "fvSolution" else path
                (folder / "system" / path.name).symlink_to(target)
        timing = f"endTime {self.start_time + steps};\nwriteInterval {interval};\n".encode()
        control = header("dictionary", "controlDict") + self._control + timing
        (folder / "system/controlDict").write_bytes(control)
        for part in self._parts:
            part.write(folder / part.name / str(self.start_time), nut, flow)
        for name in {"", *(part.name for part in self._parts)}:
            (folder / name / "constant").symlink_to(self.folder / name / "constant")

    def written(self, folder: Path, step: int) -> list[Path]:
        """The time folders that hold a member's state after `step` steps."""
        return [folder / part.name / str(self.start_time + step) for part in self._parts]

    def read_flow(self, folder: Path | None = None, step: int = 0) -> np.ndarray:
        """A member's flow after `step` steps; by default, the template's own."""
        flow = np.empty(self.size)
        for part, time in zip(self._parts, self.written(folder or self.folder, step), strict=True):
            part.read(time, flow)
        return flow

    def read_nut(self, folder: Path, step: int) -> np.ndarray:
        nut = np.empty(self.cell_count)
        for part, time in zip(self._parts, self.written(folder, step), strict=True):
            nut[part.cells] = Field.read(time / "nut").internal(len(part.cells))
        return nut
