"""Which patches have an inflow that can be inferred, through which key; and why the others cannot.

A condition is one of three kinds:

- It gives a profile, whatever the flow does. A member gets that profile, scaled and turned.
- It gives a *total*, a flow rate or a mean, and takes its profile from the flow. A member keeps the
  condition, with another total.
- It takes all from the flow or the pressure. Its inflow is then a result, with nothing to infer.
"""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.patch_rules import (
    is_sampled,
    outward_speeds,
    patch_rule,
    plain_velocities,
)
from dafoam_bc.foam.io.dictionaries import bare, is_on
from dafoam_bc.foam.sources.entries import active_sources, driven_velocities
from dafoam_bc.linear_flow.boundary import Rule
from dafoam_bc.linear_flow.grid import boundary_patches
from dafoam_bc.mesh.polymesh import Patch

Given = dict[Patch, tuple[str, np.ndarray]]
"""For each patch: the key that sets its velocity, and that velocity (faces, 3) in the baseline."""

_FLOW_RATE = "volumetricFlowRate"
_OTHER_RATES = ("massFlowRate", "meanVelocity")
TOTALS = (_FLOW_RATE, "average", "meanValue")
WITHOUT_ANGLE = (*TOTALS, "normalVelocity")
"""The keys of conditions that choose their own direction."""
_KEYS = {
    "flowRateInletVelocity": _FLOW_RATE,  # with extrapolateProfile; else it has a known rule
    "flowRateOutletVelocity": _FLOW_RATE,
    "fixedMean": "meanValue",
    "fixedNormalInletOutletVelocity": "normalVelocity",
    "turbulentInlet": "referenceField",
    "uniformNormalFixedValue": "value",
    "interstitialInletVelocity": "value",
    "scaledFixedValue": "value",
}
_OBSTACLES = {
    r"(?i)mapped|matched|sampled": "takes its velocity from elsewhere in the flow",
    r"PIDControl": "steers its velocity to reach a drop in pressure",
    r"DFSEM|DigitalFilter": "makes a new random inflow in every step",
    r"(?i)pressure|fluxCorrected": "takes its velocity from the flux, which the pressure sets",
}
"""For types of condition, what keeps them from being inferred."""
_LEAST_SHARE = 0.05
"""Of all that enters. A patch that takes in less, as an outlet with backflow may, is no inlet."""


def inferable(case: Case) -> Given:
    """All the patches whose velocity can be inferred.

    Outlets that draw a given flow, and walls that blow, count only if nothing else sets the flow.
    """
    known = plain_velocities(case)
    if not case.has("p"):  # as a truth may not
        return known
    others = {
        patch: found
        for patch in boundary_patches(case.mesh)
        if patch not in known and isinstance(found := _reading(case, patch), tuple)
    }
    inlets = {p: each for p, each in others.items() if not p.is_wall and _inflow(case, p) > 0}
    return known | inlets if known or inlets or any(driven_velocities(case)) else others


def given_velocities(case: Case) -> Given:
    """Those that are inferred unless a study names its own: the plain ones, or else all."""
    known = plain_velocities(case)
    return known if known or any(driven_velocities(case)) else inferable(case)


def total(case: Case, patch: Patch, key: str, velocities: np.ndarray) -> np.ndarray:
    """The baseline's value for one of the `TOTALS`: a number in m3/s, or (3,) in m/s."""
    if key == "average":
        return bare(case.field("U").condition(patch)[key])
    areas = case.mesh.face_areas[patch.faces]
    if key == _FLOW_RATE:
        return np.abs(np.sum(velocities * areas))
    return np.average(velocities, axis=0, weights=np.linalg.norm(areas, axis=1))


def total_entries(key: str, value: np.ndarray) -> dict[str, Any]:
    """The changes to a condition that give it this total, in place of one in any other form."""
    if key == _FLOW_RATE:
        return {**dict.fromkeys(_OTHER_RATES), key: f"constant {float(value)!r}"}
    vector = "({} {} {})".format(*value)
    return {key: vector if key == "average" else f"constant {vector}"}


def obstacles(case: Case) -> dict[str, str]:
    """By its name, why an inlet cannot be inferred, in a sentence."""
    inflows = {patch: _inflow(case, patch) for patch in boundary_patches(case.mesh)}
    least = _LEAST_SHARE * sum(max(each, 0) for each in inflows.values())
    possible = inferable(case)
    if possible and all(inflows[patch] < 0 for patch in possible):  # outlets set the flow
        return {}
    return {
        patch.name: f"The inflow through {_named(case, patch)} cannot be inferred: it {cause}."
        for patch, inflow in inflows.items()
        if inflow > least and patch not in possible and not patch.is_wall
        if isinstance(cause := _reading(case, patch), str)
    }


def caveats(case: Case) -> list[str]:
    """A sentence for each inlet that is inferred as a profile, though its condition is unknown."""
    return [
        f"The inflow through {_named(case, patch)} is inferred as the profile that it has in the "
        "solved flow. If that condition follows the flow, leave the patch out of [inflow]."
        for patch, (key, _) in inferable(case).items()
        if key == "value" and patch_rule(case, "U", patch).is_held
        if case.field("U").type_on(patch) not in _KEYS
    ]


def why_none(case: Case) -> str:
    """What sets the flow of a case that has neither an inferable inlet nor a plain Ubar."""
    if causes := obstacles(case):
        return " ".join(causes.values())
    sources = [f"{each.name} ({each.kind})" for each in active_sources(case) if each.acts_on_flow]
    if sources:
        return f"No patch gives a velocity, and no constant Ubar is in {' or '.join(sources)}."
    return "No patch gives a velocity into the flow, and no source drives it to a Ubar."


def _reading(case: Case, patch: Patch) -> tuple[str, np.ndarray] | str:
    """The key and the velocities that send a flow through a patch, or else why there are none."""
    field = case.field("U")
    entry = field.condition(patch)
    kind = "sampled" if is_sampled(entry) else field.type_on(patch)
    found = patch_rule(case, "U", patch)
    has_average = kind.startswith("mapped") and is_on(entry.get("setAverage", "average" in entry))
    key = "average" if has_average else _KEYS.get(kind)
    if key is None and found.rule != Rule.GIVEN:
        if patch_rule(case, "p", patch).rule == Rule.COPIED:
            return "gives no velocity, and takes that of the flow beside it"
        drive = case.field("p").type_on(patch)
        return f"is drawn by the pressure ({drive}), so its speed is a result of each solve"
    for pattern, cause in _OBSTACLES.items() if key is None else ():
        if re.search(pattern, kind):
            return cause
    if "valueFraction" in entry and not _is_all_given(case, patch):
        return "blends a given velocity with that of the flow beside it"
    if key == "referenceField":
        velocities = field.numbers(entry[key], patch.size, f"patch {patch.name}")
    elif found.rule == Rule.GIVEN:
        velocities = np.broadcast_to(found.values, (patch.size, 3))
    elif (written := field.on(patch)) is not None:
        velocities = written
    else:
        return "has no values in the solved flow"
    areas = case.mesh.face_areas[patch.faces]
    most = np.linalg.norm(velocities, axis=1) @ np.linalg.norm(areas, axis=1)
    if not abs(np.sum(velocities * areas)) > _LEAST_SHARE * most:
        return "gives a velocity along the patch, and none through it"
    return key or "value", velocities


def _is_all_given(case: Case, patch: Patch) -> bool:
    """Whether a mixed condition has its given value on every face."""
    field = case.field("U")
    with suppress(InputError):
        shares = field.numbers(field.condition(patch)["valueFraction"], patch.size, patch.name)
        return shares.ndim == 1 and bool((shares == 1).all())
    return False


def _inflow(case: Case, patch: Patch) -> float:
    """The net flow into the mesh, in m3/s."""
    sizes = np.linalg.norm(case.mesh.face_areas[patch.faces], axis=1)
    return -float(outward_speeds(case, patch) @ sizes)


def _named(case: Case, patch: Patch) -> str:
    return f"the patch {patch.name} ({case.field('U').type_on(patch)})"
