"""A case with its nut frozen, solved tightly by the real solver for any nut that is asked."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.foam.solve.freezing import freeze
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.foam.solve.relaxation import OWN
from dafoam_bc.foam.solve.solver import SolveOptions, Solver
from dafoam_bc.forward.algebra import Algebra
from dafoam_bc.linear_flow.linearised import LinearisedFlow
from dafoam_bc.linear_flow.systems import Direct, Iterative
from dafoam_bc.mesh.flow import Flow


class Reference:
    """Solves with the case's own settings, until U is good to `tolerance` or `steps` run out."""

    def __init__(self, case: Case, folder: Path, tolerance: float = 1e-7, steps: int = 20_000):
        self.case, self.nut = case, case.values("nut")
        freeze(case, folder)
        self.frozen = FrozenCase(folder)
        self._options = SolveOptions(
            relaxation=OWN,
            probe_tolerance=np.ones(1),
            field_tolerance=tolerance,
            check_every=20,
            max_steps=steps,
            timeout=None,
            hang_seconds=300,
            unsteady_allowance=np.inf,
        )

    def solve(self, log_ratio, start: Flow | None = None) -> Flow:
        solver = Solver(self.frozen, self.case.foam, lambda flow: np.zeros(1))
        inputs, start = MemberInputs(self.nut * np.exp(log_ratio)), start or self.frozen.read_flow()
        with tempfile.TemporaryDirectory() as scratch:
            return solver.solve(Path(scratch), inputs, start, self._options).flow

    def mean(self, log_ratio, start: Flow | None = None, steps: int = 300) -> Flow:
        """For a flow that never settles: its mean over the second half of so many steps."""
        frozen, inputs = self.frozen, MemberInputs(self.nut * np.exp(log_ratio))
        with tempfile.TemporaryDirectory() as scratch:
            member = Path(scratch)
            start = start or frozen.read_flow()
            frozen.write_member(member, inputs, start, OWN, write_every=5, steps=steps)
            self.case.foam.run(self.case.foam.dialect.solver, member, member)
            late = range(steps, steps // 2, -5)
            total = sum(frozen.read_flow(member, step).vector for step in late)
        return Flow(total / len(late), len(self.nut))

    def solve_all(self, log_ratios, start: Flow | None = None) -> list[Flow]:
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(lambda each: self.solve(each, start), log_ratios))

    def slope(self, direction: np.ndarray, nudge: float, start: Flow) -> Flow:
        """The central difference of the flow along a `direction` (cells,) of log nut."""
        above, below = self.solve_all([nudge * direction, -nudge * direction], start)
        return Flow((above.in_cells - below.in_cells) / (2 * nudge), len(direction))

    def linearised(
        self, flow: Flow, groups: np.ndarray | None = None, is_iterative: bool = False
    ) -> LinearisedFlow:
        groups = np.arange(len(self.nut)) if groups is None else groups
        equations = read_equations(self.case)
        assembler = Iterative() if is_iterative else Direct()
        algebra = Algebra(equations=equations, groups=groups, assembler=assembler)
        return algebra.linearised(flow, {"nut": self.nut})

    def tangent(self, linear: LinearisedFlow, direction: np.ndarray) -> Flow:
        return Flow(linear.tangent({"nut": (self.nut * direction)[None]})[0], len(direction))
