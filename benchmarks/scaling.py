"""Two workers beside one, and what each member costs the coordinator."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import run, table
from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.forward import pool
from dafoam_bc.forward.records import BASELINE, SolveResult
from dafoam_bc.forward.worker import solve_request

PROBES = "x,y,Ux,Uy,sigma\n" + "".join(
    f"{x},{y},{u},0,0.01\n" for x in (2, 4, 6) for y, u in ((1, 0.5), (2, 0.9))
)
MEMBERS = 1000


def stand_in(setup, request):
    """A member that costs nothing, and stores a flow of the hills' real size."""
    if request.coefficients is None:
        return solve_request(setup, request)
    baseline = setup.work.result(BASELINE).predictions
    predictions = baseline + 0.05 * np.tanh(request.coefficients[: len(baseline)])
    relaxation = request.attempts[0].relaxation.name
    result = SolveResult(
        request.label, predictions, 0 * baseline, launches=1, relaxation=relaxation
    )
    setup.work.store(result, setup.work.flow_vector(BASELINE))
    return result


def coordinator_seconds(folder: Path, case: Path, probes: Path) -> float:
    """The coordinator's own processor time for each member, over a whole run."""
    pool.solve_request = stand_in
    began = time.process_time()
    summary = run(folder, case, probes, inversion={"members": MEMBERS, "max_iterations": 4})
    return (time.process_time() - began) / summary["solves"]


def main() -> None:
    case = solved_cases("hills", find_openfoam()) / "case"
    with tempfile.TemporaryDirectory() as scratch:
        probes = Path(scratch, "probes.csv")
        probes.write_text(PROBES)
        runs = [
            run(
                Path(scratch, str(workers)),
                case,
                probes,
                inversion={"max_iterations": 4},
                execution={"workers": workers},
            )
            for workers in (1, 2)
        ]
        table(
            ["workers", "solves", "seconds", "speed-up", "solver seconds"],
            [
                [
                    each["workers"],
                    each["solves"],
                    each["seconds"],
                    runs[0]["seconds"] / each["seconds"],
                    each["solver_seconds"],
                ]
                for each in runs
            ],
        )
        cost = coordinator_seconds(Path(scratch, "many"), case, probes)
    solve = runs[1]["solver_seconds"] / runs[1]["solves"]
    print(
        f"\nAt {MEMBERS} members the coordinator spends {1000 * cost:.2g} ms on each, against "
        f"{1000 * solve:.0f} ms for a solve."
    )
    print(f"It would take as long as the solves on {solve / cost:.0f} ranks.")


if __name__ == "__main__":
    main()
