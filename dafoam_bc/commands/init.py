"""`init`: a first study for a case, with the settings that its baseline suggests."""

import json
import logging
import os
import tempfile
from pathlib import Path

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case import conditions
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.equations import read_equations
from dafoam_bc.inversion.method import DEFAULT_METHOD, QUICKEST_METHOD
from dafoam_bc.observations.probing import Prober
from dafoam_bc.study.config.loading import settings_from
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.probes import load_probes
from dafoam_bc.study.problem import staged_case
from dafoam_bc.study.store.folder import RunFolder
from dafoam_bc.study.workspace import open_workspace
from dafoam_bc.unknowns.boundaries import patch_constraints
from dafoam_bc.unknowns.proposals import propose

log = logging.getLogger(__name__)

_TEMPLATE = """\
# Paths are relative to this file. Next: dafoam-bc check {name}
case = {case}
output = "run"
seed = 0

[prior]
kernel = "squared-exponential"  # or "matern-5/2", "matern-3/2"
sigma = {prior.sigma}  # standard deviation of log(nut / baseline)
length_scales = {lengths}  # along x, y and z; from how fast the baseline nut varies
{region}{layer}
# What the case implies. To change one, uncomment it and choose from
# "fixed", "zero-gradient", "fixed-and-zero-gradient" and "free".
[prior.boundaries]
{boundaries}
[observations]
file = {observations}
relative_error = {errors.relative_error}  # these two are for values that have no sigma in the file
absolute_error = {errors.absolute_error}
# drop_outside = true  # leave out probes inside solids

[inversion]
{method}
max_iterations = {inversion.max_iterations}
{openfoam}"""
_LINEARISED = f"""\
method = "{QUICKEST_METHOD}"  # or "{DEFAULT_METHOD}", which solves every member in every iteration
members = 200  # samples of the posterior, which cost no solve
# solved_samples = 10  # solve so many of them, to test the error bars"""
_ENSEMBLE = """\
# "{quickest}" would take far fewer solves, but:
{reasons}method = "{inversion.method}"  # or "esmda", or the paper's "enkf"
members = {inversion.members}"""


def quoted(text: object) -> str:
    """Write text as a TOML string."""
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
            text = _text(path, settings, staged, names)
            faults = _faults_in_measurements(settings, staged)
            if staged.solves and not settings.output.exists():  # spare the run a second solve
                RunFolder(settings.output).claim()
                workspace.folder.work.path.rename(settings.output / "work")
    with path.open("x", encoding="utf-8") as stream:
        stream.write(text)
    if faults:
        faults.hint(f"{path} was written. Mend the measurements, or say there how to read them.")
        faults.raise_any()


def _faults_in_measurements(settings: Settings, case: Case) -> Faults:
    faults, observations = Faults(), settings.observations
    with faults.gather():
        if load_probes(observations, Prober(case)).assumed_sigmas:
            log.warning(
                f"{observations.file}: some values have no sigma, so "
                f"{observations.relative_error:.1%} is assumed. Few instruments are that good: "
                "set relative_error and absolute_error in the study."
            )
    return faults


def _text(path: Path, settings: Settings, case: Case, names: list[str]) -> str:
    proposal = propose(case)
    boundaries = "".join(
        f"# {quoted(patch.name)} = {quoted(choice.constraint)}  # {choice.source}\n"
        for patch, choice in patch_constraints(case, {}).items()
        if choice.constraint not in (conditions.PERIODIC, conditions.DROPPED_DIRECTION)
    )
    bashrc, layer = settings.openfoam.bashrc, proposal.wall_layer
    return _TEMPLATE.format(
        name=path.name,
        case=quoted(names[0]),
        observations=quoted(names[1]),
        prior=settings.prior,
        lengths=proposal.length_scales,
        region=f"region = {proposal.region}  # nut is free only in this box\n"
        if proposal.region
        else "",
        layer=f"wall_layer = {layer}  # sigma fades to zero this near fixed patches\n"
        if layer
        else "",
        boundaries=boundaries,
        errors=settings.observations,
        inversion=settings.inversion,
        method=_method(settings, case),
        openfoam=f"\n[openfoam]\nbashrc = {quoted(str(bashrc))}\n" if bashrc else "",
    )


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
