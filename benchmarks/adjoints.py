"""What the iterative solver's adjoint solves cost: beside simpleFoam, PETSc, and on two workers.

Each adjoint is that of one component of U, in a cell of the wake. Times are core-time, except
where workers are compared. An error is that of the gradient by log nut, from a tighter solve.
"""

import json
import os
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks import bodies
from benchmarks.common import run_parts, table
from dafoam_bc.execution.local import local_pool
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.forward.algebra import Algebra
from dafoam_bc.forward.tasks import PoolWorkers
from dafoam_bc.linear_flow.solvers.iterative import TOLERANCE, IterativeSolver
from dafoam_bc.linear_flow.solvers.solver import WIDTH, Workers
from dafoam_bc.linear_flow.systems import Iterative

ROOT = Path("runs/adjoints").absolute()
SLAB_WAKE = (-0.1, 0, 0), (0.5, 0.2, 0.3)
PETSC_PYTHON = os.environ.get("PETSC_PYTHON", "/usr/bin/python3")
"""One with petsc4py. On Debian and Ubuntu: apt-get install python3-petsc4py."""
PETSC_SOLVES = 2
"""The first of the sixteen. PETSc solves them one by one, so more would cost the same each."""
TIGHTER = 20


def _case(name: str, data: Path) -> tuple[Case, dict]:
    folder = bodies.solved(name, ROOT, data)
    return Case(folder / "case", folder, find_openfoam()), json.loads(
        (folder / "cold.json").read_text()
    )


def _probes(name: str, case: Case, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Their cells and components."""
    box = bodies.TWINS[name].wake if name in bodies.TWINS else SLAB_WAKE
    cells = np.flatnonzero(bodies.within(box, case.mesh.centres))
    return np.random.default_rng(0).choice(cells, count), np.arange(count) % 3


def _petsc(matrix, compact, rows: np.ndarray) -> dict[str, dict]:
    """With the ILU of either matrix: its solutions, their iterations, and seconds each."""
    environment, found = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": ""}, {}
    for installed in Path("/usr/lib/petscdir").glob("petsc*/*-real"):
        environment.setdefault("PETSC_DIR", str(installed))
    if subprocess.run([PETSC_PYTHON, "-c", "import petsc4py"], env=environment).returncode:
        print(f"{PETSC_PYTHON} has no petsc4py, so PETSc is left out.")
        return found
    with tempfile.TemporaryDirectory() as scratch:
        for name, each in (("matrix", matrix), ("compact", compact)):
            each.sort_indices()
            sparse.save_npz(f"{scratch}/{name}", each, compressed=False)
        np.save(f"{scratch}/rows", rows)
        command = [PETSC_PYTHON, Path(__file__).with_name("petsc_adjoints.py"), scratch]
        for name in ("matrix", "compact"):
            subprocess.run([*command, str(TOLERANCE), name], env=environment, check=True)
            found[name] = dict(np.load(f"{scratch}/by-{name}.npz"))
    return found


def cost(name: str, data: Path, with_petsc: bool = True) -> None:
    case, cold = _case(name, data)
    equations, nut, count = read_equations(case), case.values("nut"), case.mesh.cell_count
    state, began = equations.state(case.flow.U, case.flow.p), time.process_time()
    matrix, compact, places, by_input = Iterative().matrices(equations, state, {"nut": nut})
    solver = IterativeSolver(matrix, compact, places, 0, Workers())
    assembly = time.process_time() - began

    cells, components = _probes(name, case, WIDTH)
    rows = np.zeros((WIDTH, len(state)))
    rows[np.arange(WIDTH), 4 * cells + components] = 1
    solver.tolerance = TOLERANCE / TIGHTER
    true = solver.solve_transposed(rows) @ by_input["nut"] * nut  # which also compiles the loops
    solver.tolerance, began = TOLERANCE, time.process_time()
    solutions = solver.solve_transposed(rows)
    each = (time.process_time() - began) / WIDTH

    def error(solutions: np.ndarray) -> str:
        own = true[: len(solutions)]
        gaps = np.linalg.norm(solutions @ by_input["nut"] * nut - own, axis=1)
        return f"{np.max(gaps / np.linalg.norm(own, axis=1)):.1%}"

    step = cold["seconds"] / cold["steps"]
    figures = {
        "cells": f"{count:,}",
        "assembly, in steps": assembly / step,
        "iterations": solver.iterations[-1],
        "largest error": error(solutions),
        "an adjoint, µs a cell": 1e6 * each / count,
        "in steps": each / step,
        "of a cold solve": f"{each / cold['seconds']:.2%}",
    }
    if with_petsc:
        # The solver has scaled the matrices in place, so PETSc gets the very same.
        scaled = np.zeros((PETSC_SOLVES, len(state)))
        scaled[:, places] = rows[:PETSC_SOLVES] * solver.scales
        for factorised, found in _petsc(matrix, compact, scaled).items():
            figures[f"PETSc, ILU of the {factorised}"] = (
                f"{found['seconds'] / each:.3g} times as long, in {found['iterations'].mean():.0f} "
                f"iterations, to {error(found['solutions'][:, places] * solver.scales)}"
            )
    table([name, ""], figures.items())


def workers(data: Path, name: str = "bike", count: int = 4 * WIDTH) -> None:
    """The time on the clock for one Jacobian: its assembly, and `count` adjoints."""
    case, _ = _case(name, data)
    cells, components = _probes(name, case, count)
    entries = np.ones(count), (np.arange(count), 3 * cells + components)
    outputs = sparse.csr_array(entries, (count, 4 * case.mesh.cell_count))
    equations, groups, rows, found = read_equations(case), np.arange(case.mesh.cell_count), [], []
    with local_pool(2) as pool:
        for own in (Workers(), PoolWorkers(pool, 2, ROOT / "shared")):
            algebra = Algebra(equations=equations, groups=groups, assembler=Iterative(own))
            began = time.perf_counter()
            linear = algebra.linearised(case.flow, {"nut": case.values("nut")})
            assembly = time.perf_counter() - began
            blocks = linear.blocks(count, "Adjoint solves")
            found.append(np.vstack([linear.adjoint(outputs[block])["nut"] for block in blocks]))
            rows.append([own.count, assembly, time.perf_counter() - began])
            linear.close()
    rows = [[*row, rows[0][-1] / row[-1]] for row in rows]
    table(["workers", "seconds to assemble", "in all", "times as fast"], rows)
    print(f"\nTheir gradients are {'the same' if np.array_equal(*found) else 'different'}.")


def main(arguments: list[str] | None = None) -> None:
    parts = {name: partial(cost, name) for name in ("slab", "buildings")}
    parts |= {name: partial(cost, name, with_petsc=False) for name in ("bike", "fine-slab")}
    parts["workers"] = workers
    with threadpool_limits(1):
        run_parts(__doc__, ROOT, parts, arguments)


if __name__ == "__main__":
    main()
