"""When and how the solver writes its results."""

from pathlib import Path
from typing import Any


def end_at(case: Path, step: int) -> None:
    """Make the solver of a case of our own stop after this step."""
    with (case / "system/controlDict").open("a") as controls:
        controls.write(f"endTime {step};\n")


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
