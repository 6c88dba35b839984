"""A case as the `Equations` of `linear_flow`, or the reasons why it cannot be written as them.

Only what is known here is accepted: nothing is linearised as if it were absent.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import frozen_nut
from dafoam_bc.foam.case.schemes import read_schemes
from dafoam_bc.foam.case.sources import Sources
from dafoam_bc.foam.io.dictionaries import algorithm_key
from dafoam_bc.foam.io.fields import is_constraint_type
from dafoam_bc.linear_flow.boundary import Boundary, Rule
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.grid import Grid, boundary_patches
from dafoam_bc.linear_flow.memory import Size
from dafoam_bc.mesh.directions import dropped_directions
from dafoam_bc.mesh.locating import Locator
from dafoam_bc.mesh.polymesh import Patch

_GIVEN_U = (
    "noSlip fixedValue uniformFixedValue translatingWallVelocity rotatingWallVelocity "
    "movingWallVelocity surfaceNormalFixedValue flowRateInletVelocity swirlInletVelocity "
    "swirlFlowRateInletVelocity cylindricalInletVelocity atmBoundaryLayerInletVelocity "
    "fixedProfile timeVaryingMappedFixedValue"
).split()
_SHARED = {
    "zeroGradient": (Rule.COPIED, None),
    "inletOutlet": (Rule.GIVEN_IN, "inletValue"),
    "outletInlet": (Rule.GIVEN_OUT, "outletValue"),
    "freestream": (Rule.GIVEN_IN, "freestreamValue"),
}
_CONDITIONS: dict[str, Mapping[str, tuple[Rule, str | None]]] = {
    "U": {
        **_SHARED,
        **dict.fromkeys(_GIVEN_U, (Rule.GIVEN, "value")),
        **dict.fromkeys(("symmetry", "symmetryPlane"), (Rule.SYMMETRY, None)),
        "slip": (Rule.SLIP, None),
        "wedge": (Rule.WEDGE, None),
        "freestreamVelocity": (Rule.FREESTREAM, "freestreamValue"),
        "pressureInletOutletVelocity": (Rule.NORMAL_IN, None),
    },
    "p": {
        **_SHARED,
        **dict.fromkeys(("fixedValue", "uniformFixedValue"), (Rule.GIVEN, "value")),
        **dict.fromkeys(
            ("symmetry", "symmetryPlane", "slip", "wedge", "fixedFluxPressure"), (Rule.COPIED, None)
        ),
        "freestreamPressure": (Rule.FREESTREAM, "freestreamValue"),
        "totalPressure": (Rule.TOTAL, "p0"),
    },
}
"""For each field and type of condition: its rule, and the key of its given values."""
_PERIODIC = ("cyclic", "cyclicAMI")
_UNKNOWN_OPTIONS = ("extrapolateProfile", "tangentialVelocity", "supersonic", "profile")
"""Keys that turn one of the conditions above into another."""


def read_equations(case: Case, inflow: Collection[str] = ()) -> Equations:
    """Raise an InputError with a fault for each thing in the case that cannot be linearised.

    `inflow` names the patches whose velocity is unknown.
    """
    faults, grid = Faults(), Grid.of(case.mesh)
    with faults.gather():
        viscosity = case.constant_viscosity("the linearisation")
    boundary, sources = _boundary(case, grid, faults), Sources(case, grid, faults)
    faults.raise_any()
    patches = boundary_patches(case.mesh)
    for rotor in sources.rotors:
        carried = rotor.carried_faces(grid)
        boundary.U[carried] = rotor.velocity(grid)[grid.boundary][carried]
    return Equations(
        grid=grid,
        boundary=boundary,
        viscosity=viscosity,
        schemes=read_schemes(case),
        rotors=tuple(sources.rotors),
        porous=tuple(sources.porous),
        drives=tuple(sources.drives),
        reference=_reference_cell(case) if (boundary.p_rule == Rule.COPIED).all() else None,
        is_D_held=Size.of(case.mesh).is_large_3d,
        inflow_faces=np.repeat(
            [patch.name in inflow for patch in patches], [patch.size for patch in patches]
        ),
    )


def given_velocities(case: Case) -> dict[Patch, tuple[str, np.ndarray]]:
    """The patches, other than walls, where the case gives U: the key, and its values (faces, 3)."""
    found = {}
    for patch in (each for each in boundary_patches(case.mesh) if not each.is_wall):
        kind = _type(case, "U", patch)
        with suppress(InputError):  # a condition that depends on the flow, for all we know
            rule, values = _condition(case, "U", patch)
            if np.any(values):
                found[patch] = (
                    "value" if rule == Rule.GIVEN else str(_CONDITIONS["U"][kind][1]),
                    values,
                )
    return found


def _boundary(case: Case, grid: Grid, faults: Faults) -> Boundary:
    count, start = len(grid.owner[grid.boundary]), 0
    rules = {name: np.full(count, Rule.COPIED) for name in _CONDITIONS}
    values = {"U": np.zeros((count, 3)), "p": np.zeros(count), "nut": np.full(count, np.nan)}
    for patch in boundary_patches(case.mesh):
        faces, start = slice(start, start + patch.size), start + patch.size
        for name in _CONDITIONS:
            with faults.gather():
                rules[name][faces], values[name][faces] = _condition(case, name, patch)
        if (nut := frozen_nut(case, patch)) is not None:
            values["nut"][faces] = nut
    for patch in (each for each in case.mesh.patches if each.pairing):
        for name in _CONDITIONS:
            if (kind := _type(case, name, patch)) not in _PERIODIC:
                faults.append(_refusal(case, name, patch, kind))
    for patch in case.mesh.patches:
        if patch.kind.startswith("nonConformal"):  # whose faces are made only in the solver
            faults.append(_refusal(case, "U", patch, patch.kind))
    middle = dropped_directions(case.mesh, ("wedge",)).sum(axis=0)
    return Boundary(
        U_rule=rules["U"],
        p_rule=rules["p"],
        U=values["U"] @ grid.axes.T,
        p=values["p"],
        nut=values["nut"],
        middle=grid.axes @ middle,
    )


def _type(case: Case, name: str, patch: Patch) -> str:
    unstated = patch.kind if is_constraint_type(patch) else "no"
    return str(case.field(name).condition(patch).get("type", unstated))


def _refusal(case: Case, name: str, patch: Patch, what: str) -> str:
    return (
        f"{case.field(name).path}: the condition {what} on the patch {patch.name} cannot be "
        "linearised."
    )


def _condition(case: Case, name: str, patch: Patch) -> tuple[Rule, Any]:
    """The rule of the field `name` on a patch, and its given values there."""
    field, kind = case.field(name), _type(case, name, patch)
    entry = field.condition(patch)
    if kind not in _CONDITIONS[name]:
        raise InputError(_refusal(case, name, patch, kind))
    for option in _UNKNOWN_OPTIONS:
        if entry.get(option, False) is not False and kind != "fixedProfile":
            raise InputError(_refusal(case, name, patch, f"{kind} with {option}"))
    rule, key = _CONDITIONS[name][kind]
    if key is None or kind == "noSlip":
        return rule, 0.0
    if key in entry:
        return rule, field.numbers(entry[key], patch.size, f"patch {patch.name}")
    if kind == "surfaceNormalFixedValue":  # the solver writes no values for it
        speeds = field.numbers(entry.get("refValue"), patch.size, f"patch {patch.name}")
        return rule, speeds[:, None] * case.mesh.normals(patch.faces)
    raise InputError(_refusal(case, name, patch, f"{kind} with no {key}"))


def _reference_cell(case: Case) -> int:
    solution = case.dictionary("system/fvSolution")
    algorithm = solution.get(algorithm_key(solution), {})
    if "pRefCell" in algorithm or "pRefPoint" not in algorithm:
        return int(algorithm.get("pRefCell", 0))
    locator = Locator(case.mesh)
    return max(int(locator.cells(locator.flattened(np.array([algorithm["pRefPoint"]])))[0]), 0)
