"""The frozen case: writing a member's case folder from it, and reading the member's flow back."""

from pathlib import Path

import numpy as np

from dafoam_bc.foam.case import staging
from dafoam_bc.foam.io.dictionaries import amend, header
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.io.lists import ListReader
from dafoam_bc.foam.solve.freezing import MEMBER_CONTROLS, NAMED_FILES, solution_file
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.foam.solve.relaxation import Relaxation
from dafoam_bc.foam.solve.subdomain import FlowChange, Subdomain
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh


class FrozenCase:
    """The case that `freeze` wrote in `folder`. With `whole`, as it was before it was split.

    Attributes:
        baseline_nut: (cells,), in m2/s.
        flow_size: the length of a flow's vector, with all that a warm start needs.
    """

    def __init__(self, folder: Path, whole: bool = False) -> None:
        self.folder = folder = folder.resolve()
        time = staging.times(folder)[-1].name
        self.start_time = int(time)
        self.baseline_nut = Field.read(folder / time / "k").lists[0]
        self.cell_count = len(self.baseline_nut)
        self.ranks = 1 if whole else len(list(folder.glob("processor*"))) or 1
        self._controls = (folder / MEMBER_CONTROLS).read_bytes()
        indices = Flow.indices(self.cell_count)
        self.flow_size = len(indices.vector)
        self._subdomains = []
        for name in [f"processor{rank}" for rank in range(self.ranks)] if self.ranks > 1 else [""]:
            addresses = folder / name / "constant/polyMesh/cellProcAddressing"
            cells = (
                ListReader.open(addresses).numbers("label") if name else np.arange(self.cell_count)
            )
            self._subdomains.append(Subdomain(folder, name, time, cells, indices, self.flow_size))
            self.flow_size = self._subdomains[-1].end

    @property
    def flow_bytes(self) -> int:
        """What one flow takes on disk."""
        return np.dtype(float).itemsize * self.flow_size

    def write_member(
        self,
        folder: Path,
        inputs: MemberInputs,
        start: Flow,
        relaxation: Relaxation,
        *,
        write_every: int,
        steps: int,
    ) -> None:
        """Fill the empty `folder` with a case that links to this one's mesh and settings.

        Args:
            inputs: the member's nut (cells,) in m2/s, and all else that sets it apart.
            start: the flow at its first time, whose vector is (`flow_size`,).
            write_every, steps: the solver's steps between two time folders, and in all.
        """
        (folder / "system").mkdir()
        for path in (self.folder / "system").iterdir():
            if path.name != "controlDict":
                own = solution_file(self.folder, relaxation) if path.name == "fvSolution" else path
                (folder / "system" / path.name).symlink_to(own)
        timing = f"endTime {self.start_time + steps};\nwriteInterval {write_every};\n".encode()
        controls = header("dictionary", "controlDict") + self._controls + timing
        (folder / "system/controlDict").write_bytes(controls)
        for subdomain, time in zip(self._subdomains, self.time_folders(folder, 0), strict=True):
            subdomain.write(time, inputs, start)
        for name in {"", *(subdomain.name for subdomain in self._subdomains)}:
            (folder / name / "constant").symlink_to(self.folder / name / "constant")
        listing = self.folder / NAMED_FILES  # which earlier releases did not write
        for name in listing.read_text().splitlines() if listing.exists() else ():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).symlink_to(self.folder / name)
        for name, changes in inputs.amendments.items():
            amend(folder / name, *changes)

    def time_folders(self, member: Path, step: int) -> list[Path]:
        """Where each rank writes a member's fields after `step` steps."""
        return [member / each.name / str(self.start_time + step) for each in self._subdomains]

    def read_flow(self, member: Path | None = None, step: int = 0) -> Flow:
        """Read a member's flow after `step` steps; by default, the frozen case's own."""
        flow = Flow(np.empty(self.flow_size), self.cell_count)
        times = self.time_folders(member or self.folder, step)
        for subdomain, time in zip(self._subdomains, times, strict=True):
            subdomain.read(time, flow)
        return flow

    def moved(self, flow: Flow, change: FlowChange, mesh: Mesh) -> Flow:
        """Add a change to a flow on the whole `mesh`, with all that a warm start needs."""
        moved = Flow(np.array(flow.vector), self.cell_count)
        moved.in_cells[:] += change.cells.in_cells
        for subdomain in self._subdomains:
            subdomain.add(moved, change, mesh)
        return moved

    def nut(self, inputs: MemberInputs) -> Field:
        """A member's nut with its boundary values, for a case that is not split."""
        (whole,) = self._subdomains
        return whole.nut(inputs)

    def read_nut(self, member: Path, step: int) -> np.ndarray:
        """Read the nut (cells,) that the solver used."""
        nut = np.empty(self.cell_count)
        for subdomain, time in zip(self._subdomains, self.time_folders(member, step), strict=True):
            nut[subdomain.cells] = Field.read(time / "nut").internal(len(subdomain.cells))
        return nut
