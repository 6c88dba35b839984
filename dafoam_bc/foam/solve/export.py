"""Cases written for people to open: the posterior, and the prior's modes."""

import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import write_dictionary
from dafoam_bc.foam.io.fields import Field, plain_conditions
from dafoam_bc.foam.solve.relaxation import output_controls
from dafoam_bc.foam.solve.template import FrozenCase

Fields = Mapping[str, tuple[str, np.ndarray]]
"""Each field's dimensions and cell values, by name."""
_FURTHER_STEPS = 100


def write_solved_case(
    case: Case,
    frozen: FrozenCase,
    folder: Path,
    nut: np.ndarray,
    flow: np.ndarray,
    recipe: str,
    extras: Fields,
) -> None:
    """A self-contained case with `nut` frozen, which the plain solver can carry on with."""
    member = folder.with_name(folder.name + "-member")
    member.mkdir()
    frozen.write_member(member, nut, flow, recipe, _FURTHER_STEPS, _FURTHER_STEPS)
    if frozen.ranks > 1:
        case.foam.run(["reconstructPar", "-latestTime", "-withZero"], member, case.original)
    shutil.copytree(member, folder, ignore=shutil.ignore_patterns("processor*"))
    shutil.rmtree(member)
    time = folder / str(frozen.start_time)
    template = Field.read(frozen.folder / time.name / "nut")
    template.with_values({template.slot(None) or 0: nut}).write(time / "nut")
    _finish(case, folder, time, extras)


def write_field_case(case: Case, folder: Path, fields: Fields) -> None:
    """The mesh with some fields on it."""
    shutil.copytree(case.folder / "constant/polyMesh", folder / "constant/polyMesh")
    shutil.copytree(case.folder / "system", folder / "system")
    (folder / "0").mkdir()
    _finish(case, folder, folder / "0", fields)


def _finish(case: Case, folder: Path, time: Path, fields: Fields) -> None:
    """Add the fields, and convert all to the format that the user's own case is in."""
    for name, (dimensions, values) in fields.items():
        Field.build(name, dimensions, values, plain_conditions(case.mesh.patches)).write(
            time / name
        )
    own = case.dictionary("system/controlDict")
    control = own | output_controls(_FURTHER_STEPS)
    control |= {"deltaT": 1, "endTime": int(time.name) + _FURTHER_STEPS, "writeFormat": case.format}
    write_dictionary(folder / "system/controlDict", control)
    if case.format == "ascii":
        case.foam.run(["foamFormatConvert", "-constant"], folder, case.original)
    (folder / "case.foam").touch()
