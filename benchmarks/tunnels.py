"""Wind tunnels with box-shaped buildings, for k-epsilon: the slab and the city blocks.

Each mesh is a grid of boxes, some of which are solid.
"""

from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.foam.io.dictionaries import header, write_dictionary
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.io.polymesh import read_mesh
from dafoam_bc.mesh.polymesh import Mesh

_FIELDS = {
    "U": ("[0 1 -1 0 0 0 0]", "noSlip"),
    "p": ("[0 2 -2 0 0 0 0]", "zeroGradient"),
    "k": ("[0 2 -2 0 0 0 0]", "kqRWallFunction"),
    "epsilon": ("[0 2 -3 0 0 0 0]", "epsilonWallFunction"),
    "nut": ("[0 2 -1 0 0 0 0]", "nutkWallFunction"),
}
"""Each one's dimensions, and its condition on a smooth wall."""
_CARRIED = '"(U|k|epsilon)"'
_PATCH_KINDS = {"wall": "wall", "ground": "wall", "symmetryPlane": "symmetryPlane"}
"""For the roles whose patches are not plain ones."""


class Axis(NamedTuple):
    """The `planes` between the boxes, in m, and each box's `cells` and `grading`."""

    planes: tuple[float, ...]
    cells: tuple[int, ...]
    grading: tuple[float, ...]

    def refined(self, factor: float) -> "Axis":
        return self._replace(cells=tuple(round(factor * each) for each in self.cells))


class Tunnel(NamedTuple):
    """All that tells one case from another.

    Attributes:
        solids: the indices of the boxes that are buildings.
        sides: the name and the role of the patch at each end of x, then of y, then of z. A role is
            "inlet", "outlet", "ground", "slip" or "symmetryPlane".
        walls: the name of the buildings' patch.
        roughness: the ground's z0, in m.
        profiles: from heights (n,) to the U, k and epsilon that enter there.
        backflow: whether the outlets let fluid back in.
    """

    axes: tuple[Axis, Axis, Axis]
    solids: set[tuple[int, int, int]]
    sides: dict[str, str]
    walls: str
    roughness: float
    profiles: Callable[[np.ndarray], dict[str, np.ndarray]]
    backflow: bool


def slab(case: Path, inflow: Path, refinement: int = 1) -> Path:
    """Half the tunnel of the slab experiment, meshed and ready to solve."""
    heights, speeds, energies = np.loadtxt(inflow, delimiter=",", skiprows=1).T
    shear = np.gradient(speeds, heights)

    def profiles(z: np.ndarray) -> dict[str, np.ndarray]:
        speed, k, slope = (np.interp(z, heights, each) for each in (speeds, energies, shear))
        # In equilibrium, dissipation equals production: epsilon = sqrt(Cmu) k dU/dz.
        return {"U": np.outer(speed, [1, 0, 0]), "k": k, "epsilon": 0.3 * k * slope}

    mirror = "symmetryPlane"
    tunnel = Tunnel(
        axes=(
            Axis((-0.5, -0.025, 0.025, 1.2), (17, 4, 34), (0.24, 1, 5.5)),
            Axis((0, 0.1, 0.9), (8, 14), (1, 11)),
            Axis((0, 0.2, 0.9), (16, 11), (1, 12)),
        ),
        solids={(1, 0, 0)},
        sides={"inlet": "inlet", "outlet": "outlet", "middle": mirror, "side": mirror}
        | {"ground": "ground", "top": mirror},
        walls="slab",
        roughness=9.6e-5,
        profiles=profiles,
        backflow=True,
    )
    settings = dictionaries(1000, {"p": 1e-4, _CARRIED: 1e-5}, {_CARRIED: 0.9})
    return _written(case, tunnel, settings, refinement)


def blocks(case: Path, inflow: Path, degrees: float, storeys: int, refinement: float = 1) -> Path:
    """The nine city blocks, meshed and ready to solve, with about 19,000 cells unless refined.

    Args:
        degrees: by which the wind is turned from +x towards -y.
        storeys: the middle block's height over the others': 0, 1 or 2.
    """
    heights, speeds, spreads = np.loadtxt(inflow, delimiter=",", skiprows=1).T
    wind = [np.cos(np.radians(degrees)), -np.sin(np.radians(degrees)), 0]

    def profiles(z: np.ndarray) -> dict[str, np.ndarray]:
        speed, k = np.interp(z, heights, speeds), np.interp(z, heights, spreads) ** 2
        # As for the slab, with the shear of a power law whose exponent is 1/4.
        return {"U": np.outer(speed, wind), "k": k, "epsilon": 0.075 * k * speed / z}

    streets, even = (-0.5, -0.3, -0.1, 0.1, 0.3, 0.5), (1, 1, 1, 1, 1)
    outer = {(i, j, 0) for i, j in product((1, 3, 5), repeat=2)} - {(3, 3, 0)}
    south, north = ("outlet", "inlet") if degrees else ("slip", "slip")
    tunnel = Tunnel(
        axes=(
            Axis((-1.5, *streets, 2.5), (5, 4, 6, 5, 6, 4, 7), (1 / 7, *even, 12)),
            Axis((-1.7, *streets, 1.7), (5, 4, 6, 5, 6, 4, 5), (1 / 8, *even, 8)),
            Axis((0, 0.2, 0.4, 1.4), (7, 4, 5), (3.2, 1.2, 6)),
        ),
        solids=outer | {(3, 3, k) for k in range(storeys)},
        sides={"west": "inlet", "east": "outlet", "south": south, "north": north}
        | {"ground": "ground", "top": "slip"},
        walls="blocks",
        roughness=4.5e-4,
        profiles=profiles,
        backflow=False,
    )
    turbulence = '"(k|epsilon)"'
    tolerances = {"U": 1e-4, "p": 3e-4, turbulence: 3e-4}
    settings = dictionaries(round(400 * refinement), tolerances, {"U": 0.85, turbulence: 0.8})
    return _written(case, tunnel, settings, refinement)


def write_mesh(case: Path, boxes: str, settings: dict) -> Mesh:
    """Start a case with its `dictionaries`, and make the `box_mesh`."""
    for name in ("system", "constant", "0"):
        (case / name).mkdir(parents=True)
    (case / "system/blockMeshDict").write_bytes(
        header("dictionary", "blockMeshDict") + boxes.encode()
    )
    for name, entries in settings.items():
        write_dictionary(case / name, entries)
    find_openfoam().run(["blockMesh"], case, case.name)
    return read_mesh(case / "constant/polyMesh")


def _written(case: Path, tunnel: Tunnel, settings: dict, refinement: float) -> Path:
    outer = np.reshape(list(tunnel.sides), (3, 2))

    def patch_of(box: tuple[int, ...]) -> str:
        for names, axis, index in zip(outer, tunnel.axes, box, strict=True):
            if not 0 <= index < len(axis.cells):
                return names[int(index > 0)]
        return tunnel.walls

    roles = tunnel.sides | {tunnel.walls: "wall"}
    kinds = {name: _PATCH_KINDS.get(role, "patch") for name, role in roles.items()}
    axes = [each.refined(refinement) for each in tunnel.axes]
    mesh = write_mesh(case, box_mesh(axes, tunnel.solids, patch_of, kinds), settings)
    initial = tunnel.profiles(mesh.centres[:, 2])
    for name, (dimensions, _) in _FIELDS.items():
        conditions = {
            patch.name: _condition(tunnel, name, patch.name, mesh.face_centres[patch.faces, 2])
            for patch in mesh.patches
        }
        values = initial.get(name, np.zeros(mesh.cell_count))
        Field.build(name, dimensions, values, conditions).write(case / "0" / name)
    return case


def _condition(tunnel: Tunnel, field: str, patch: str, heights: np.ndarray) -> dict:
    role = tunnel.sides.get(patch, "wall")
    if role in ("wall", "ground"):
        value = {} if field in ("U", "p") else {"value": "uniform 0.1"}
        if (role, field) == ("ground", "nut"):
            return {"type": "nutkAtmRoughWallFunction", "z0": f"uniform {tunnel.roughness}"} | value
        return {"type": _FIELDS[field][1]} | value
    if field == "nut" and role != "symmetryPlane":
        return {"type": "calculated", "value": "uniform 0"}
    if role == "inlet" and field != "p":
        return {"type": "fixedValue", "value": tunnel.profiles(heights)[field]}
    if (role, field) == ("outlet", "p"):
        return {"type": "fixedValue", "value": "uniform 0"}
    if (role, field) == ("outlet", "U") and not tunnel.backflow:
        return {"type": "inletOutlet"} | dict.fromkeys(("inletValue", "value"), "uniform (0 0 0)")
    return {"type": "zeroGradient" if role in ("inlet", "outlet") else role}


def box_mesh(
    axes: Sequence[Axis],
    solids: set[tuple[int, int, int]],
    patch_of: Callable[[tuple[int, ...]], str],
    kinds: dict[str, str],
) -> str:
    """The entries of the blockMeshDict.

    Args:
        patch_of: names the patch that faces a box which is solid, or lies outside the grid.
        kinds: the type of each patch.
    """
    shape = [len(axis.planes) for axis in axes]
    numbers = np.arange(np.prod(shape)).reshape(shape)
    hexes, faces = [], {name: [] for name in kinds}

    def words(values) -> str:
        return f"({' '.join(map(str, values))})"

    for box in product(*(range(count - 1) for count in shape)):
        if box in solids:
            continue
        corners = numbers[tuple(slice(index, index + 2) for index in box)]
        order = corners.transpose(2, 1, 0).ravel()[[0, 1, 3, 2, 4, 5, 7, 6]]
        along = list(zip(axes, box, strict=True))
        cells = [axis.cells[index] for axis, index in along]
        grading = [axis.grading[index] for axis, index in along]
        hexes.append(f"hex {words(order)} {words(cells)} simpleGrading {words(grading)}")
        for axis, end in product(range(3), range(2)):
            face = words(corners.take(end, axis).ravel()[[0, 1, 3, 2]])
            across = list(box)
            across[axis] += 2 * end - 1
            if tuple(across) in solids or not 0 <= across[axis] < shape[axis] - 1:
                faces[patch_of(tuple(across))].append(face)
    patches = [
        f"{name} {{ type {kinds[name]}; faces {words(own)}; }}" for name, own in faces.items()
    ]
    vertices = words(map(words, product(*(axis.planes for axis in axes))))
    return f"vertices {vertices};\nblocks {words(hexes)};\nboundary {words(patches)};\n"


def dictionaries(steps: int, tolerances: dict, relaxation: dict) -> dict[str, dict]:
    """The case's dictionaries, by their paths."""
    return {
        "constant/transportProperties": {"transportModel": "Newtonian", "nu": 1.5e-5},
        "constant/turbulenceProperties": {
            "simulationType": "RAS",
            "RAS": {"RASModel": "kEpsilon", "turbulence": "on"},
        },
        "system/controlDict": {
            "application": "simpleFoam",
            "startFrom": "latestTime",
            "stopAt": "endTime",
            "endTime": steps,
            "deltaT": 1,
            "writeControl": "timeStep",
            "writeInterval": steps,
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
                "p": {
                    "solver": "GAMG",
                    "smoother": "GaussSeidel",
                    "tolerance": 1e-8,
                    "relTol": 0.1,
                },
                _CARRIED: {
                    "solver": "smoothSolver",
                    "smoother": "symGaussSeidel",
                    "tolerance": 1e-8,
                    "relTol": 0.1,
                },
            },
            "SIMPLE": {"consistent": "yes", "residualControl": tolerances},
            "relaxationFactors": {"equations": relaxation},
        },
    }
