"""The linearisation's sensitivities beside central differences of simpleFoam.

The direction is one sample of each case's default prior, and the error is that in U, by volume.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import examples
from benchmarks.common import parser, start, table
from benchmarks.differences import Reference
from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.equations import read_equations
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.linear_flow.coarsening import merged_groups
from dafoam_bc.mesh.flow import relative_difference
from dafoam_bc.study.config.settings import PriorSettings
from dafoam_bc.unknowns.case_prior import build_prior

ROOT = Path("runs/sensitivities").absolute()
DEMOS = ["channel", "hills"]
NUDGE, OTHER_NUDGE = 0.05, 0.1
"""In standard deviations of the prior. The second shows how far the differences can be trusted."""
MERGED = (2, 4, 8)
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


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("names", nargs="*", help="by default, the demos and all the examples")
    given = options.parse_args(arguments)
    start(ROOT, given.resume)

    def rows():
        for name in given.names or [*DEMOS, *examples.NAMES]:
            with tempfile.TemporaryDirectory() as scratch:
                yield row(name, Path(scratch))

    merged = [f"1 cell for {ratio}" for ratio in MERGED]
    table(["case", "cells", "twice the nudge", "linearisation", *merged], rows())


if __name__ == "__main__":
    main()
