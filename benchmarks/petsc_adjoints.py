"""PETSc's GMRES with block ILU(1), on the matrices that `adjoints.py` leaves in a folder.

It runs under the Python that has petsc4py, and so uses nothing of this project.
"""

import sys
import time
from pathlib import Path

import numpy as np
from petsc4py import PETSc

RESTART, MOST_ITERATIONS = 200, 400


def transposed(path: Path) -> "PETSc.Mat":
    stored = np.load(path)
    size = int(stored["shape"][0])
    rows = stored["indptr"], stored["indices"], stored["data"].astype(float).ravel()
    return PETSc.Mat().createBAIJ((size, size), 4, csr=rows).transpose(PETSc.Mat())


def main(folder: Path, tolerance: float, factorised: str) -> None:
    """Precondition by the matrix that is named, and write the results under that name."""
    matrix, compact = transposed(folder / "matrix.npz"), transposed(folder / f"{factorised}.npz")
    solver = PETSc.KSP().create()
    solver.setOperators(matrix, compact)
    solver.setType("gmres")
    solver.setGMRESRestart(RESTART)
    solver.setPCSide(PETSc.PC.Side.RIGHT)
    solver.setTolerances(rtol=tolerance, max_it=MOST_ITERATIONS)
    solver.getPC().setType("ilu")
    solver.getPC().setFactorLevels(1)
    solver.setUp()
    x, b = matrix.createVecs()
    solutions, iterations, began = [], [], time.process_time()
    for row in np.load(folder / "rows.npy"):
        b.array[:] = row
        solver.solve(b, x)
        solutions.append(x.array.copy())
        iterations.append(solver.getIterationNumber())
    seconds = (time.process_time() - began) / len(solutions)
    found = {"solutions": solutions, "iterations": iterations, "seconds": seconds}
    np.savez(folder / f"by-{factorised}.npz", **found)


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]), sys.argv[3])
