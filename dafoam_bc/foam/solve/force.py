"""A body force in the stock solver, with nothing compiled, and the proof that it acts.

openfoam.com has `acousticDampingSource`, which adds rate (URef - U) for a field URef. With a tiny
rate and URef = force / rate, that is the force. openfoam.org has no such source. There a cloud
with no particles keeps the momentum that it reads, and hands it to the fluid in every step.
"""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dafoam_bc.errors import InputError, RunError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.controls import field_reader
from dafoam_bc.foam.io.dictionaries import algorithm_key, word, words, write_dictionary
from dafoam_bc.foam.io.fields import VELOCITY, CellField, Field
from dafoam_bc.foam.solve.freezing import take_one_step
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.foam.solve.relaxation import OWN
from dafoam_bc.mesh.directions import solved_directions
from dafoam_bc.mesh.gradient import gauss_gradient
from dafoam_bc.mesh.nodes import Nodes
from dafoam_bc.mesh.polymesh import Mesh

_NAME = "bodyForce"
_DAMPED_TO = "bodyForceOverRate"
_CLOUD_MOMENTUM = "cloud:UTrans"
_CLOUD_LIBRARY = "liblagrangianParcel.so"
_RATE = 1e-12
"""In units of the top speed over the mesh's width. The drag that it adds is rounding."""
_PROOF_SIZE = 1e8
"""Of the flow's own accelerations across its smallest cell, which then count for nothing."""
_PROOF_ERROR = 0.02
"""A sound solver is exact. This leaves room for a pressure gradient on poor cells."""
_EXACT = 1e-3
_LEAST_EXACT = 0.1
"""A gradient with so small an error counts as exact. So does that in this share of the cells, the
best, on each side."""
_CLOUD = {
    "type": "cloud",
    "solution": {
        "coupled": "true",
        "transient": "no",
        "calcFrequency": 10**9,
        "maxTrackTime": 1,
        "cellValueSourceCorrection": "off",
        "sourceTerms": {"resetOnStartup": "false", "schemes": {"U": "explicit 0"}},
        "interpolationSchemes": dict.fromkeys(("rho", "U", "mu"), "cell"),
        "integrationSchemes": {"U": "Euler"},
    },
    "constantProperties": {"rho0": 1},
    "subModels": {
        "particleForces": {},
        "injectionModels": {},
        **{
            f"{name}Model": "none"
            for name in ("dispersion", "patchInteraction", "stochasticCollision", "surfaceFilm")
        },
    },
}


@dataclass(frozen=True, eq=False)
class BodyForce:
    """How a force enters the members of one case. Its attributes are stored with a prior.

    Attributes:
        force_factors: (cells,), from the force to the field that the solver reads.
        force_entries: the entries to add, by file.
    """

    force_factors: np.ndarray
    force_entries: dict[str, Any]

    @classmethod
    def of(cls, case: Case) -> "BodyForce":
        mesh = case.mesh
        entries: dict[str, Any] = {}
        if case.foam.dialect.force_by_cloud:
            factors = mesh.volumes  # times a density and a time step of 1
            source = {"type": "clouds", "libs": f'("{_CLOUD_LIBRARY}")'}
            file, added = case.as_options({_NAME: source})
            entries[file] = added
            if file in case.foam.dialect.constraint_files:
                # There, a type that is no known model is taken for a constraint. So load it first.
                own = words(case.dictionary("system/controlDict").get("libs", []))
                names = " ".join(f'"{word(each)}"' for each in (*own, _CLOUD_LIBRARY))
                entries["system/controlDict"] = {"libs": f"({names})"}
            entries["constant/physicalProperties"] = {"rho": 1}
            entries["constant/cloudProperties"] = _CLOUD
        else:
            width = float(np.linalg.norm(np.ptp(mesh.points, axis=0)))
            rate = _RATE * float(np.abs(case.values("U")).max() or 1) / width
            factors = np.full(mesh.cell_count, 1 / rate)
            # It acts in full beyond radius2 of the centre, which lies well outside the mesh.
            centre = "({} {} {})".format(*mesh.points.max(axis=0) + 10 * width)
            source = {"type": "acousticDampingSource", "selectionMode": "all", "URef": _DAMPED_TO}
            source |= {"centre": centre, "radius1": repr(width), "radius2": repr(2 * width)}
            source |= {"w": "1", "frequency": repr(rate)}
            file, added = case.as_options({_NAME: source})
            reader = field_reader([_DAMPED_TO])
            entries |= {file: added, "system/controlDict": {"functions": {_NAME: reader}}}
        return cls(factors, entries)

    def enter(self, force: np.ndarray, member: MemberInputs) -> None:
        """Make `force` (cells, 3), in m/s2, act in a member."""
        entries = self.force_entries
        values = force * self.force_factors[:, None]
        if "constant/cloudProperties" in entries:
            member.internal_fields[_CLOUD_MOMENTUM] = CellField("[1 1 -1 0 0 0 0]", values)
        else:
            member.fields[_DAMPED_TO] = CellField(VELOCITY, values)
        for file, added in entries.items():
            member.amend(file, added)


def prove_force(case: Case, frozen_folder: Path, folder: Path) -> int:
    """Raise a RunError unless the solver applies a force in full. Returns its launches.

    In a step that solves no equation, each cell's U moves by D (force - grad p), for some number D
    of its own. With a huge force at right angles to a huge, known grad p, the direction of that
    move gives the size of the force.
    """
    frozen = FrozenCase(frozen_folder, whole=True)
    mesh = case.mesh
    sloped, pushed, along, is_exact = _ridge(mesh)
    start = frozen.read_flow()
    signs = np.ones(mesh.cell_count)
    signs[np.lexsort((along, is_exact))[::2]] = -1  # so that each side's exact cells have both
    depth = np.min(mesh.volumes / (abs(mesh.cell_faces) @ np.linalg.norm(mesh.face_areas, axis=1)))
    size = _PROOF_SIZE * (np.abs(start.U).max() or 1) ** 2 / depth
    inputs = MemberInputs(frozen.baseline_nut)
    BodyForce.of(case).enter(size * np.outer(signs, pushed), inputs)
    start.p[:] -= size * np.abs(along)

    folder = folder / "step"
    folder.mkdir()
    frozen.write_member(folder, inputs, start, OWN, write_every=1, steps=1)
    (folder / "system/fvSolution").unlink()
    write_dictionary(folder / "system/fvSolution", _solving_nothing(case))
    cure = "Remove [stress] from the study, or use another version of OpenFOAM."
    try:
        launches = take_one_step(case, folder)
    except InputError as error:
        raise RunError(f"The solver cannot take a body force. {error} {cure}") from None
    U = Field.read(frozen.time_folders(folder, 1)[0] / "U").internal(mesh.cell_count)
    shutil.rmtree(folder)
    moves = (U - start.U)[is_exact]
    share = _share_applied(moves @ pushed, moves @ sloped, signs[is_exact], along[is_exact])
    if not abs(share - 1) < _PROOF_ERROR:
        raise RunError(
            f"{case.original}: the solver applied {np.nan_to_num(share):.0%} of a body force that "
            f"it was given, so the stress correction would not act as it should. {cure}"
        )
    return launches


class _Ridge(NamedTuple):
    """A pressure that falls to both sides of a plane.

    Attributes:
        sloped, pushed: (3,), the plane's normal, and a solved direction at right angles to that.
        along: (cells,), the signed distance from the plane.
        is_exact: (cells,), where the discrete gradient is the true one, or the nearest to it.
    """

    sloped: np.ndarray
    pushed: np.ndarray
    along: np.ndarray
    is_exact: np.ndarray


def _ridge(mesh: Mesh) -> _Ridge:
    """The one whose gradient is exact in the most cells, along an axis or the mesh's own axes.

    It is not in cells at the plane, beside a boundary that the slope crosses, or of a poor shape.
    """
    axes = solved_directions(mesh)
    offsets = (mesh.centres - mesh.centres.mean(axis=0)) @ axes.T
    principal = np.linalg.eigh(offsets.T @ offsets)[1].T @ axes
    gradient = gauss_gradient(Nodes(mesh))
    found = []
    for frame in (axes, principal):
        for sloped, pushed in zip(frame, np.roll(frame, 1, axis=0), strict=True):
            along = mesh.centres @ sloped - np.median(mesh.centres @ sloped)
            true = np.outer(np.where(along < 0, -1, 1), sloped)
            errors = np.linalg.norm(gradient(np.abs(along)) - true, axis=1)
            sides = [errors[side] for side in (along < 0, along > 0)]
            if all(map(len, sides)):
                limit = max(_EXACT, *(np.quantile(each, _LEAST_EXACT) for each in sides))
                is_exact = errors <= limit
                found.append((limit, -is_exact.sum(), _Ridge(sloped, pushed, along, is_exact)))
    return min(found, key=lambda each: each[:2])[2]


def _share_applied(
    pushed: np.ndarray, slid: np.ndarray, signs: np.ndarray, sides: np.ndarray
) -> float:
    """Solve pushed / slid = (share sign + a) / (side + b), in which a and b are any driving force.

    All four are (cells,), and only the signs of `sides` count. Medians pass over the odd cell in
    which the solver's grad p is another.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = pushed / slid
        up, down = (
            np.median(ratios[here & (signs > 0)]) - np.median(ratios[here & (signs < 0)])
            for here in (sides > 0, sides < 0)
        )
        return float(1 / (1 / up - 1 / down))


def _solving_nothing(case: Case) -> dict[str, Any]:
    """An fvSolution with no momentum predictor, and a tolerance that p meets as it is."""
    solution = OWN.applied(case.dictionary("system/fvSolution"))
    key = algorithm_key(solution)
    solution[key] |= {"momentumPredictor": "no", "consistent": "no"}
    idle = {"solver": "PCG", "preconditioner": "none", "tolerance": 1e30, "relTol": 0}
    solution["solvers"] |= {"p": idle, "pFinal": idle}
    return solution
