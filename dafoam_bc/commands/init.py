"""`init`: a first study for a case, with the settings that its baseline suggests."""

import json
import logging
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.errors import Faults, InputError, Stopped
from dafoam_bc.execution.signals import interruptible
from dafoam_bc.foam.case import conditions
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.equations import read_equations
from dafoam_bc.inversion.method import DEFAULT_METHOD, QUICKEST_METHOD
from dafoam_bc.observations.kinds import VELOCITY
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.reading.limits import matching
from dafoam_bc.quantities.proposals import proposed_quantities
from dafoam_bc.quantities.quantity import ENDS
from dafoam_bc.study import init_rules
from dafoam_bc.study.config.loading import settings_from
from dafoam_bc.study.config.measurements import OWN_SCALE_ERRORS, UNKNOWN, ReferenceSettings
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.measured.probes import Probes
from dafoam_bc.study.measured.reader import Reader
from dafoam_bc.study.problem import staged_case
from dafoam_bc.study.store.folder import RunFolder
from dafoam_bc.study.workspace import open_workspace
from dafoam_bc.unknowns.boundaries import patch_constraints
from dafoam_bc.unknowns.case_prior import LOCAL
from dafoam_bc.unknowns.priors.defaults import propose
from dafoam_bc.unknowns.stress import Stress
from dafoam_bc.unknowns.wall import Wall, has_wall_functions

log = logging.getLogger(__name__)

_TEMPLATE = """\
# Paths are relative to this file. Next: dafoam-bc {command} {name}
case = {case}
output = "run"
seed = 0

[prior]
{prior}
# What the case implies. To change one, uncomment it and choose from
# "fixed", "zero-gradient", "fixed-and-zero-gradient" and "free".
[prior.boundaries]
{boundaries}{unknowns}
[observations]
{observations}# drop_outside = true  # leave out probes inside solids
{files}{quantities}
[inversion]
{method}
max_iterations = {inversion.max_iterations}
{openfoam}"""
_NO_FILE = '# file = "probes.csv"  # uncomment this once you have measured\n'
_QUANTITIES = "\n# Each of these is reported with an error bar.\n"
_LINEARISED = f"""\
method = "{QUICKEST_METHOD}"  # or "{DEFAULT_METHOD}", which solves every member in every iteration
members = 200  # samples of the posterior, which cost no run of the solver
linear_solver = "auto"  # or "direct", "iterative"
{{memory}}robust = true  # values that disagree with all the others get less weight, and are named
widen = true  # the data may widen the prior or the noise, and never narrow them
# solved_samples = 10  # solve so many of them, to test the error bars"""
_LOCAL_PRIOR = {"kernel": LOCAL, "sigma": init_rules.NUT_SIGMA}
_ENSEMBLE = """\
# "{quickest}" would take far fewer solves, but:
{reasons}method = "{inversion.method}"  # or "esmda", or the paper's "enkf"
members = {inversion.members}"""
_COMMENTS = {
    "prior.kernel": '"local" takes its scales from the flow; "squared-exponential" suits "enrml"',
    "prior.sigma": "standard deviation of log(nut / baseline)",
    "prior.length_scales": "along x, y and z; from how fast the baseline nut varies",
    "prior.region": "nut is free only in this box",
    "prior.wall_layer": "sigma fades to zero this near fixed patches",
    "stress.sigma": "of the part of the Reynolds stress that nut cannot describe, as a share of k",
    "inflow.speed_sigma": "as a share of the case's own speed",
    "inflow.angle_sigma": "in degrees",
    "wall.sigma": "of the friction that the wall functions give, as a share of it",
    "observations.mesh_error": "each sigma gains this share of the jump between cells there",
    "quantities.follow_inflow": "the direction, and any speed, change with the inferred inflow",
    "prior.max_memory_gb": "what the modes may take, on so large a mesh",
    "inversion.linear_memory_gb": "more lets more cores share the linear algebra",
    "quantities.length": "the position is given in multiples of this",
    "quantities.side": "of the wall: the fluid lies this way",
    "quantities.direction": "with speed and area, the force is a coefficient",
    "reference.length": "for ratios such as x/H",
    "reference.speed": "for u/Uref, Cp and Cf",
    "observations.full_scale_error": "a value with no sigma gets this share of the largest like it",
    "observations.relative_error": "plus this share of itself",
    "observations.absolute_error": "plus this",
    "observations.snapshots": "the files are averaged",
    "observations.average_to_mesh": "there are several vectors to a cell",
    "observations.shared_by": "each traverse has a gain and an offset of its own",
    "observations.gain_sigma": "a guess, as any offset is: give yours if you know it",
    "observations.correlation_length": "neighbouring values share noise, as PIV windows do",
    "observations.pressure_reference": "or the point [x, y, z] where your pressure is zero",
}


def quoted(text: object) -> str:
    """Write text, a number or a list as TOML."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def write_study(
    path: Path,
    case: Path,
    observations: Sequence[Path],
    bashrc: Path | None = None,
    reference: Mapping[str, float] | None = None,
) -> None:
    """Write the study file `path`.

    Faults in the measurements are raised after it is written, as its keys may cure them.
    """
    if os.path.lexists(path):
        raise InputError(
            f"{path} already exists, and is never overwritten. Rename it, or run init in another "
            "folder."
        )
    here = path.parent.resolve()
    if here.is_relative_to(case.resolve()):
        raise InputError(
            f"{path} would be inside the case {case}, which is never written to. Run init from a "
            "folder outside it."
        )
    names = [
        str(each) if each.is_absolute() else os.path.relpath(each.resolve(), here)
        for each in (case, *observations)
    ]
    files: list[dict[str, Any]] = [
        {"file": name} | ({"snapshots": True} if len(matching(here / name)) > 1 else {})
        for name in names[1:]
    ]
    # Which reference the pressures have is still to be proposed, so it is not warned of.
    own = {"files": files, "pressure_reference": UNKNOWN, **OWN_SCALE_ERRORS}
    table: dict[str, Any] = {"case": names[0], "output": "run", "observations": own}
    table |= {"reference": dict(reference)} if reference else {}
    settings = settings_from(
        table | {"openfoam": {"bashrc": str(bashrc.absolute())} if bashrc else {}},
        here,
        path,
        False,
    )

    with _stoppable(), tempfile.TemporaryDirectory(prefix=".init-", dir=here) as scratch:
        draft = settings.model_copy(update={"output": Path(scratch)})
        with open_workspace(draft) as workspace:
            staged = staged_case(workspace)
            faults = Faults()
            probes = _probes(settings, staged, faults) if files else None
            text = _text(path, settings, staged, names[0], files, probes)
            if staged.solves and not settings.output.exists():  # spare the run a second solve
                RunFolder(settings.output).claim()
                workspace.folder.work.path.rename(settings.output / "work")
    with path.open("x", encoding="utf-8") as stream:
        stream.write(text)
    if faults:
        faults.hint(f"{path} was written. Mend the measurements, or say there how to read them.")
        faults.raise_any()


@contextmanager
def _stoppable() -> Iterator[None]:
    """Turn a signal into an error, so that the solver is ended and the scratch folder removed."""
    try:
        with interruptible():
            yield
    except Stopped:
        raise Stopped("Stopped. Nothing was written.") from None


def _probes(settings: Settings, case: Case, faults: Faults) -> Probes | None:
    """The measurements, or None if they have faults."""
    with faults.gather():
        probes = Reader(settings).probes(Prober(case))
        if probes.assumed_sigmas:
            log.warning(
                f"Some values have no sigma, so {OWN_SCALE_ERRORS['full_scale_error']:.0%} of the "
                "largest like them is assumed. Put your instrument's errors in the study."
            )
        return probes
    return None


def _text(
    path: Path,
    settings: Settings,
    case: Case,
    name: str,
    files: list[dict[str, Any]],
    probes: Probes | None,
) -> str:
    obstacles = _obstacles(case)
    boundaries = "".join(
        f"# {quoted(patch.name)} = {quoted(choice.constraint)}  # {choice.source}\n"
        for patch, choice in patch_constraints(case, {}).items()
        if choice.constraint not in (conditions.PERIODIC, conditions.DROPPED_DIRECTION)
    )
    tables: list[tuple[str, dict[str, Any]]] = []
    errors = dict[str, Any](OWN_SCALE_ERRORS, mesh_error=init_rules.MESH_ERROR)
    for (_, rows), keys in zip(probes.by_file() if probes else (), files, strict=False):
        assert probes is not None
        is_speed_measured = bool(np.isin(probes.measured.kinds, VELOCITY).any())
        keys |= init_rules.error_keys(probes.measured[rows], is_speed_measured)
        if "pressure_reference" in keys:
            errors["pressure_reference"] = keys.pop("pressure_reference")
        in_cells = init_rules.values_in_cells(probes.measured[rows], Prober(case))
        keys |= {"average_to_mesh": in_cells < len(rows)}
    if init_rules.stress_components(case):
        tables.append(("stress", vars(Stress.Options())))
    if inflow := init_rules.inflow_keys(case):
        tables.append(("inflow", inflow))
    if has_wall_functions(case):
        tables.append(("wall", vars(Wall.Options())))
    if settings.reference:
        tables.append(("reference", dict(settings.reference)))
    reference = settings.reference or ReferenceSettings()
    quantities = proposed_quantities(Prober(case), reference.length, reference.speed)
    for keys in quantities:
        if keys["kind"] in ENDS:
            keys["length"] = reference.length
    bashrc, listed = settings.openfoam.bashrc, files if len(files) > 1 else []
    return _TEMPLATE.format(
        name=quoted(path.name)[1:-1],
        case=quoted(name),
        command="check" if files else "suggest",
        observations=_NO_FILE * (not files)
        + _lines("observations", files[0] | errors if len(files) == 1 else errors),
        quantities=_QUANTITIES * bool(quantities)
        + "".join(f"[[quantities]]\n{_lines('quantities', each)}\n" for each in quantities)[:-1],
        files="".join(f"\n[[observations.files]]\n{_lines('observations', f)}" for f in listed),
        prior=_lines("prior", modal_prior(case) if obstacles else _LOCAL_PRIOR),
        boundaries=boundaries,
        unknowns="".join(f"\n[{title}]\n{_lines(title, keys)}" for title, keys in tables),
        inversion=settings.inversion,
        method=_method(settings, case, obstacles),
        openfoam=f"\n[openfoam]\nbashrc = {quoted(str(bashrc))}\n" if bashrc else "",
    )


def _lines(table: str, keys: dict[str, Any]) -> str:
    """Write those of a table's keys that have a value, each with its comment."""
    lines = ""
    for key, value in keys.items():
        text, comment = quoted(value), _COMMENTS.get(f"{table}.{key}")
        if isinstance(value, dict):
            text = "{ " + ", ".join(f"{name} = {each}" for name, each in value.items()) + " }"
        if value or key in OWN_SCALE_ERRORS:
            lines += f"{key} = {text}  # {comment}\n" if comment else f"{key} = {text}\n"
    return lines


def _obstacles(case: Case) -> list[str]:
    """What keeps the case from being linearised, and so rules out the quickest method."""
    try:
        read_equations(case)
    except InputError as error:
        log.info(f"Choosing {DEFAULT_METHOD}, as {QUICKEST_METHOD} is ruled out:\n{error}")
        return list(error.faults)
    return []


def _method(settings: Settings, case: Case, obstacles: list[str]) -> str:
    """The lines that choose the method: the quickest if the case allows it, or else why not."""
    if not obstacles:
        limit = init_rules.linear_memory_limit(case.mesh)
        return _LINEARISED.format(memory=_lines("inversion", {"linear_memory_gb": limit}))
    reasons = "".join(f"#   {quoted(fault)[1:-1]}\n" for fault in obstacles)
    return _ENSEMBLE.format(quickest=QUICKEST_METHOD, reasons=reasons, inversion=settings.inversion)


def modal_prior(case: Case) -> dict[str, Any]:
    """The keys of [prior] for an ensemble, which can inform only a few hundred modes."""
    proposal = propose(case)
    return {
        "kernel": "squared-exponential",
        "sigma": init_rules.NUT_SIGMA,
        "length_scales": proposal.length_scales,
        "region": proposal.region,
        "wall_layer": proposal.mixing_length,
        "max_memory_gb": init_rules.memory_limit(case.mesh.cell_count),
    }
