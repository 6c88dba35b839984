"""Where the values in a time folder's files lie in a flow's vector, to write and to read them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from dafoam_bc.foam.equations.inlets import total_entries
from dafoam_bc.foam.io.fields import VISCOSITY, Field, plain_conditions
from dafoam_bc.foam.io.lists import ListReader
from dafoam_bc.foam.io.polymesh import read_patches
from dafoam_bc.foam.solve.freezing import FLOW_FIELDS
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh, Patch

_DRIVING_GRADIENT = re.compile(rb"(\bgradient\s+)([^;\s]+)(?=\s*;)")
"""The pressure gradient that `meanVelocityForce` keeps in `uniform/`."""


@dataclass(frozen=True)
class FlowChange:
    """A change in a flow: in its `cells`, its `fluxes` (faces,), and its sources' `forces`."""

    cells: Flow
    fluxes: np.ndarray
    forces: Mapping[str, float]


@dataclass(frozen=True)
class _Block:
    """List `number` of a field file, for `patch` or else the interior, is `vector[places]`."""

    number: int
    patch: Patch | None
    places: np.ndarray


class Subdomain:
    """One processor's share of the frozen case or, in a serial one, all of it.

    Args:
        root: the frozen case.
        name: "processor0" and so on, or "" for the case itself.
        time: the name of the start time's folder.
        cells: the numbers, in the whole mesh, of this subdomain's cells.
        indices: `Flow.indices` of the whole mesh.
        start: the first place in a flow's vector that is still free.

    Attributes:
        end: the first place that this subdomain leaves free.
    """

    def __init__(
        self, root: Path, name: str, time: str, cells: np.ndarray, indices: Flow, start: int
    ) -> None:
        self.name = name
        self.cells = cells
        self.end = start
        source = root / name / time
        self._mesh = root / name / "constant/polyMesh"
        self._patches = list(read_patches(self._mesh / "boundary"))
        places = {
            "U": indices.U[cells],
            "p": indices.p[cells],
            "phi": self._claim((min(patch.start for patch in self._patches),)),
            "k": cells,  # places in nut, which k stands in for
        }
        self._fields = {
            name: Field.read(source / name).with_internal_list(len(place))
            for name, place in places.items()
        }
        self._blocks = {name: self._lay_out(name, place) for name, place in places.items()}
        self._nut = source / "nut"
        self._unchanging = [p for p in source.iterdir() if p.is_file() and p.name not in places]
        self._gradients = {
            path.name: (text, int(self._claim((1,))[0]))
            for path in sorted(source.glob("uniform/*Properties"))
            if _DRIVING_GRADIENT.search(text := path.read_bytes())
        }

    def _lay_out(self, name: str, interior: np.ndarray) -> list[_Block]:
        field = self._fields[name]
        blocks = [_Block(field.list_number(None) or 0, None, interior)]
        for patch in self._patches if name in FLOW_FIELDS else ():
            number = field.list_number(patch.name)
            if number is not None and field.lists[number].size:
                blocks.append(_Block(number, patch, self._claim(field.lists[number].shape)))
        return blocks

    def _claim(self, shape: tuple[int, ...]) -> np.ndarray:
        start = self.end
        self.end = self.end + int(np.prod(shape))
        return np.arange(start, self.end).reshape(shape)

    def write(self, time: Path, inputs: MemberInputs, flow: Flow) -> None:
        """Make the time folder `time`, with this subdomain's share of the inputs and the flow."""
        (time / "uniform").mkdir(parents=True)
        for name, field in self._fields.items():
            source = inputs.nut if name == "k" else flow.vector
            values = {block.number: source[block.places] for block in self._blocks[name]}
            field = field.with_values(values)
            (self._with_inflow(field, inputs) if name == "U" else field).write(time / name)
        for name, (dimensions, cell_values) in inputs.internal_fields.items():
            Field.build_internal(name, dimensions, cell_values[self.cells]).write(time / name)
        for name, (dimensions, cell_values) in inputs.fields.items():
            conditions = plain_conditions(self._patches)
            Field.build(name, dimensions, cell_values[self.cells], conditions).write(time / name)
        if inputs.boundary_nut:
            self.nut(inputs).write(time / "nut")
        for path in self._unchanging:
            if not (time / path.name).exists():
                (time / path.name).symlink_to(path)
        for name, (text, place) in self._gradients.items():
            number = repr(float(flow.vector[place])).encode()
            (time / "uniform" / name).write_bytes(_DRIVING_GRADIENT.sub(rb"\g<1>" + number, text))

    def nut(self, inputs: MemberInputs) -> Field:
        """A member's nut, with its own values on the patches that fix them."""
        conditions = plain_conditions(self._patches)
        for patch, values in self._fixed_nut.items():
            if inputs.boundary_nut:
                values = values * inputs.boundary_nut.at(self._patch_faces(patch))
            conditions[patch.name] = {"type": "fixedValue", "value": values}
        return Field.build("nut", VISCOSITY, inputs.nut[self.cells], conditions)

    @cached_property
    def _fixed_nut(self) -> dict[Patch, np.ndarray]:
        field = Field.read(self._nut)
        fixed = [p for p in self._patches if field.type_on(p) == "fixedValue"]
        return {p: np.empty(0) if (values := field.on(p)) is None else values for p in fixed}

    def _patch_faces(self, patch: Patch) -> np.ndarray:
        """The whole mesh's numbers for a patch's faces."""
        return self._whole_faces(_Block(0, patch, np.empty(patch.size)))[0]

    def _with_inflow(self, U: Field, inputs: MemberInputs) -> Field:
        """A rank with none of an inlet's faces gets the new condition too.

        The old one may sum over all ranks, and would wait for ever for those that no longer do.
        """
        for patch in self._patches:
            if (given := inputs.inflow.get(patch.name)) is None:
                continue
            if given.total is None:
                faces = self._patch_faces(patch)
                U = U.with_patch_values(patch.name, given.key, given.values[faces - given.start])
            else:
                U = U.with_condition(patch.name, total_entries(given.key, given.total))
        return U

    def read(self, time: Path, flow: Flow) -> None:
        """Fill this subdomain's share of `flow` from the time folder `time`."""
        for name in FLOW_FIELDS:
            field = Field.read(time / name)
            for block in self._blocks[name]:
                values = field.on(block.patch) if block.patch else field.internal(len(block.places))
                unwritten = self._fields[name].lists[block.number]
                flow.vector[block.places] = unwritten if values is None else values
        for name, (text, place) in self._gradients.items():
            path = time / "uniform" / name
            latest = path.read_bytes() if path.exists() else text
            flow.vector[place] = float(_DRIVING_GRADIENT.findall(latest)[0][1])

    def add(self, flow: Flow, change: FlowChange, mesh: Mesh) -> None:
        """Add to `flow` what a change means for this subdomain's faces and forces."""
        for block in self._blocks["phi"]:
            faces, signs = self._whole_faces(block)
            flow.vector[block.places] += signs * change.fluxes[faces]
        for name, in_cells in (("U", change.cells.U), ("p", change.cells.p)):
            for block in self._blocks[name]:
                if block.patch and block.patch.kind.startswith("processor"):
                    # It holds the values of the cells across, or for a periodic pair, like ones.
                    faces, signs = self._whole_faces(block)
                    cells = mesh.owner[faces]
                    ahead = (signs > 0) & (faces < len(mesh.neighbour))
                    cells[ahead] = mesh.neighbour[faces[ahead]]
                    flow.vector[block.places] += in_cells[cells]
        for name, (_, place) in self._gradients.items():
            flow.vector[place] += change.forces.get(name.removesuffix("Properties"), 0.0)

    def _whole_faces(self, block: _Block) -> tuple[np.ndarray, np.ndarray]:
        """The whole mesh's numbers for a block's faces, and -1 for each that is flipped, else 1."""
        faces = np.arange(len(block.places)) + (block.patch.start if block.patch else 0)
        signed = faces + 1 if self._face_addresses is None else self._face_addresses[faces]
        return np.abs(signed) - 1, np.sign(signed)

    @cached_property
    def _face_addresses(self) -> np.ndarray | None:
        """Each face's number in the whole mesh, counted from 1, and negative if it is flipped."""
        if not self.name:
            return None
        return ListReader.open(self._mesh / "faceProcAddressing").numbers("label")
