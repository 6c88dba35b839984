"""`doctor --test`: trying an installation on small flows whose solutions are known."""

import shutil
import tempfile
from functools import cached_property
from pathlib import Path

import numpy as np

from dafoam_bc.errors import RunError
from dafoam_bc.execution.placement import mpirun
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.controls import end_at
from dafoam_bc.foam.equations.inlets import given_velocities
from dafoam_bc.foam.installation import Installation
from dafoam_bc.foam.solve.force import BodyForce, prove_force
from dafoam_bc.foam.solve.freezing import freeze
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.inputs import MemberInputs, PatchVelocity
from dafoam_bc.foam.solve.relaxation import FAST
from dafoam_bc.foam.solve.solver import SolveFailed, SolveOptions, Solver
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh

_LARGEST_ERROR = 1e-3
"""Of the bulk velocity. The new nut, and the force, each move the flow by fifty times that."""
_FASTER = 1.1
"""The duct's new inflow, in m/s. Its own is 1."""
_OPTIONS = SolveOptions(
    relaxation=FAST[-1],
    probe_tolerance=np.ones(1),
    field_tolerance=_LARGEST_ERROR / 30,
    check_every=20,
    max_steps=5000,
    timeout=300,  # two ranks on a busy machine can be many times slower
    hang_seconds=60,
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
    """Solves members as a run would, in the empty folder `scratch`.

    Each trial returns its error, as a share of the bulk velocity, or raises a RunError.

    Args:
        demo: the folder of the channel demo.
    """

    def __init__(self, demo: Path, foam: Installation, scratch: Path) -> None:
        self._demo = demo
        self._foam = foam
        self._scratch = scratch

    def channel(self) -> float:
        """With another nut."""
        return self._in_channel(0.0, ranks=1)

    def forced_channel(self, ranks: int = 1) -> float:
        """With another nut and a body force."""
        return self._in_channel(0.02, ranks)

    def duct(self, ranks: int) -> float:
        """With another inflow, through an inlet that sums over all ranks and lies on only one."""
        case = self._staged("case", "duct", steps=20)
        frozen = self._frozen(case, ranks)
        inputs = MemberInputs(case.values("nut"))
        ((inlet, (key, velocities)),) = given_velocities(case).items()
        inputs.inflow[inlet.name] = PatchVelocity(key, inlet.start, _FASTER * velocities)
        flow = self._solved(frozen, inputs)
        return _judged(abs(np.average(flow.U[:, 0], weights=case.mesh.volumes) - _FASTER))

    def _in_channel(self, strength: float, ranks: int) -> float:
        case = self._channel
        frozen = self._frozen(case, ranks)
        y = case.mesh.centres[:, 1]
        inputs = MemberInputs(case.values("nut") * (1 + 2 * y))
        force = strength * np.cos(5 * y)
        if strength:
            if ranks == 1:
                prove_force(case, frozen.folder, self._new_folder())
            BodyForce.of(case).enter(np.outer(force, [1, 0, 0]), inputs)
        flow = self._solved(frozen, inputs)
        exact = channel_velocity(case.mesh, case.viscosity, inputs.nut, force)
        return _judged(np.abs(flow.U[:, 0] - exact).max())

    @cached_property
    def _channel(self) -> Case:
        return self._staged("case", steps=500)

    def _staged(self, *layers: str, steps: int) -> Case:
        """The demo's folders of these names, one over another. Any smooth nut will do."""
        given = self._new_folder()
        for name in layers:
            shutil.copytree(
                self._demo / name, given, copy_function=shutil.copyfile, dirs_exist_ok=True
            )
        end_at(given, steps)
        return Case.stage(given, self._new_folder(), self._foam)

    def _frozen(self, case: Case, ranks: int) -> FrozenCase:
        freeze(case, folder := self._new_folder(), ranks)
        return FrozenCase(folder)

    def _solved(self, frozen: FrozenCase, inputs: MemberInputs) -> Flow:
        launcher = mpirun(frozen.ranks, self._foam) if frozen.ranks > 1 else ()
        solver = Solver(frozen, self._foam, lambda flow: np.zeros(1), launcher)
        try:
            return solver.solve(self._new_folder(), inputs, frozen.read_flow(), _OPTIONS).flow
        except SolveFailed as failure:
            raise RunError(f"The solve failed, because {failure.cause}.") from None

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._scratch))


def _judged(error: float) -> float:
    if not error < _LARGEST_ERROR:
        raise RunError(f"The flow is {error:.2g} from the exact one, whose mean is about 1.")
    return float(error)
