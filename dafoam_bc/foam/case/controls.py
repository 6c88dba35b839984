"""When and how the solver writes its results."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dafoam_bc.foam.io.dictionaries import amend


def end_at(case: Path, step: int) -> None:
    """Make the solver of a case of our own stop after this step."""
    amend(case / "system/controlDict", {"endTime": step})


def field_reader(names: Sequence[str]) -> dict[str, Any]:
    """A function object that loads these fields from the start time, for a source to find."""
    return {
        "type": "readFields",
        "libs": '("libfieldFunctionObjects.so")',
        "fields": f"({' '.join(names)})",
        "readOnStart": "true",
    }


def output_controls(interval: int) -> dict[str, Any]:
    """controlDict entries for exact, plain files every `interval` steps."""
    return {
        "startFrom": "latestTime",
        "stopAt": "endTime",
        "writeControl": "timeStep",
        "writeInterval": interval,
        "purgeWrite": 0,
        "writeFormat": "binary",
        "writePrecision": 17,  # digits that give a double back exactly
        "writeCompression": "off",
        "timeFormat": "general",
        "timePrecision": 12,  # so that no step number is written with an exponent
        "runTimeModifiable": "false",
        "OptimisationSwitches": {"fileHandler": "uncollated"},
    }
