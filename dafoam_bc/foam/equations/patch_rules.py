"""What the conditions on U and p of each patch are to `linear_flow`.

A condition that is not known here is *held*: it gets the nearest rule, and the baseline's values.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import bare, is_on
from dafoam_bc.foam.io.functions import UnknownForm, kind_of, value_at
from dafoam_bc.foam.sources.entries import ROTOR, active_sources
from dafoam_bc.foam.sources.frames import Frame
from dafoam_bc.foam.sources.terms import UNREADABLE
from dafoam_bc.linear_flow.boundary import Rule
from dafoam_bc.linear_flow.grid import boundary_patches
from dafoam_bc.mesh.polymesh import Patch

_FIXED_U = (
    "fixedValue uniformFixedValue translatingWallVelocity rotatingWallVelocity movingWallVelocity "
    "MRFnoSlip"
).split()
_GIVEN_U = (
    "noSlip surfaceNormalFixedValue flowRateInletVelocity swirlInletVelocity fixedProfile "
    "swirlFlowRateInletVelocity cylindricalInletVelocity timeVaryingMappedFixedValue"
).split()
_ATMOSPHERE = "atmBoundaryLayerInletVelocity"
_SHARED = {
    "zeroGradient": (Rule.COPIED, None),
    "inletOutlet": (Rule.GIVEN_IN, "inletValue"),
    "outletInlet": (Rule.GIVEN_OUT, "outletValue"),
    "freestream": (Rule.GIVEN_IN, "freestreamValue"),
}
_MIRRORS = ("symmetry", "symmetryPlane")
_FLUX_PRESSURES = ("fixedFluxPressure", "fixedFluxExtrapolatedPressure")
_KNOWN: dict[str, Mapping[str, tuple[Rule, str | None]]] = {
    "U": {
        **_SHARED,
        **dict.fromkeys((*_FIXED_U, *_GIVEN_U), (Rule.GIVEN, "value")),
        **dict.fromkeys(_MIRRORS, (Rule.SYMMETRY, None)),
        _ATMOSPHERE: (Rule.GIVEN_IN, "inletValue"),
        "uniformInletOutlet": (Rule.GIVEN_IN, "inletValue"),
        "slip": (Rule.SLIP, None),
        "wedge": (Rule.WEDGE, None),
        "freestreamVelocity": (Rule.FREESTREAM, "freestreamValue"),
        "pressureInletOutletVelocity": (Rule.NORMAL_IN, None),
    },
    "p": {
        **_SHARED,
        **dict.fromkeys(("fixedValue", "uniformFixedValue"), (Rule.GIVEN, "value")),
        **dict.fromkeys((*_MIRRORS, "slip", "wedge", *_FLUX_PRESSURES), (Rule.COPIED, None)),
        "freestreamPressure": (Rule.FREESTREAM, "freestreamValue"),
        "totalPressure": (Rule.TOTAL, "p0"),
    },
}
"""For each field and type of condition: its rule, and the key of its given values."""
_OTHER_BEHAVIOUR = ("extrapolateProfile", "tangentialVelocity", "externalVelocity", "supersonic")
"""Keys that turn one of the conditions above into another."""
_SLIPS = re.compile(r"(?i)(?<!no)slip|shear")
_GIVES_A_GRADIENT = re.compile(r"(?i)flux|gradient")
_GIVES_A_TOTAL = re.compile(r"(?i)total|fan|entrainment")


class PatchRule(NamedTuple):
    """A field's `rule` on a patch, and its given `values`: a number, (faces,) or (faces, 3).

    Attributes:
        key: of the entry that gives those values, if one does and they are not held.
    """

    rule: Rule
    values: Any = 0.0
    key: str | None = None
    is_held: bool = False


def patch_rule(case: Case, name: str, patch: Patch) -> PatchRule:
    """That of the field `name`, which is "U" or "p"."""
    with suppress(*UNREADABLE):
        return _known_rule(case, name, patch)
    rule, values = _held_velocity(case, patch) if name == "U" else _held_pressure(case, patch)
    return PatchRule(rule, values, is_held=True)


def plain_velocities(case: Case) -> dict[Patch, tuple[str, np.ndarray]]:
    """The openings whose U is given by a known condition: its key, and its values (faces, 3)."""
    openings = [patch for patch in boundary_patches(case.mesh) if not patch.is_wall]
    rules = {patch: patch_rule(case, "U", patch) for patch in openings}
    return {
        patch: (each.key, each.values)
        for patch, each in rules.items()
        if each.key and np.any(each.values)
    }


def fixed_velocity(case: Case, patch: Patch) -> np.ndarray | None:
    """U (faces, 3) on a patch that plainly fixes it, as a wall does. None on any other."""
    field = case.field("U")
    if field.type_on(patch) in _FIXED_U:
        return field.on(patch)
    if field.type_on(patch) != "noSlip":
        return None
    # In a rotating zone such a wall may move, at a speed that is not written.
    rotors = [each for each in active_sources(case) if each.kind == ROTOR]
    velocity = np.zeros((patch.size, 3))
    try:
        for rotor in rotors if case.foam.dialect.zones_turn_walls else ():
            velocity += Frame.read(case, rotor.settings).wall_velocity(case, patch)
    except UNREADABLE:
        return None
    return velocity


def where_given(case: Case, patch: Patch, key: str) -> np.ndarray:
    """The faces, as booleans, on which the velocity that is given under `key` holds."""
    return outward_speeds(case, patch) < 0 if key == "inletValue" else np.ones(patch.size, bool)


def is_sampled(condition: Mapping[str, Any]) -> bool:
    """Whether a condition's function takes its values from elsewhere in the flow."""
    return kind_of(condition, "uniformValue") == "sampled"


def outward_speeds(case: Case, patch: Patch) -> np.ndarray:
    """The solved flow's through each face (faces,), in m/s: by its flux, or else by its cell."""
    mesh = case.mesh
    if case.has("phi") and (fluxes := case.field("phi").on(patch)) is not None:
        return fluxes / np.linalg.norm(mesh.face_areas[patch.faces], axis=1)
    return np.sum(case.values("U")[mesh.owner[patch.faces]] * mesh.normals(patch.faces), axis=1)


def _known_rule(case: Case, name: str, patch: Patch) -> PatchRule:
    field = case.field(name)
    kind = field.type_on(patch)
    entry = field.condition(patch)
    rule, key = _KNOWN[name][kind]
    if any(is_on(entry.get(option)) for option in _OTHER_BEHAVIOUR) or is_sampled(entry):
        raise UnknownForm(kind)
    if key is None or kind == "noSlip":
        return PatchRule(rule)
    if kind == _ATMOSPHERE:
        return PatchRule(rule, _atmospheric_profile(case, patch), key)
    if kind == "uniformInletOutlet":
        return PatchRule(rule, _uniform_inflow(case, patch), key)
    if kind == "surfaceNormalFixedValue" and key not in entry:
        return PatchRule(rule, _normal_velocity(case, patch), key)
    return PatchRule(rule, field.numbers(entry[key], patch.size, f"patch {patch.name}"), key)


def _normal_velocity(case: Case, patch: Patch) -> np.ndarray:
    """That of a `surfaceNormalFixedValue`, for which the solver writes no values."""
    field = case.field("U")
    entry = field.condition(patch)
    speeds = field.numbers(entry["refValue"], patch.size, f"patch {patch.name}")
    if "ramp" in entry and case.has("phi"):
        speeds = outward_speeds(case, patch)
    elif "ramp" in entry:
        speeds = speeds * value_at(entry, "ramp", case.final_time)
    return speeds[:, None] * case.mesh.normals(patch.faces)


def _uniform_inflow(case: Case, patch: Patch) -> np.ndarray:
    """Only faces where the flow enters show the function's value."""
    values = case.field("U").on(patch)
    enters = outward_speeds(case, patch) < 0
    if values is None or not values[enters].any():
        raise UnknownForm("it gives no inflow")
    return np.tile(np.median(values[enters], axis=0), (patch.size, 1))


def _atmospheric_profile(case: Case, patch: Patch) -> np.ndarray:
    """Only faces where the flow enters show it. The others get that of the nearest height."""
    field = case.field("U")
    entry = field.condition(patch)
    values = field.numbers(entry["value"], patch.size, f"patch {patch.name}").copy()
    enters = outward_speeds(case, patch) < 0
    if enters.all() or not enters.any():
        return values
    heights = case.mesh.face_centres[patch.faces] @ bare(entry["zDir"])
    order = np.argsort(heights[enters])
    for component in values.T:
        known = heights[enters][order], component[enters][order]
        component[~enters] = np.interp(heights[~enters], *known)
    return values


def _held_velocity(case: Case, patch: Patch) -> tuple[Rule, Any]:
    field = case.field("U")
    if patch_rule(case, "p", patch).rule != Rule.COPIED:  # the pressure draws the flow through
        return Rule.NORMAL_IN, 0.0
    if _SLIPS.search(field.type_on(patch)):
        return Rule.SLIP, 0.0
    if "gradient" in field.condition(patch):
        return Rule.COPIED, 0.0
    values = field.on(patch)
    if values is None:
        values = outward_speeds(case, patch)[:, None] * case.mesh.normals(patch.faces)
    return Rule.GIVEN, values


def _held_pressure(case: Case, patch: Patch) -> tuple[Rule, Any]:
    field = case.field("p")
    kind = field.type_on(patch)
    values = field.on(patch)
    if values is None or "gradient" in field.condition(patch) or _GIVES_A_GRADIENT.search(kind):
        return Rule.COPIED, 0.0
    if _GIVES_A_TOTAL.search(kind):
        return Rule.TOTAL, values + np.minimum(outward_speeds(case, patch), 0) ** 2 / 2
    return Rule.GIVEN, values
