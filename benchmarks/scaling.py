"""Two workers beside one, and what each member costs the coordinator."""

import json
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

import numpy as np

from benchmarks.common import run, table
from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.files import write_arrays
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.forward import pool as bench
from dafoam_bc.forward import worker as member

PROBES = "x,y,Ux,Uy,sigma\n" + "".join(
    f"{x},{y},{u},0,0.01\n" for x in (2, 4, 6) for y, u in ((1, 0.5), (2, 0.9))
)
MEMBERS = 1000


def stand_in(site, task):
    """A member that costs nothing, and stores a flow of the hills' real size."""
    if task.coefficients is None:
        return member.solve_member(site, task)
    baseline, account = (
        member.stored_outcome(site.folder, member.BASELINE),
        member.Account(launches=1, recipe=task.efforts[0].recipe),
    )
    predictions = baseline.predictions + 0.05 * np.tanh(
        task.coefficients[: len(baseline.predictions)]
    )
    arrays = {
        "predictions": predictions,
        "error": 0 * predictions,
        "flow": member.flow_of(site.folder, member.BASELINE),
    }
    write_arrays(
        member.record_of(site.folder, task.label), arrays | {"account": json.dumps(asdict(account))}
    )
    return member.Outcome(predictions, 0 * predictions, account)


def coordinator_seconds(folder: Path, case: Path, probes: Path) -> float:
    """The coordinator's own processor time for each member, over a whole run."""
    bench.solve_member = stand_in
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
