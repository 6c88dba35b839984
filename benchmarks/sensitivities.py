"""The linearisation's sensitivities beside central differences of simpleFoam.

The direction is one sample of each case's default prior, and the error is that in U, by volume.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import bodies, examples
from benchmarks.common import parser, start, table
from benchmarks.differences import Reference
from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.config.unknowns import PriorSettings
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.forward.algebra import Algebra
from dafoam_bc.linear_flow.coarsening import merged_groups
from dafoam_bc.linear_flow.systems import Iterative
from dafoam_bc.mesh.flow import Flow, relative_difference
from dafoam_bc.unknowns.case_prior import build_prior
from dafoam_bc.unknowns.scales import START

ROOT = Path("runs/sensitivities").absolute()
DEMOS = ["channel", "hills"]
NUDGE, OTHER_NUDGE = 0.05, 0.1
"""In standard deviations of the prior. The second shows how far the differences can be trusted."""
MERGED = (2, 4, 8)
BODIES = ["bike", "buildings"]
BODY_NUDGES, MEAN_STEPS = (0.2, 0.4), 240
"""These never settle, so their flows are means, and a nudge must stand out from what is left."""
CELL_STEPS = 4e7
"""For each solve: 2,000 steps of the largest 2-D case."""


def row(name: str, scratch: Path) -> list[str]:
    foam = find_openfoam()
    if name not in DEMOS:
        examples.twin(name, ROOT / name)
    source = solved_cases(name, foam) if name in DEMOS else ROOT / name
    case = Case.stage(source / "case", scratch / "case", foam)
    cells, volumes = case.mesh.cell_count, case.mesh.volumes
    reference = Reference(case, scratch / "frozen", steps=min(int(CELL_STEPS / cells), 20_000))
    modes = build_prior(case, PriorSettings().options()).field.modes
    direction = modes @ np.random.default_rng(0).standard_normal(modes.shape[1])
    flow = reference.solve(0.0)
    true, other = (reference.slope(direction, nudge, flow) for nudge in (NUDGE, OTHER_NUDGE))
    equations, slopes = read_equations(case), []
    for ratio in (1, *MERGED):
        groups = merged_groups(equations, flow, cells // ratio)
        slopes.append(reference.tangent(reference.linearised(flow, groups), direction))
    errors = [relative_difference(each.U, true.U, volumes) for each in (other, *slopes)]
    return [name, f"{cells:,}", *(f"{error:.1%}" for error in errors)]


def differences(folder: Path) -> dict[str, np.ndarray]:
    """For a twin that never settles: a direction, its mean flow, and slopes over two nudges."""
    if not (path := folder / "differences.npz").exists():
        with tempfile.TemporaryDirectory() as scratch:
            case = Case.stage(folder / "case", Path(scratch, "case"), find_openfoam())
            reference = Reference(case, Path(scratch, "frozen"))
            prior = build_prior(case, PriorSettings(kernel="local", sigma=START.nut).options()).root
            direction = prior.apply(
                np.random.default_rng(0).standard_normal((1, len(prior.variances)))
            )[0]
            flow, slopes = reference.mean(0.0, steps=MEAN_STEPS), []
            for nudge in BODY_NUDGES:
                above, below = (
                    reference.mean(n * direction, flow, MEAN_STEPS) for n in (nudge, -nudge)
                )
                slopes.append((above.U - below.U) / (2 * nudge))
        np.savez(path, direction=direction, flow=flow.in_cells, slopes=slopes)
    return dict(np.load(path))


def body_row(name: str) -> list[str]:
    """The error is that in the twin's wake, and the solver the iterative one."""
    folder = bodies.solved(name, ROOT, ROOT)
    case, found = Case(folder / "case", folder, find_openfoam()), differences(folder)
    nut, mesh = case.values("nut"), case.mesh
    algebra = Algebra(
        equations=read_equations(case), groups=np.arange(len(nut)), assembler=Iterative()
    )
    linear = algebra.linearised(Flow(found["flow"], len(nut)), {"nut": nut})
    slope = Flow(linear.tangent({"nut": (nut * found["direction"])[None]})[0], len(nut))
    weights = mesh.volumes * bodies.within(bodies.TWINS[name].wake, mesh.centres)
    true, other = found["slopes"]
    errors = [relative_difference(each, true, weights) for each in (other, slope.U)]
    return [name, f"{len(nut):,}", *(f"{error:.1%}" for error in errors), *[""] * len(MERGED)]


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("names", nargs="*", help="by default, the demos and all the examples")
    given = options.parse_args(arguments)
    start(ROOT, given.resume)

    def rows():
        for name in given.names or [*DEMOS, *examples.NAMES, *BODIES]:
            with tempfile.TemporaryDirectory() as scratch:
                yield body_row(name) if name in BODIES else row(name, Path(scratch))

    merged = [f"1 cell for {ratio}" for ratio in MERGED]
    table(["case", "cells", "twice the nudge", "linearisation", *merged], rows())


if __name__ == "__main__":
    main()
