"""A case as the `Equations` of `linear_flow`, or the reasons why it cannot be written as them.

Whatever is not known here is held at its baseline effect, and named in `Equations.held`.
"""

from collections.abc import Collection

import numpy as np

from dafoam_bc.errors import Faults
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import frozen_nut
from dafoam_bc.foam.equations.jumps import read_jumps
from dafoam_bc.foam.equations.patch_rules import patch_rule
from dafoam_bc.foam.equations.recycling import read_recycling
from dafoam_bc.foam.equations.schemes import read_schemes
from dafoam_bc.foam.io.dictionaries import algorithm_key, bare
from dafoam_bc.foam.sources.terms import SourceTerms
from dafoam_bc.linear_flow.boundary import Boundary, Rule
from dafoam_bc.linear_flow.equations import Equations
from dafoam_bc.linear_flow.grid import Grid, boundary_patches
from dafoam_bc.linear_flow.memory import Size
from dafoam_bc.mesh.directions import wedge_normal
from dafoam_bc.mesh.locating import Locator
from dafoam_bc.mesh.polymesh import Patch

_FIELDS = ("U", "p")
_PERIODIC = ("cyclic", "cyclicAMI", "cyclicSlip")


def read_equations(case: Case, inflow: Collection[str] = ()) -> Equations:
    """Raise an InputError with a fault for each thing that can be neither linearised nor held.

    `inflow` names the patches whose velocity is unknown.
    """
    faults = Faults()
    grid = Grid.of(case.mesh)
    viscosity = _viscosity(case, faults)
    sources = SourceTerms(case, grid, viscosity, faults)
    for patch in case.mesh.patches:
        if patch.kind.startswith("nonConformal"):  # whose faces are made only in the solver
            faults.append(
                f"{case.field('U').path}: {_about('U', patch, patch.kind)} cannot be linearised."
            )
    faults.raise_any()
    boundary, held = _boundary(case, grid)
    if case.viscosity_law:
        held.append(f"the viscosity ({case.viscosity_law})")
    for rotor in sources.rotors:
        carried = rotor.carried_faces(grid)
        boundary.U[carried] = rotor.velocity(grid)[grid.boundary][carried]
    patches = boundary_patches(case.mesh)
    return Equations(
        grid=grid,
        boundary=boundary,
        viscosity=viscosity,
        schemes=read_schemes(case),
        rotors=tuple(sources.rotors),
        porous=tuple(sources.porous),
        drives=tuple(sources.drives),
        jumps=read_jumps(case, grid),
        recycling=read_recycling(case),
        reference=_reference_cell(case) if (boundary.p_rule == Rule.COPIED).all() else None,
        is_D_held=Size.of(case.mesh).is_large_3d,
        inflow_faces=np.repeat(
            [patch.name in inflow for patch in patches], [patch.size for patch in patches]
        ),
        held=(*sources.held, *held),
        held_cells=np.flatnonzero(sources.is_held),
    )


def _viscosity(case: Case, faults: Faults) -> float | np.ndarray:
    """The laminar one, in m2/s: a number or, if the fluid is not Newtonian, (cells,)."""
    if not case.viscosity_law:
        with faults.gather():
            return case.viscosity
    elif case.has("nu"):
        return case.values("nu")
    else:
        faults.append(
            f"{case.original / case.time.name} has no field nu, which the linearisation needs "
            f"for a {case.viscosity_law} fluid. The solver writes one: run it for another step."
        )
    return 0.0


def _boundary(case: Case, grid: Grid) -> tuple[Boundary, list[str]]:
    """The conditions, and those of them that are held, in words."""
    count = len(grid.owner[grid.boundary])
    rules = {name: np.full(count, Rule.COPIED) for name in _FIELDS}
    values = {"U": np.zeros((count, 3)), "p": np.zeros(count), "nut": np.full(count, np.nan)}
    held = []
    start = 0
    for patch in boundary_patches(case.mesh):
        faces = slice(start, start + patch.size)
        start = faces.stop
        for name in _FIELDS:
            found = patch_rule(case, name, patch)
            rules[name][faces] = found.rule
            values[name][faces] = found.values
            if found.is_held:
                held.append(_about(name, patch, case.field(name).type_on(patch)))
        if (nut := frozen_nut(case, patch)) is not None:
            values["nut"][faces] = nut
    for patch in (each for each in case.mesh.patches if each.pairing):
        for name in _FIELDS:
            if (kind := case.field(name).type_on(patch)) not in _PERIODIC:
                held.append(_about(name, patch, kind))
    middle = wedge_normal(case.mesh)
    boundary = Boundary(
        U_rule=rules["U"],
        p_rule=rules["p"],
        U=values["U"] @ grid.axes.T,
        p=values["p"],
        nut=values["nut"],
        middle=grid.axes @ middle,
    )
    return boundary, held


def _about(name: str, patch: Patch, kind: str) -> str:
    return f"{name} on the patch {patch.name} ({kind})"


def _reference_cell(case: Case) -> int:
    solution = case.dictionary("system/fvSolution")
    algorithm = solution.get(algorithm_key(solution), {})
    if "pRefCell" in algorithm or "pRefPoint" not in algorithm:
        return int(algorithm.get("pRefCell", 0))
    locator = Locator(case.mesh)
    return max(int(locator.cells(locator.flattened(bare(algorithm["pRefPoint"])[None]))[0]), 0)
