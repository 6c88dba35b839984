"""`init`: a first study for a case, with the settings that its baseline suggests."""

import json
import logging
import os
import tempfile
from pathlib import Path
from typing import Any

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case import conditions
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.equations import read_equations
from dafoam_bc.inversion.method import DEFAULT_METHOD, QUICKEST_METHOD
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.probing import Prober
from dafoam_bc.study import proposing
from dafoam_bc.study.config.loading import settings_from
from dafoam_bc.study.config.settings import UNKNOWN, Settings
from dafoam_bc.study.probes import load_probes
from dafoam_bc.study.problem import staged_case
from dafoam_bc.study.store.folder import RunFolder
from dafoam_bc.study.workspace import open_workspace
from dafoam_bc.unknowns.boundaries import patch_constraints
from dafoam_bc.unknowns.proposals import propose
from dafoam_bc.unknowns.stress import Stress

log = logging.getLogger(__name__)

_TEMPLATE = """\
# Paths are relative to this file. Next: dafoam-bc check {name}
case = {case}
output = "run"
seed = 0

[prior]
kernel = "squared-exponential"  # or "matern-5/2", "matern-3/2"
{prior}
# What the case implies. To change one, uncomment it and choose from
# "fixed", "zero-gradient", "fixed-and-zero-gradient" and "free".
[prior.boundaries]
{boundaries}{unknowns}
[observations]
file = {observations}
relative_error = {errors.relative_error}  # these two are for values that have no sigma in the file
absolute_error = {errors.absolute_error}
{shared}# drop_outside = true  # leave out probes inside solids

[inversion]
{method}
max_iterations = {inversion.max_iterations}
{openfoam}"""
_LINEARISED = f"""\
method = "{QUICKEST_METHOD}"  # or "{DEFAULT_METHOD}", which solves every member in every iteration
members = 200  # samples of the posterior, which cost no solve
widen = true  # the data may widen the prior or the noise, and never narrow them
# solved_samples = 10  # solve so many of them, to test the error bars"""
_ENSEMBLE = """\
# "{quickest}" would take far fewer solves, but:
{reasons}method = "{inversion.method}"  # or "esmda", or the paper's "enkf"
members = {inversion.members}"""
_COMMENTS = {
    "prior.sigma": "standard deviation of log(nut / baseline)",
    "prior.length_scales": "along x, y and z; from how fast the baseline nut varies",
    "prior.region": "nut is free only in this box",
    "prior.wall_layer": "sigma fades to zero this near fixed patches",
    "[prior.add].sigma": "finer detail, which so many measurements can show",
    "stress.sigma": "of the part of the Reynolds stress that nut cannot describe, as a share of k",
    "inflow.speed_sigma": "as a share of the case's own speed",
    "inflow.angle_sigma": "in degrees",
    "observations.shared_by": "each traverse has a gain and an offset of its own",
    "observations.gain_sigma": "these two are guesses from the noise: give yours if you know them",
    "observations.correlation_length": "neighbouring values share noise, as PIV windows do",
    "observations.pressure_reference": "or the point [x, y, z] where your pressure is zero",
}


def quoted(text: object) -> str:
    """Write text, a number or a list as TOML."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def write_study(path: Path, case: Path, observations: Path, bashrc: Path | None = None) -> None:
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
        for each in (case, observations)
    ]
    table = {"case": names[0], "output": "run", "observations": {"file": names[1]}}
    settings = settings_from(
        table | {"openfoam": {"bashrc": str(bashrc.absolute())} if bashrc else {}}, here, path
    )

    with tempfile.TemporaryDirectory(prefix=".init-", dir=here) as scratch:
        draft = settings.model_copy(update={"output": Path(scratch)})
        with open_workspace(draft) as workspace:
            staged = staged_case(workspace)
            faults = Faults()
            text = _text(path, settings, staged, names, _measured(settings, staged, faults))
            if staged.solves and not settings.output.exists():  # spare the run a second solve
                RunFolder(settings.output).claim()
                workspace.folder.work.path.rename(settings.output / "work")
    with path.open("x", encoding="utf-8") as stream:
        stream.write(text)
    if faults:
        faults.hint(f"{path} was written. Mend the measurements, or say there how to read them.")
        faults.raise_any()


def _measured(settings: Settings, case: Case, faults: Faults) -> Measurements | None:
    """The measurements, or None if they have faults."""
    observations = settings.observations
    with faults.gather():
        # Which reference the pressures have is still to be proposed, so it is not warned of.
        unknown = observations.model_copy(update={"pressure_reference": UNKNOWN})
        probes = load_probes(unknown, Prober(case))
        if probes.assumed_sigmas:
            log.warning(
                f"{observations.file}: some values have no sigma, so "
                f"{observations.relative_error:.1%} is assumed. Few instruments are that good: "
                "set relative_error and absolute_error in the study."
            )
        return probes.measured
    return None


def _text(
    path: Path, settings: Settings, case: Case, names: list[str], measured: Measurements | None
) -> str:
    proposal, method = propose(case), _method(settings, case)
    boundaries = "".join(
        f"# {quoted(patch.name)} = {quoted(choice.constraint)}  # {choice.source}\n"
        for patch, choice in patch_constraints(case, {}).items()
        if choice.constraint not in (conditions.PERIODIC, conditions.DROPPED_DIRECTION)
    )
    prior = {
        "sigma": proposing.NUT_SIGMA,
        "length_scales": proposal.length_scales,
        "region": proposal.region,
        "wall_layer": proposal.mixing_length,
    }
    tables: list[tuple[str, dict[str, Any]]] = []
    if measured and method == _LINEARISED:  # an ensemble could not inform more modes
        terms = proposing.shorter_terms(case, proposal, len(measured))
        tables += [("[prior.add]", term) for term in terms]
    if proposing.stress_components(case):
        tables.append(("stress", vars(Stress.Options())))
    if inflow := proposing.inflow_keys(case):
        tables.append(("inflow", inflow))
    bashrc = settings.openfoam.bashrc
    return _TEMPLATE.format(
        name=quoted(path.name)[1:-1],
        case=quoted(names[0]),
        observations=quoted(names[1]),
        prior=_lines("prior", prior),
        boundaries=boundaries,
        unknowns="".join(f"\n[{name}]\n{_lines(name, keys)}" for name, keys in tables),
        errors=settings.observations,
        shared=_lines("observations", proposing.error_keys(measured) if measured else {}),
        inversion=settings.inversion,
        method=method,
        openfoam=f"\n[openfoam]\nbashrc = {quoted(str(bashrc))}\n" if bashrc else "",
    )


def _lines(table: str, keys: dict[str, Any]) -> str:
    """Write those of a table's keys that have a value, each with its comment."""
    lines = ""
    for key, value in keys.items():
        text, comment = quoted(value), _COMMENTS.get(f"{table}.{key}")
        if isinstance(value, dict):
            text = "{ " + ", ".join(f"{name} = {each}" for name, each in value.items()) + " }"
        if value:
            lines += f"{key} = {text}  # {comment}\n" if comment else f"{key} = {text}\n"
    return lines


def _method(settings: Settings, case: Case) -> str:
    """The lines that choose the method: the quickest if the case allows it, or else why not."""
    try:
        read_equations(case)
    except InputError as error:
        log.info(f"Choosing {DEFAULT_METHOD}, as {QUICKEST_METHOD} is ruled out:\n{error}")
        reasons = "".join(f"#   {quoted(fault)[1:-1]}\n" for fault in error.faults)
        return _ENSEMBLE.format(
            quickest=QUICKEST_METHOD, reasons=reasons, inversion=settings.inversion
        )
    return _LINEARISED
