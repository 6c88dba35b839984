"""Cases written for people to open: the posterior, and the prior's modes."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import amend, write_dictionary
from dafoam_bc.foam.io.fields import CellField, Field, plain_conditions
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.inputs import MemberInputs
from dafoam_bc.foam.solve.relaxation import Relaxation
from dafoam_bc.mesh.flow import Flow

_FURTHER_STEPS = 100
"""What the plain solver takes in such a case: enough to see that the flow stays where it is."""
_CONTROL_DICT = "system/controlDict"


def write_solved_case(
    case: Case,
    frozen: FrozenCase,
    folder: Path,
    inputs: MemberInputs,
    flow: Flow,
    relaxation: Relaxation,
    fields: Mapping[str, CellField],
) -> None:
    """Write one member as a self-contained case, which the plain solver can carry on with.

    `fields` are added to be looked at, unless the solver reads one of the same name.
    """
    member = folder.with_name(folder.name + "-member")
    member.mkdir()
    frozen.write_member(
        member, inputs, flow, relaxation, write_every=_FURTHER_STEPS, steps=_FURTHER_STEPS
    )
    if frozen.ranks > 1:
        case.foam.run(["reconstructPar", "-latestTime", "-withZero"], member, case.original)
    shutil.copytree(member, folder, ignore=shutil.ignore_patterns("processor*"))
    shutil.rmtree(member)
    time = folder / str(frozen.start_time)
    nut = Field.read(frozen.folder / time.name / "nut")
    nut = nut.with_values({nut.list_number(None) or 0: inputs.nut})
    if inputs.boundary_nut:
        nut = FrozenCase(frozen.folder, whole=True).nut(inputs)
    nut.write(time / "nut")
    for name, (dimensions, values) in inputs.internal_fields.items():
        Field.build_internal(name, dimensions, values).write(time / name)
    read_by_solver = ("nut", *inputs.fields)
    _finish(case, time, {name: each for name, each in fields.items() if name not in read_by_solver})
    changes = list(inputs.amendments.get(_CONTROL_DICT, ()))
    if only_read := [*case.supplied_fields, *(inputs.fields if changes else ())]:
        # The solver would not write the fields that it only reads, and could not go on again.
        writer = {"type": "writeObjects", "libs": '("libutilityFunctionObjects.so")'}
        writer |= {"objects": f"({' '.join(only_read)})", "writeControl": "writeTime"}
        changes.append({"functions": {"keepFields": writer}})
    amend(folder / _CONTROL_DICT, *changes)


def write_field_case(case: Case, folder: Path, fields: Mapping[str, CellField]) -> None:
    """Write the case's mesh with `fields` on it."""
    shutil.copytree(case.folder / "constant/polyMesh", folder / "constant/polyMesh")
    shutil.copytree(case.folder / "system", folder / "system")
    (folder / "0").mkdir()
    _finish(case, folder / "0", fields)


def _on_walls(case: Case, time: Path, name: str) -> dict[str, dict[str, Any]]:
    """The conditions of U's mean and spread where U is the wall's own. Other fields have none."""
    if name not in ("UMean", "UStd"):
        return {}
    U = Field.read(time / "U")
    conditions = dict[str, dict[str, Any]]()
    for wall in (patch for patch in case.mesh.patches if patch.is_wall and patch.size):
        kind = U.type_on(wall)
        values = U.on(wall)
        if kind == "noSlip" or (kind == "slip" and name == "UMean"):
            conditions[wall.name] = {"type": kind}
        elif kind != "slip" and values is not None:
            values = values if name == "UMean" else np.zeros_like(values)
            conditions[wall.name] = {"type": "fixedValue", "value": values}
    return conditions


def _finish(case: Case, time: Path, fields: Mapping[str, CellField]) -> None:
    """Add the fields to a time folder, and convert its case to the format of the user's own."""
    folder = time.parent
    plain = plain_conditions(case.mesh.patches)
    for name, (dimensions, values) in fields.items():
        conditions = plain | _on_walls(case, time, name)
        Field.build(name, dimensions, values, conditions).write(time / name)
    control = case.controls(_FURTHER_STEPS)
    control |= {"deltaT": 1, "endTime": int(time.name) + _FURTHER_STEPS, "writeFormat": case.format}
    write_dictionary(folder / _CONTROL_DICT, control)
    # In binary too, as other programs' readers rely on the solver's own layout of a file.
    case.foam.run(["foamFormatConvert", "-constant"], folder, case.original)
    (folder / "case.foam").touch()
