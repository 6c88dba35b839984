"""What the conditions on a case's patches mean, and what they imply for log(nut / baseline)."""

import re
from dataclasses import dataclass

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.staging import TURBULENCE_FIELDS
from dafoam_bc.foam.io.fields import is_constraint_type
from dafoam_bc.linear_flow.grid import boundary_patches
from dafoam_bc.mesh.polymesh import COUPLED, DROPPED, Patch

FIXED = "fixed"
ZERO_GRADIENT = "zero-gradient"
BOTH = "fixed-and-zero-gradient"
FREE = "free"
PERIODIC = "periodic"
DROPPED_DIRECTION = "dropped"

_BY_CONDITION = {
    FIXED: (
        "fixedValue uniformFixedValue codedFixedValue exprFixedValue timeVaryingMappedFixedValue "
        "turbulentIntensityKineticEnergyInlet turbulentMixingLengthDissipationRateInlet "
        "turbulentMixingLengthFrequencyInlet atmBoundaryLayerInletK atmBoundaryLayerInletEpsilon "
        "atmBoundaryLayerInletOmega mapped mappedField mappedFixedValue fixedProfile outletInlet "
        "turbulentInlet"
    ).split(),
    ZERO_GRADIENT: (
        "zeroGradient slip symmetry symmetryPlane inletOutlet uniformInletOutlet advective"
    ).split(),
    BOTH: ["freestream"],
}


@dataclass(frozen=True)
class PatchConstraint:
    """A patch's constraint, where it came from in words, and whether that was a guess."""

    constraint: str
    source: str
    assumed: bool = False


def implied_constraint(case: Case, patch: Patch) -> PatchConstraint:
    """Work out a patch's constraint from its type, or else from the fields' conditions on it."""
    by_type = f"patch type {patch.kind}"
    if patch.kind in COUPLED:
        return PatchConstraint(PERIODIC, by_type)
    if patch.kind in DROPPED:
        return PatchConstraint(DROPPED_DIRECTION, by_type)
    if patch.is_symmetry:
        return PatchConstraint(ZERO_GRADIENT, by_type)
    if slips(case, patch):
        return PatchConstraint(ZERO_GRADIENT, "U is slip")
    if patch.is_wall:
        return PatchConstraint(FIXED, by_type)

    # A case may carry fields that its model never reads, so the model's own come first.
    own = ("nuTilda",) if "SpalartAllmaras" in case.model else TURBULENCE_FIELDS[1:]
    unknown = None
    for name in filter(case.has, ("nut", *own)):
        entry = case.field(name).condition(patch)
        condition = case.field(name).type_on(patch) or "calculated"
        source = f"{name} is {condition}"
        if condition == "fixedGradient":
            number = case.field(name).numbers(entry.get("gradient", 0), patch.size, patch.name)
            return PatchConstraint(BOTH if np.any(number) else ZERO_GRADIENT, source)
        for constraint, conditions in _BY_CONDITION.items():
            if condition in conditions:
                return PatchConstraint(constraint, source)
        if condition != "calculated":
            unknown = unknown or source

    velocity = case.field("U").on(patch)
    enters = velocity is not None and np.vdot(velocity, case.mesh.face_areas[patch.faces]) < 0
    source = (
        f"{unknown or 'nut is calculated'}, and the flow {'enters' if enters else 'does not enter'}"
    )
    return PatchConstraint(FIXED if enters else ZERO_GRADIENT, source, assumed=True)


def slips(case: Case, patch: Patch) -> bool:
    """Whether U's condition lets the fluid slide along a patch, with no friction."""
    return case.field("U").type_on(patch) == "slip"


def is_solid(case: Case, patch: Patch) -> bool:
    """Whether a patch is a wall, by its type or by U's condition on it."""
    return patch.is_wall or case.field("U").type_on(patch) in ("slip", "noSlip")


def fixes_pressure(case: Case, patch: Patch) -> bool:
    return case.field("p").type_on(patch) in ("fixedValue", "uniformFixedValue")


def is_rough(case: Case, patch: Patch) -> bool:
    """Whether nut's wall function there is one for a rough wall, or for the ground."""
    return bool(re.search("(?i)rough|atm", case.field("nut").type_on(patch)))


def mirrors_and_walls(case: Case) -> tuple[list[Patch], list[Patch]]:
    """The patches that the fluid slips along, and the walls that it sticks to."""
    patches = boundary_patches(case.mesh)
    mirrors = [patch for patch in patches if patch.is_symmetry or slips(case, patch)]
    return mirrors, [patch for patch in patches if patch.is_wall and patch not in mirrors]


def frozen_nut(case: Case, patch: Patch) -> np.ndarray | None:
    """The baseline's nut on a patch, if every member keeps it; None if it follows the cells."""
    follows = implied_constraint(case, patch).constraint == ZERO_GRADIENT and not patch.is_wall
    return None if follows or is_constraint_type(patch) else case.field("nut").on(patch)
