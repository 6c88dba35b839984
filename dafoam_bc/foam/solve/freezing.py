"""Turning a solved case into one where the stock solver leaves `nut` alone.

`turbulence off` is not enough, because the model still recomputes `nut` once at start-up. So the
model becomes kOmega, whose formula is k / omega, with `omega` = 1 and `k` = the wanted `nut`.
"""

import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.errors import InputError, RunError
from dafoam_bc.foam.case import staging
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import ZERO_GRADIENT, implied_constraint
from dafoam_bc.foam.io.dictionaries import render, write_dictionary
from dafoam_bc.foam.io.fields import Field, is_constraint_type, plain_conditions
from dafoam_bc.foam.io.lists import existing, read_bytes
from dafoam_bc.foam.solve.relaxation import OWN, RECIPES, output_controls

VISCOSITY = "[0 2 -1 0 0 0 0]"
FLOW_FIELDS = ("U", "p", "phi")
_SOURCE_FILES = ("constant/fvOptions", "system/fvOptions", "constant/fvModels")
_ATTEMPTS = 4


def recipe_file(folder: Path, name: str) -> Path:
    return folder / "recipes" / str(list(RECIPES).index(name)) / "fvSolution"


def freeze(case: Case, folder: Path, ranks: int = 1) -> int:
    """Write the template that members are made from. Returns the solver's launches."""
    foam, mesh = case.foam, case.mesh
    for name in ("constant", "system"):
        shutil.copytree(case.folder / name, folder / name)
    write_dictionary(
        folder / "constant" / foam.dialect.turbulence_file,
        {
            "simulationType": "RAS",
            "RAS": {
                foam.dialect.model_key: "kOmega",
                "turbulence": "off",
                "kMin": 0,  # or else cells where nut is zero get their neighbours' mean
                "nutMaxCoeff": 1e30,  # openfoam.org caps nut at this many times nu
            },
        },
    )
    solution = case.dictionary("system/fvSolution")
    for name, recipe in RECIPES.items():
        recipe_file(folder, name).parent.mkdir(parents=True)
        write_dictionary(recipe_file(folder, name), recipe.applied(solution))
    shutil.copyfile(recipe_file(folder, OWN.name), folder / "system/fvSolution")

    # Members start at the baseline's time, so that ramped conditions are fully up.
    start = math.ceil(staging.time_of(case.time))
    control = case.dictionary("system/controlDict") | output_controls(1) | {"deltaT": 1}
    (folder / "recipes/controlDict").write_text(render(control))
    write_dictionary(folder / "system/controlDict", control | {"endTime": start + 1})
    foam.run(
        ["foamFormatConvert", "-constant"], folder, case.original
    )  # a binary mesh loads faster

    first = folder / str(start)
    first.mkdir()
    inputs = _inputs_of_sources(case)
    for name in (*filter(case.has, FLOW_FIELDS), *inputs):
        (first / name).write_bytes(read_bytes(case.time / name))
    for path in case.time.glob("uniform/*Properties"):
        (first / "uniform").mkdir(exist_ok=True)
        shutil.copyfile(path, first / "uniform" / path.name)
    nut, plain = case.values("nut"), plain_conditions(mesh.patches)
    Field.build("nut", VISCOSITY, nut, _nut_conditions(case)).write(first / "nut")
    Field.build("k", "[0 2 -2 0 0 0 0]", nut, plain).write(first / "k")
    Field.build("omega", "[0 0 -1 0 0 0 0]", np.ones_like(nut), plain).write(first / "omega")

    # One step has the solver rewrite U, p and phi patch by patch, whatever form they came in.
    launches = _take_one_step(case, folder)
    second = folder / str(start + 1)
    verify_frozen(Field.read(second / "nut").internal(len(nut)), nut, case.original)
    for name in ("nut", "k", "omega", *inputs):
        (first / name).replace(second / name)
    shutil.rmtree(first)
    for path in second.glob("uniform/*"):
        if not path.name.endswith("Properties"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    if ranks > 1:
        _decompose(case, folder, ranks)
    return launches


def verify_frozen(used: np.ndarray, wanted: np.ndarray, origin: object) -> None:
    if not np.allclose(used, wanted, rtol=1e-6, atol=0):
        raise RunError(
            f"{origin}: the solver did not keep `nut` as it was given. Remove any fvOptions or "
            "fvConstraints entry that acts on nut, k or omega; if there is none, this version of "
            "OpenFOAM cannot be used."
        )


def patience(cells: int) -> float:
    """Seconds in which any sound solver gets through its start-up and one step."""
    return 60 + cells / 500


def _take_one_step(case: Case, folder: Path) -> int:
    seconds = patience(case.mesh.cell_count)
    for launches in range(1, _ATTEMPTS):
        try:
            case.foam.run(case.foam.dialect.solver, folder, case.original, seconds)
            return launches
        except (InputError, RunError):
            continue  # a machine's hiccup should not be blamed on the case
    case.foam.run(case.foam.dialect.solver, folder, case.original, seconds)
    return _ATTEMPTS


def _nut_conditions(case: Case) -> dict[str, dict[str, Any]]:
    """Wall functions and `calculated` would see the made-up k, so the baseline's values stay."""
    conditions = plain_conditions(case.mesh.patches)
    for patch in case.mesh.patches:
        values = case.field("nut").on(patch)
        follows = implied_constraint(case, patch).constraint == ZERO_GRADIENT and not patch.is_wall
        if values is not None and not is_constraint_type(patch) and not follows:
            conditions[patch.name] = {"type": "fixedValue", "value": values}
    return conditions


def _inputs_of_sources(case: Case) -> list[str]:
    """Other fields, which a momentum source might read."""
    if not any(existing(case.folder / name) for name in _SOURCE_FILES):
        return []
    results = (*FLOW_FIELDS, *staging.TURBULENCE_FIELDS, "nut", "wallShearStress", "yPlus")
    names = [
        path.name.removesuffix(".gz") for path in sorted(case.time.iterdir()) if path.is_file()
    ]
    return [name for name in names if name not in results and not name.endswith("Mean")]


def _decompose(case: Case, folder: Path, ranks: int) -> None:
    """Cut into slabs along the longest side: `simple` needs no library and is repeatable."""
    slabs = [1, 1, 1]
    slabs[int(np.argmax(np.ptp(case.mesh.centres, axis=0)))] = ranks
    own = "system/decomposeParDict"
    entries = case.dictionary(own) if existing(case.folder / own) else {}
    if entries.get("numberOfSubdomains") != ranks:
        coefficients = {"n": slabs, "delta": 0.001}
        entries = {"numberOfSubdomains": ranks, "method": "simple", "simpleCoeffs": coefficients}
    write_dictionary(folder / own, entries)
    case.foam.run(["decomposePar", "-latestTime"], folder, case.original)
