"""`doctor --test`: trying an installation on a channel, whose discrete solution is known."""

import shutil
from pathlib import Path

import numpy as np

from dafoam_bc.errors import RunError
from dafoam_bc.execution.placement import mpirun
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.controls import end_at
from dafoam_bc.foam.installation import Installation
from dafoam_bc.foam.solve.force import BodyForce, prove_force
from dafoam_bc.foam.solve.freezing import freeze
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.foam.solve.relaxation import FAST
from dafoam_bc.foam.solve.solver import SolveFailed, SolveOptions, Solver
from dafoam_bc.mesh.polymesh import Mesh

_LARGEST_ERROR = 1e-3
"""Of the bulk velocity. The new nut, and the force, each move the flow by fifty times that."""
_OPTIONS = SolveOptions(
    relaxation=FAST[-1],
    probe_tolerance=np.ones(1),
    field_tolerance=_LARGEST_ERROR / 30,
    check_every=20,
    max_steps=5000,
    timeout=300,  # two ranks on a busy machine can be many times slower
    hang_seconds=120,
)


def channel_velocity(
    mesh: Mesh, nu: float, nut: np.ndarray, force: np.ndarray | float = 0
) -> np.ndarray:
    """Ux (..., cells) in the half channel, whose mean is 1 m/s.

    The stress on each face balances the force and the pressure gradient on all above it.

    Args:
        nu: the laminar viscosity, in m2/s.
        nut: (..., cells), in m2/s.
        force: (..., cells), along the flow, in m/s2.
    """
    y = mesh.centres[:, 1]
    heights = mesh.volumes / mesh.volumes.sum()
    below = np.cumsum(heights) - heights
    share = (below[1:] - y[:-1]) / np.diff(y)
    between = (1 - share) * nut[..., :-1] + share * nut[..., 1:]
    on_faces = np.concatenate([np.zeros_like(nut[..., :1]), between], axis=-1)
    compliance = np.diff(y, prepend=0) / (nu + on_faces)
    driven = np.cumsum((1 - below) * compliance, axis=-1)
    above = np.cumsum((force * heights)[..., ::-1], axis=-1)[..., ::-1]
    forced = np.cumsum(above * compliance, axis=-1)
    return forced + driven * ((1 - forced @ heights) / (driven @ heights))[..., None]


class SelfTest:
    """Making it meshes and solves a copy of the case `channel`, in the empty folder `scratch`."""

    def __init__(self, channel: Path, foam: Installation, scratch: Path) -> None:
        shutil.copytree(channel, scratch / "given", copy_function=shutil.copyfile)
        end_at(scratch / "given", 500)  # any smooth nut will do
        self._case = Case.stage(scratch / "given", scratch / "case", foam)
        self._scratch = scratch

    def error(self, name: str, forced: bool, ranks: int = 1) -> float:
        """Solve a member as a run would. Returns its error in Ux, or raises a RunError."""
        case = self._case
        folder = self._scratch / name
        (folder / "member").mkdir(parents=True)
        freeze(case, folder / "frozen", ranks)
        y = case.mesh.centres[:, 1]
        frozen = FrozenCase(folder / "frozen")
        inputs = MemberInputs(case.values("nut") * (1 + 2 * y))
        force = 0.02 * np.cos(5 * y) if forced else np.zeros_like(y)
        if forced:
            prove_force(case, frozen.folder, folder)
            BodyForce.of(case).enter(np.outer(force, [1, 0, 0]), inputs)
        launcher = mpirun(ranks, case.foam) if ranks > 1 else ()
        solver = Solver(frozen, case.foam, lambda flow: np.zeros(1), launcher)
        try:
            flow = solver.solve(folder / "member", inputs, frozen.read_flow(), _OPTIONS).flow
        except SolveFailed as failure:
            raise RunError(f"The solve failed, because {failure.cause}.") from None
        exact = channel_velocity(case.mesh, case.viscosity, inputs.nut, force)
        error = float(np.abs(flow.U[:, 0] - exact).max())
        if not error < _LARGEST_ERROR:
            raise RunError(f"The flow is {error:.2g} from the exact one, whose mean is 1.")
        return error
