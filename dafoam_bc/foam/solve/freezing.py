"""Turning a solved case into one where the stock solver leaves `nut` alone.

`turbulence off` is not enough, because the model still recomputes `nut` once at start-up. So the
model becomes kOmega, whose formula is k / omega, with `omega` = 1 and `k` = the wanted `nut`.
"""

import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.errors import InputError, RunError, Stopped
from dafoam_bc.foam.case import staging
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import frozen_nut
from dafoam_bc.foam.io.dictionaries import amend, render, write_dictionary
from dafoam_bc.foam.io.fields import VISCOSITY, Field, plain_conditions
from dafoam_bc.foam.io.lists import existing, read_bytes
from dafoam_bc.foam.solve.relaxation import OWN, RELAXATIONS, Relaxation
from dafoam_bc.foam.sources.entries import Source, active_sources

FLOW_FIELDS = ("U", "p", "phi")
MEMBER_CONTROLS = "recipes/controlDict"
"""In the frozen case: the entries of a member's controlDict, but for when it writes and ends."""
NAMED_FILES = "recipes/namedFiles"
"""Likewise: a line for each of its `staging.named_files`."""
_LAUNCHES = 4
"""For the one step below: a machine's hiccup should not be blamed on the case."""
_START_UP_SECONDS = 60
_CELLS_A_SECOND = 500
"""Both far slower than is usual, for busy nodes and shared disks."""


def solution_file(frozen: Path, relaxation: Relaxation) -> Path:
    """Where the frozen case keeps the fvSolution with this relaxation."""
    return frozen / "recipes" / str(list(RELAXATIONS).index(relaxation.name)) / "fvSolution"


def freeze(case: Case, folder: Path, ranks: int = 1) -> int:
    """Write the frozen case, which members are made from, split for `ranks` if there are several.

    Returns how often the solver was launched.
    """
    # Members start at the baseline's time, so that ramped conditions are fully up.
    start = math.ceil(staging.time_of(case.time))
    first = folder / str(start)
    second = folder / str(start + 1)
    _write_settings(case, folder, start + 1)
    kept = _write_fields(case, first)
    named = staging.named_files(case.original)
    (folder / NAMED_FILES).write_text("\n".join(named))
    _copy_files(named, case.original, folder)

    # One step has the solver rewrite U, p and phi patch by patch, whatever form they came in.
    launches = take_one_step(case, folder)
    nut = case.values("nut")
    verify_frozen(Field.read(second / "nut").internal(len(nut)), nut, case.original)
    for name in kept:
        (first / name).replace(second / name)
    shutil.rmtree(first)
    _copy_files(named, case.original, folder)  # some may have lain in that time folder
    for path in second.glob("uniform/*"):
        if not path.name.endswith("Properties"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    if ranks > 1:
        _decompose(case, folder, ranks)
    return launches


def _write_settings(case: Case, folder: Path, end_time: int) -> None:
    """Copy `constant` and `system`, with the stand-in model and each relaxation's fvSolution."""
    for name in ("constant", "system"):
        shutil.copytree(case.folder / name, folder / name)
    model = {
        case.foam.dialect.model_key: "kOmega",
        "turbulence": "off",
        "kMin": 0,  # or else cells where nut is zero get their neighbours' mean
        "nutMaxCoeff": 1e30,  # openfoam.org caps nut at this many times nu
    }
    write_dictionary(
        folder / "constant" / case.foam.dialect.turbulence_file,
        {"simulationType": "RAS", "RAS": model},
    )
    for source in active_sources(case):
        # One for the turbulence may change nut, or ask for the fields of the case's own model.
        if not source.acts_on_flow:
            amend(folder / source.file, *_removal(source))
    for relaxation in RELAXATIONS.values():
        path = solution_file(folder, relaxation)
        path.parent.mkdir(parents=True)
        write_dictionary(path, relaxation.applied(case.dictionary("system/fvSolution")))
    shutil.copyfile(solution_file(folder, OWN), folder / "system/fvSolution")

    control = case.controls(1) | {"deltaT": 1}
    (folder / MEMBER_CONTROLS).write_text(render(control))
    write_dictionary(folder / "system/controlDict", control | {"endTime": end_time})
    # A binary mesh loads faster.
    case.foam.run(["foamFormatConvert", "-constant"], folder, case.original)


def _removal(source: Source) -> list[dict[str, Any]]:
    """No directive of every version reaches into a sub-dictionary, so that is copied instead."""
    *wrappers, name = source.keys
    if not wrappers:
        return [{name: None}]
    (wrapper,) = wrappers
    return [
        {"otherSources": {f"${wrapper}": "", name: None}, wrapper: None},
        {wrapper: {"$otherSources": ""}, "otherSources": None},
    ]


def _copy_files(names: list[str], source: Path, target: Path) -> None:
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / name, target / name)


def _write_fields(case: Case, time: Path) -> list[str]:
    """Write the baseline to a new time folder. Returns the fields that no solve changes."""
    time.mkdir()
    inputs = list(dict.fromkeys([*_inputs_of_sources(case), *case.supplied_fields]))
    for name in (*filter(case.has, FLOW_FIELDS), *inputs):
        (time / name).write_bytes(read_bytes(case.time / name))
    for path in case.time.glob("uniform/*Properties"):
        (time / "uniform").mkdir(exist_ok=True)
        shutil.copyfile(path, time / "uniform" / path.name)
    nut = case.values("nut")
    plain = plain_conditions(case.mesh.patches)
    Field.build("nut", VISCOSITY, nut, _nut_conditions(case)).write(time / "nut")
    Field.build("k", "[0 2 -2 0 0 0 0]", nut, plain).write(time / "k")
    Field.build("omega", "[0 0 -1 0 0 0 0]", np.ones_like(nut), plain).write(time / "omega")
    return ["nut", "k", "omega", *inputs]


def verify_frozen(used: np.ndarray, wanted: np.ndarray, origin: object) -> None:
    """Raise a RunError unless the solver's nut is the wanted one, to single precision."""
    if not np.allclose(used, wanted, rtol=1e-6, atol=0):
        raise RunError(
            f"{origin}: the solver did not keep `nut` as it was given. Remove any fvOptions or "
            "fvConstraints entry that acts on nut, k or omega; if there is none, this version of "
            "OpenFOAM cannot be used."
        )


def start_up_seconds(cells: int) -> float:
    """Seconds in which any sound solver gets through its start-up and one step."""
    return _START_UP_SECONDS + cells / _CELLS_A_SECOND


def take_one_step(case: Case, folder: Path) -> int:
    """Run the solver, again if it fails. Returns how often it was launched."""
    seconds = start_up_seconds(case.mesh.cell_count)
    for launches in range(1, _LAUNCHES):
        try:
            case.foam.run(case.foam.dialect.solver, folder, case.original, seconds)
            return launches
        except Stopped:
            raise
        except (InputError, RunError):
            continue
    case.foam.run(case.foam.dialect.solver, folder, case.original, seconds)
    return _LAUNCHES


def _nut_conditions(case: Case) -> dict[str, dict[str, Any]]:
    """Wall functions and `calculated` would see the made-up k, so the baseline's values stay."""
    conditions = plain_conditions(case.mesh.patches)
    for patch in case.mesh.patches:
        if (values := frozen_nut(case, patch)) is not None:
            conditions[patch.name] = {"type": "fixedValue", "value": values}
    return conditions


def _inputs_of_sources(case: Case) -> list[str]:
    """Other fields, which a momentum source might read."""
    if not any(existing(case.folder / name) for name in case.foam.dialect.source_files):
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
