"""A whole run's time for each solve on the hills, beside plain ways of solving the same members.

The case is given the textbook SIMPLE settings, so that the tool has to find better ones itself.
Usage: python -m benchmarks.speed DATA
"""

import re
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.common import edit, run, table
from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.files import read_arrays
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.relaxation import OWN
from dafoam_bc.observations.operator import Operator
from dafoam_bc.unknowns.joint import Unknowns

WORKERS, SIGMA, CHECKED = 2, 0.01, 10


class Plain:
    """The final members of a run, solved from the baseline for a fixed number of steps."""

    def __init__(self, folder: Path):
        self.folder, self.frozen = folder, FrozenCase(folder / "work/frozen")
        self.measure = Operator.from_arrays(read_arrays(folder / "work/operator.npz"))
        self.ensemble = read_arrays(folder / "ensemble.npz")
        self.unknowns = Unknowns.open(folder / "prior.npz", self.frozen.baseline_nut)

    def solve(
        self, member: int, steps: int, interval: int, settings: Path | None = None
    ) -> tuple[float, np.ndarray]:
        """The seconds taken, and the probes' values at each write."""
        inputs = self.unknowns.inputs(self.ensemble["coefficients"][member])
        with tempfile.TemporaryDirectory(dir=self.folder) as scratch:
            case = Path(scratch)
            self.frozen.write_member(
                case, inputs, self.frozen.read_flow(), OWN, write_every=interval, steps=steps
            )
            if settings:
                (case / "system/fvSolution").unlink()
                (case / "system/fvSolution").write_text(
                    re.sub(r"residualControl *\{.*\}", "", settings.read_text())
                )
            began = time.perf_counter()
            find_openfoam().run(["simpleFoam"], case, case)
            seconds = time.perf_counter() - began
            return seconds, np.array(
                [
                    self.measure(self.frozen.read_flow(case, s))
                    for s in range(interval, steps + 1, interval)
                ]
            )


def main(data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(WORKERS) as pool:
        case, folder = Path(scratch, "case"), Path(scratch, "run")
        shutil.copytree(solved_cases("hills", find_openfoam()) / "case", case)
        own = case / "system/fvSolution"
        edit(own, "consistent      yes;", "")
        edit(own, "equations { U 0.9;", "fields { p 0.3; } equations { U 0.7;")
        summary = run(folder, case, data / "hills_dns_probes.csv", execution={"workers": WORKERS})
        plain = Plain(folder)

        # Like the run, these keep both cores busy.
        fixed = np.mean(
            list(pool.map(lambda m: plain.solve(m, 10_000, 10_000, own)[0], range(WORKERS)))
        )
        paths = list(pool.map(lambda m: plain.solve(m, 1200, 10, own)[1], range(CHECKED)))
        errors = (
            np.abs(plain.ensemble["predictions"][:CHECKED] - [path[-1] for path in paths]) / SIGMA
        )
        needed = [
            10 * (2 + int(np.flatnonzero(np.abs(p - p[-1]).max(axis=1) > SIGMA / 4).max()))
            for p in paths
        ]
        stopped = np.mean(
            list(pool.map(lambda m: plain.solve(m, needed[m], needed[m], own)[0], range(CHECKED)))
        )

    ours = WORKERS * summary["seconds"] / summary["solves"]
    table(
        ["way of solving", "steps", "core-seconds a solve", "times faster"],
        [
            ["10,000 fixed SIMPLE steps", 10_000, fixed, stopped / fixed],
            [
                "the same, stopped at a quarter sigma with hindsight",
                round(np.mean(needed)),
                stopped,
                1,
            ],
            [
                "a whole run",
                round(summary["solver_steps"] / summary["solves"]),
                ours,
                stopped / ours,
            ],
        ],
    )
    print(
        f"\nSolver's error at the probes, over {CHECKED} final members: largest "
        f"{errors.max():.2f}, RMS {np.sqrt(np.mean(errors**2)):.3f} sigmas."
    )
    print(
        "Core time outside the solver: "
        f"{1 - summary['solver_seconds'] / (WORKERS * summary['seconds']):.1%}."
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
