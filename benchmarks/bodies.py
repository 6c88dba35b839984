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
from dafoam_bc.foam.case import staging
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.foam.io.dictionaries import header, write_dictionary
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.io.polymesh import read_mesh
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


_SLAB_PLANES = ((-0.5, -0.025, 0.025, 1.2), (0, 0.1, 0.9), (0, 0.2, 0.9))
_SLAB_CELLS = ((17, 4, 34), (8, 14), (16, 11))
_SLAB_GRADING = ((0.24, 1, 5.5), (1, 11), (1, 12))


def slab(case: Path, inflow: Path, refinement: int = 1) -> Path:
    """Half the tunnel of the slab experiment, with k-epsilon, meshed and ready to solve."""
    for name in ("system", "constant", "0"):
        (case / name).mkdir(parents=True)
    (case / "system/blockMeshDict").write_bytes(
        header("dictionary", "blockMeshDict") + _slab_blocks(refinement).encode()
    )
    for name, entries in _SLAB_SETTINGS.items():
        write_dictionary(case / name, entries)
    find_openfoam().run(["blockMesh"], case, "the slab")

    mesh = read_mesh(case / "constant/polyMesh")
    heights, speeds, energies = np.loadtxt(inflow, delimiter=",", skiprows=1).T
    shear = np.gradient(speeds, heights)

    def profiles(points: np.ndarray) -> dict[str, np.ndarray]:
        speed, k, slope = (np.interp(points[:, 2], heights, v) for v in (speeds, energies, shear))
        # In equilibrium, dissipation equals production: epsilon = sqrt(Cmu) k dU/dz.
        return {"U": np.outer(speed, [1, 0, 0]), "k": k, "epsilon": 0.3 * k * slope}

    inlet = next(patch for patch in mesh.patches if patch.name == "inlet")
    given, initial = profiles(mesh.face_centres[inlet.faces]), profiles(mesh.centres)
    for name, (dimensions, on_walls) in _SLAB_FIELDS.items():
        values = initial.get(name, np.zeros(mesh.cell_count))
        ends = {"inlet": {"type": "zeroGradient"}, "outlet": {"type": "zeroGradient"}}
        if name in given:
            ends["inlet"] = {"type": "fixedValue", "value": given[name]}
        elif name == "p":
            ends["outlet"] = {"type": "fixedValue", "value": "uniform 0"}
        else:
            ends = dict.fromkeys(ends, {"type": "calculated", "value": "uniform 0"})
        wall = {"type": on_walls} | ({} if name in ("U", "p") else {"value": "uniform 0.1"})
        rough = {"type": "nutkAtmRoughWallFunction", "z0": "uniform 9.6e-5"}
        conditions = ends | {"slab": wall, "ground": wall | rough if name == "nut" else wall}
        conditions |= dict.fromkeys(("middle", "side", "top"), {"type": "symmetryPlane"})
        Field.build(name, dimensions, values, conditions).write(case / "0" / name)
    return case


def _slab_blocks(refinement: int) -> str:
    """Twelve blocks, less the one that is the slab."""
    shape = [len(planes) for planes in _SLAB_PLANES]
    numbers = np.arange(np.prod(shape)).reshape(shape)
    outer = (("inlet", "outlet"), ("middle", "side"), ("ground", "top"))
    kinds = {"inlet": "patch", "outlet": "patch", "ground": "wall", "slab": "wall"}
    solid, blocks, faces = (1, 0, 0), [], {name: [] for name in [*np.ravel(outer), "slab"]}

    def words(values) -> str:
        return f"({' '.join(map(str, values))})"

    for block in product(*(range(count - 1) for count in shape)):
        if block == solid:
            continue
        corners = numbers[tuple(slice(index, index + 2) for index in block)]
        order = corners.transpose(2, 1, 0).ravel()[[0, 1, 3, 2, 4, 5, 7, 6]]
        cells = [refinement * _SLAB_CELLS[axis][index] for axis, index in enumerate(block)]
        grading = [_SLAB_GRADING[axis][index] for axis, index in enumerate(block)]
        blocks.append(f"hex {words(order)} {words(cells)} simpleGrading {words(grading)}")
        for axis, end in product(range(3), range(2)):
            face = words(corners.take(end, axis).ravel()[[0, 1, 3, 2]])
            across = list(block)
            across[axis] += 2 * end - 1
            if tuple(across) == solid:
                faces["slab"].append(face)
            elif not 0 <= across[axis] < shape[axis] - 1:
                faces[outer[axis][end]].append(face)
    patches = [
        f"{name} {{ type {kinds.get(name, 'symmetryPlane')}; faces {words(own)}; }}"
        for name, own in faces.items()
    ]
    vertices = words(map(words, product(*_SLAB_PLANES)))
    return f"vertices {vertices};\nblocks {words(blocks)};\nboundary {words(patches)};\n"


_SLAB_FIELDS = {
    "U": ("[0 1 -1 0 0 0 0]", "noSlip"),
    "p": ("[0 2 -2 0 0 0 0]", "zeroGradient"),
    "k": ("[0 2 -2 0 0 0 0]", "kqRWallFunction"),
    "epsilon": ("[0 2 -3 0 0 0 0]", "epsilonWallFunction"),
    "nut": ("[0 2 -1 0 0 0 0]", "nutkWallFunction"),
}
_CARRIED = '"(U|k|epsilon)"'
_SLAB_SETTINGS = {
    "constant/transportProperties": {"transportModel": "Newtonian", "nu": 1.5e-5},
    "constant/turbulenceProperties": {
        "simulationType": "RAS",
        "RAS": {"RASModel": "kEpsilon", "turbulence": "on"},
    },
    "system/controlDict": {
        "application": "simpleFoam",
        "startFrom": "latestTime",
        "stopAt": "endTime",
        "endTime": 1000,
        "deltaT": 1,
        "writeControl": "timeStep",
        "writeInterval": 1000,
        "writeFormat": "binary",
    },
    "system/fvSchemes": {
        "ddtSchemes": {"default": "steadyState"},
        "gradSchemes": {"default": "Gauss linear"},
        "divSchemes": {
            "div(phi,U)": "bounded Gauss linearUpwind grad(U)",
            "div(phi,k)": "bounded Gauss upwind",
            "div(phi,epsilon)": "bounded Gauss upwind",
            "div((nuEff*dev2(T(grad(U)))))": "Gauss linear",
        },
        "laplacianSchemes": {"default": "Gauss linear corrected"},
        "interpolationSchemes": {"default": "linear"},
        "snGradSchemes": {"default": "corrected"},
    },
    "system/fvSolution": {
        "solvers": {
            "p": {"solver": "GAMG", "smoother": "GaussSeidel", "tolerance": 1e-8, "relTol": 0.1},
            _CARRIED: {
                "solver": "smoothSolver",
                "smoother": "symGaussSeidel",
                "tolerance": 1e-8,
                "relTol": 0.1,
            },
        },
        "SIMPLE": {"consistent": "yes", "residualControl": {"p": 1e-4, _CARRIED: 1e-5}},
        "relaxationFactors": {"equations": {_CARRIED: 0.9}},
    },
}
