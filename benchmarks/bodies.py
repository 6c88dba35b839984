"""Flows round bodies in 3-D: OpenFOAM's motorBike and buildings, and the slab experiment.

Each is meshed and solved once. Its *cold solve* is the core-time of that run of simpleFoam.
"""

import gzip
import json
import os
import shutil
import subprocess
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.common import edit
from benchmarks.examples import EXAMPLES, unpacked
from benchmarks.tunnels import slab
from dafoam_bc.foam.case import staging
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.synthetic import synthetic, write_measurements

TRUTH_STEPS = 200
"""The truth is the solved case, run on for so long with other coefficients."""


@dataclass(frozen=True)
class Twin:
    """One of OpenFOAM's examples, with a truth and probes.

    Attributes:
        coarser: replacements in its snappyHexMeshDict.
        probes: their places along x, y and z, in all combinations. Those in solids are left out.
        sigma: of each component, in m/s.
        near, wake: the lowest and highest corners of two boxes, in which errors are judged.
        turn: of the buildings about their middle, in degrees, which is another wind direction.
    """

    example: str
    truth: str
    probes: tuple[tuple[float, ...], ...]
    sigma: float
    near: tuple[tuple[float, ...], ...]
    wake: tuple[tuple[float, ...], ...]
    coarser: tuple[tuple[str, str], ...] = ()
    turn: float = 0


_BIKE = Twin(
    "motorBike",
    "kOmegaSSTCoeffs { a1 0.45; betaStar 0.07; }",
    probes=((2.0, 2.6, 3.4, 4.5), (-0.2, 0.2), (0.3, 0.7, 1.1)),
    sigma=0.1,
    near=((-1, -0.7, 0), (5, 0.7, 2)),
    wake=((1.8, -0.7, 0), (5, 0.7, 2)),
)
_BUILDINGS = Twin(
    "windAroundBuildings",
    "kEpsilonCoeffs { Cmu 0.05; }",
    probes=((90, 140, 190, 240, 290), (30, 70, 110, 150), (10, 35)),
    sigma=0.05,
    near=((0, 0, 0), (300, 180, 85)),
    wake=((0, 0, 0), (300, 180, 85)),
)
TWINS = {
    "bike": replace(
        _BIKE, coarser=(("level 6;", "level 5;"), ("(5 6)", "(4 5)"), ("1E15 4", "1E15 3"))
    ),
    "buildings": replace(_BUILDINGS, coarser=(("(3 3)", "(2 2)"), ("1E15 2", "1E15 1"))),
    "full-bike": _BIKE,
    "full-buildings": _BUILDINGS,
}
SLABS = {"slab": 1, "fine-slab": 2}
"""Cells for each 12.5 mm near the slab."""


def solved(name: str, root: Path, data: Path, twin: Twin | None = None) -> Path:
    """The folder of a twin or a slab: its `case`, `cold.json`, and a twin's truth and probes.

    Args:
        twin: one that is not among TWINS.
    """
    folder = root / name
    twin = twin or TWINS.get(name)
    if (folder / "cold.json").exists():
        return folder
    shutil.rmtree(folder, ignore_errors=True)
    case = folder / "case"
    if twin:
        _mesh_example(case, twin)
    else:
        slab(case, data / "slab_experiment/inflow.csv", SLABS[name])
    cold = {"seconds": _solve(case), "steps": int(staging.times(case)[-1].name)}
    if twin:
        _write_truth(folder, twin, cold["steps"])
    (folder / "cold.json").write_text(json.dumps(cold))
    return folder


def within(box, points: np.ndarray) -> np.ndarray:
    return ((points >= box[0]) & (points <= box[1])).all(axis=1)


def _solve(case: Path) -> float:
    """Run simpleFoam, and keep only its last result. Returns its core-time."""
    with (case / "log").open("w") as log:
        command = ["simpleFoam", "-noFunctionObjects"]
        solver = subprocess.Popen(command, cwd=case, env=find_openfoam().environment, stdout=log)
        _, status, usage = os.wait4(solver.pid, 0)
    if status:
        raise RuntimeError(f"{case} could not be solved")
    for time in staging.times(case)[1:-1]:
        shutil.rmtree(time)
    return usage.ru_utime + usage.ru_stime


def _mesh_example(case: Path, twin: Twin) -> None:
    unpacked(twin.example, case)
    if twin.example == "motorBike":
        packed = EXAMPLES.parents[1] / "resources/geometry/motorBike.obj.gz"
        surface = case / "constant/triSurface/motorBike.obj"
        surface.write_bytes(gzip.decompress(packed.read_bytes()))
    if twin.turn:
        _turn_surface(case / "constant/triSurface/buildings.obj", twin.turn)
    for old, new in twin.coarser:
        edit(case / "system/snappyHexMeshDict", old, new)
    for command in ("surfaceFeatureExtract", "blockMesh", "snappyHexMesh -overwrite"):
        find_openfoam().run(command.split(), case, twin.example)
    shutil.rmtree(case / "0", ignore_errors=True)
    shutil.copytree(case / "0.orig", case / "0")


def _turn_surface(path: Path, degrees: float) -> None:
    """Turn an OBJ file's vertices about the vertical through their middle."""
    lines = path.read_text().splitlines()
    rows = [number for number, line in enumerate(lines) if line.startswith("v ")]
    points = np.array([lines[row].split()[1:4] for row in rows], float)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    turned = Rotation.from_euler("z", degrees, degrees=True).apply(points - middle) + middle
    for row, point in zip(rows, turned, strict=True):
        lines[row] = "v {:.9g} {:.9g} {:.9g}".format(*point)
    path.write_text("\n".join([*lines, ""]))


def _write_truth(folder: Path, twin: Twin, start: int) -> None:
    truth = shutil.copytree(folder / "case", folder / "truth")
    with (truth / "constant/turbulenceProperties").open("a") as stream:
        stream.write(f"\nRAS {{ {twin.truth} }}\n")
    end = start + TRUTH_STEPS
    with (truth / "system/controlDict").open("a") as stream:
        stream.write(f"\nstartFrom latestTime;\nendTime {end};\nwriteInterval {end};\n")
    _solve(truth)
    prober = Prober(Case(truth, truth, find_openfoam()))
    points = np.array(list(product(*twin.probes)), float)
    points = points[prober.locator.cells(points) >= 0]
    kinds = np.tile(["Ux", "Uy", "Uz"], len(points))
    stations = Measurements.at(np.repeat(points, 3, axis=0), kinds)
    noisy = synthetic(prober, stations, 0, twin.sigma, np.random.default_rng(0))
    write_measurements(folder / "probes.csv", noisy)
