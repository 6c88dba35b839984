"""The prior's time and memory, beside a dense eigen-decomposition. Each size is its own process."""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.linalg import eigh, pinvh
from threadpoolctl import threadpool_limits

from benchmarks.common import edit, table
from dafoam_bc.commands.demo import BUNDLED
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.foam.io.polymesh import read_mesh
from dafoam_bc.mesh.periodicity import couplings
from dafoam_bc.prior import RandomField, SquaredExponential
from dafoam_bc.prior.pivots import cross
from dafoam_bc.prior.sites import Sites
from dafoam_bc.unknowns.priors.boundaries import constraints_on, symmetry_of

SIZES = ["100 30 1", "200 60 1", "250 80 1", "500 200 1", "800 250 1", "2000 500 1", "250 8 100"]
DENSE_UP_TO = 12_000


def make_mesh(cells: str, folder: Path) -> None:
    shutil.copytree(BUNDLED / "hills/case", folder)
    blocks = folder / "system/blockMeshDict"
    edit(blocks, "100 30 1", cells)
    if not cells.endswith(" 1"):  # 4.5 hill heights wide, between symmetry planes
        edit(blocks, " 0.1)", " 4.5)")
        edit(blocks, "type empty", "type symmetry")
    edit(folder / "system/controlDict", "ascii", "binary")
    find_openfoam().run(["blockMesh"], folder, folder)


def measure(folder: Path, method: str) -> dict:
    began = time.perf_counter()
    mesh = read_mesh(folder / "constant/polyMesh")
    kinds = {"wall": "fixed", "symmetry": "zero-gradient"}
    constraints = [
        c for patch in mesh.patches for c in constraints_on(mesh, patch, kinds.get(patch.kind, ""))
    ]
    length = 0.6 if any(patch.kind == "symmetry" for patch in mesh.patches) else 0.25
    kernel = SquaredExponential(length, 1.0, symmetry_of(mesh, couplings(mesh)))
    result = {"cells": mesh.cell_count, "faces": sum(len(c.points) for c in constraints)}
    if method == "dense":
        cells, walls = Sites.at(mesh.centres), Sites.at(np.vstack([c.points for c in constraints]))
        cells = cells.scaled(np.sqrt(mesh.volumes))
        between = cross(kernel, cells, walls)
        matrix = (
            cross(kernel, cells, cells) - between @ pinvh(cross(kernel, walls, walls)) @ between.T
        )
        variances = eigh(matrix, overwrite_a=True, check_finite=False, driver="evd")[0][::-1]
        modes = int(np.searchsorted(np.cumsum(variances), 0.99 * variances.sum())) + 1
        return result | {"modes": modes, "seconds": time.perf_counter() - began}
    with threadpool_limits(1):  # as in a run; the dense method gets every core
        field = RandomField(mesh.centres, kernel, constraints, weights=mesh.volumes)
    result |= {"modes": field.modes.shape[1], "seconds": time.perf_counter() - began}
    result["gb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    worst = [
        np.abs(field.at(c.points, c.direction)[1]).max() * (1 if c.direction is None else length)
        for c in constraints
    ]
    return result | {"violation": float(max(worst))}


def rows():
    for cells in SIZES:
        with tempfile.TemporaryDirectory() as scratch:
            make_mesh(cells, Path(scratch, "case"))
            command = [sys.executable, "-m", "benchmarks.prior", f"{scratch}/case"]
            ours = json.loads(subprocess.check_output([*command, "low-rank"]))
            dense = ""
            if ours["cells"] <= DENSE_UP_TO:
                other = json.loads(subprocess.check_output([*command, "dense"]))
                ratio = other["seconds"] / ours["seconds"]
                dense = f"{other['seconds']:.3g} s, {other['modes']} modes: {ratio:.0f} times"
        yield [
            f"{ours['cells']:,}",
            f"{ours['faces']:,}",
            ours["modes"],
            ours["seconds"],
            ours["gb"],
            f"{ours['violation']:.0e}",
            dense,
        ]


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(Path(sys.argv[1]), sys.argv[2])))
    else:
        table(
            ["cells", "constrained faces", "modes", "seconds", "peak GB", "violation", "dense"],
            rows(),
        )
