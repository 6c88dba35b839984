"""The text of the study that `init` proposes, with a comment on each key."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dafoam_bc.config.measurements import OWN_SCALE_ERRORS, ReferenceSettings
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import InputError
from dafoam_bc.foam.case import conditions
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.turbulence import kinetic_energy
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.inversion.method import DEFAULT_METHOD, QUICKEST_METHOD
from dafoam_bc.measured.probes import Probes
from dafoam_bc.observations.kinds import SCALAR, VECTOR
from dafoam_bc.observations.prober import Prober
from dafoam_bc.proposal import rules
from dafoam_bc.quantities.proposals import proposed_quantities
from dafoam_bc.quantities.quantity import ENDS
from dafoam_bc.reading.tables.source import Declared, quoted
from dafoam_bc.store.carried import Carried
from dafoam_bc.unknowns.case_prior import LOCAL
from dafoam_bc.unknowns.joint import COMMON, DISCREPANCY, NUT, STRESS, TURBULENCE, WALL
from dafoam_bc.unknowns.priors.boundaries import patch_constraints
from dafoam_bc.unknowns.scales import START
from dafoam_bc.unknowns.wall import has_wall_functions

Keys = dict[str, Any]
log = logging.getLogger(__name__)

_TEMPLATE = """\
# Paths are relative to this file. Next: dafoam-bc {command} {name}
case = {case}
output = {output}
seed = 0

{transfer}[prior]
{prior}
# What the case implies. To change one, uncomment it and choose from
# "fixed", "zero-gradient", "fixed-and-zero-gradient" and "free".
[prior.boundaries]
{boundaries}{unknowns}{notes}
[observations]
{observations}# drop_outside = true  # leave out probes inside solids
{files}{quantities}
[inversion]
{method}
max_iterations = {inversion.max_iterations}
{openfoam}"""
_NO_FILE = '# file = "probes.csv"  # uncomment this once you have measured\n'
_READ = "# What is read from it. Check any line with `assumed`, and then strike that out.\n"
_QUANTITIES = """
# Each of these is reported with an error bar.
# Strike out `guessed` in those that you care about, and the report leads with them.
"""
_LINEARISED = f"""\
method = "{QUICKEST_METHOD}"  # or "{DEFAULT_METHOD}", which solves every member in every iteration
members = 200  # samples of the posterior, which cost no run of the solver
linear_solver = "auto"  # or "direct", "iterative"
{{algebra}}robust = true  # values that disagree with all the others get less weight, and are named
learn_scales = true  # the sigmas above are starting values, which the data may raise or lower
# solved_samples = 10  # solve so many of them, to test the error bars"""
_ENSEMBLE = """\
# "{quickest}" would take far fewer solves, but:
{reasons}method = "{inversion.method}"  # or "esmda", or the paper's "enkf"
members = {inversion.members}"""
_COMMENTS = {
    "prior.kernel": '"local" takes its scales from the flow; "squared-exponential" suits "enrml"',
    "prior.sigma": "standard deviation of log(nut / baseline)",
    "prior.common_sigma": "likewise, of a further part that is common to the whole flow",
    "prior.length_scales": "along x, y and z; from how fast the baseline nut varies",
    "prior.region": "nut is free only in this box",
    "prior.wall_layer": "sigma fades to zero this near fixed patches",
    "transfer.runs": "the sigmas below are then for what does not depend on the flow's state",
    "transfer.share": 'or "state", for only what depends on the local state of the flow',
    "stress.sigma": "of the part of the Reynolds stress that nut cannot describe, as a share of k",
    "inflow.speed_sigma": "as a share of the case's own speed",
    "inflow.angle_sigma": "in degrees",
    "wall.sigma": "of the friction that the wall functions give, as a share of it",
    "turbulence.sigma": "of log k, beyond nut's own change; some of your values depend on k",
    "discrepancy.sigma": "what no steady flow on this mesh can match, as a share of sqrt(k)",
    "observations.speed_average": '"scalar" for cups, thermistors and hot films; else "vector"',
    "observations.mesh_error": "each sigma gains this share of the jump between cells there",
    "quantities.follow_inflow": "the direction, and any speed, change with the inferred inflow",
    "prior.max_memory_gb": "what the modes may take, on so large a mesh",
    "inversion.coarse_case": "is linearised in the place of the case, which is only solved",
    "inversion.linear_memory_gb": "more lets more cores share the linear algebra",
    "quantities.length": "the position is given in multiples of this",
    "quantities.side": "of the wall: the fluid lies this way",
    "quantities.direction": "with speed and area, the force is a coefficient",
    "reference.length": "for ratios such as x/H",
    "reference.speed": "for u/Uref, Cp and Cf",
    "observations.full_scale_error": "a value with no sigma gets this share of the largest like it",
    "observations.relative_error": "plus this share of itself",
    "observations.absolute_error": "plus this",
    "observations.density": "in kg/m3, for pressures and stresses in Pa",
    "inflow.patches": "those whose velocity is inferred",
    "observations.north": "for its compass directions",
    "observations.snapshots": "the files are averaged",
    "observations.average_to_mesh": "there are several vectors to a cell",
    "observations.shared_by": "each traverse has a gain and an offset of its own",
    "observations.gain_sigma": "a guess, as any offset is: give yours if you know it",
    "observations.correlation_length": "neighbouring values share noise, as PIV windows do",
    "observations.pressure_reference": "or the point [x, y, z] where your pressure is zero",
}


@dataclass(frozen=True, kw_only=True)
class Draft:
    """What a study is proposed from.

    Attributes:
        name: of the study file.
        table: the keys that the command line gave, with paths as they are to be written.
        settings: the same, checked.
        coarse: any case that is to be linearised in its place.
        probes: the measurements, or None if there are none, or they have faults.
        carried: the account of any sources.
    """

    name: str
    table: Mapping[str, Any]
    settings: Settings
    case: Case
    coarse: Case | None = None
    probes: Probes | None
    carried: Carried | None

    @property
    def predicted_from(self) -> Carried | None:
        """That account, if the case has no measurements of its own."""
        return None if self.table["observations"]["files"] else self.carried

    def sigma(self, name: str, lone: float) -> float:
        """That of an unknown which has the sigma `lone` in a case by itself."""
        carried = self.predicted_from
        return rules.predicted_sigma(carried, name, lone) if carried else lone


def study_text(draft: Draft) -> str:
    settings = draft.settings
    case = draft.case
    table = draft.table
    obstacles = _obstacles(draft)
    prior = rules.modal_prior(case) if obstacles else {"kernel": LOCAL}
    prior |= {
        "sigma": draft.sigma(NUT, START.nut),
        "common_sigma": draft.sigma(COMMON, START.common),
    }
    files, errors = _measurement_keys(draft)
    listed = files if len(files) > 1 else []
    bashrc = settings.openfoam.bashrc
    return _TEMPLATE.format(
        command="check" if files or draft.carried else "suggest",
        name=quoted(draft.name)[1:-1],
        case=quoted(table["case"]),
        output=quoted(table["output"]),
        transfer=f"[transfer]\n{_lines('transfer', table['transfer'])}\n" if draft.carried else "",
        prior=_lines("prior", prior),
        boundaries=_boundaries(case),
        unknowns="".join(
            f"\n[{title}]\n{_lines(title, keys)}" for title, keys in _tables(draft).items()
        ),
        notes="" if draft.predicted_from else _comments(rules.inflow_notes(case), "\n# "),
        observations=("" if files else _NO_FILE)
        + _lines("observations", files[0] | errors if len(files) == 1 else errors),
        files="".join(f"\n[[observations.files]]\n{_lines('observations', f)}" for f in listed),
        quantities=_quantities(case, settings.reference or ReferenceSettings()),
        inversion=settings.inversion,
        method=_method(draft, obstacles),
        openfoam=f"\n[openfoam]\nbashrc = {quoted(str(bashrc))}\n" if bashrc else "",
    )


def _comments(sentences: list[str], start: str) -> str:
    return "".join(f"{start}{quoted(each)[1:-1]}\n" for each in sentences)


def _boundaries(case: Case) -> str:
    return "".join(
        f"# {quoted(patch.name)} = {quoted(choice.constraint)}  # {choice.source}\n"
        for patch, choice in patch_constraints(case, {}).items()
        if choice.constraint not in (conditions.PERIODIC, conditions.DROPPED_DIRECTION)
    )


def _measurement_keys(draft: Draft) -> tuple[list[Keys], Keys]:
    """The keys of each file, and those for all of them."""
    files = [dict(each) for each in draft.table["observations"]["files"]]
    errors = Keys(OWN_SCALE_ERRORS, mesh_error=START.mesh_error)
    errors["density"] = draft.settings.observations.density
    errors["speed_average"] = draft.settings.observations.speed_average
    if draft.predicted_from:
        errors["mesh_error"] = rules.predicted_mesh_error(draft.predicted_from)
    if (probes := draft.probes) is None:
        return [keys | {"north": None} for keys in files], errors
    if "Umag" in probes.measured.kinds and not errors["speed_average"]:
        errors["speed_average"] = VECTOR  # so that the study shows the choice
    for (account, rows), keys in zip(probes.by_file(), files, strict=False):
        if not account.uses_north:
            del keys["north"]
        keys |= rules.error_keys(probes.measured[rows])
        if "pressure_reference" in keys:
            errors["pressure_reference"] = keys.pop("pressure_reference")
        in_cells = rules.values_in_cells(probes.measured[rows], Prober(draft.case))
        keys["average_to_mesh"] = in_cells < len(rows)
    return files, errors


def _tables(draft: Draft) -> dict[str, Keys]:
    """Those of the other unknowns, and [reference]."""
    case = draft.case
    tables = dict[str, Keys]()
    if rules.stress_components(case):
        tables["stress"] = {"sigma": draft.sigma(STRESS, START.stress)}
    # An experiment's inflow is uncertain. That of a case which is only predicted is as it says.
    if not draft.predicted_from and (inflow := rules.inflow_keys(case)):
        tables["inflow"] = inflow
    if has_wall_functions(case):
        tables["wall"] = {"sigma": draft.sigma(WALL, START.wall)}
    if _reads_k(draft):
        tables["turbulence"] = {"sigma": draft.sigma(TURBULENCE, START.k)}
    if kinetic_energy(case).any():
        tables["discrepancy"] = {"sigma": draft.sigma(DISCREPANCY, START.discrepancy(case.mesh))}
    if draft.settings.reference:
        tables["reference"] = dict(draft.settings.reference)
    return tables


def _reads_k(draft: Draft) -> bool:
    """Whether a measured value depends on k. If none has been read, whether speeds would."""
    if draft.probes is None:
        return draft.settings.observations.speed_average == SCALAR
    return draft.probes.operator.reads_k


def _quantities(case: Case, reference: ReferenceSettings) -> str:
    tables = []
    for keys in proposed_quantities(Prober(case), reference.length, reference.speed):
        if keys["kind"] in ENDS:
            keys["length"] = reference.length
        keys["guessed"] = True
        tables.append(f"[[quantities]]\n{_lines('quantities', keys)}")
    return _QUANTITIES + "\n".join(tables) if tables else ""


def _lines(table: str, keys: dict[str, Any]) -> str:
    """Write those of a table's keys that have a value, each with its comment."""
    lines = ""
    for key, value in keys.items():
        if key == "read":
            lines += _READ + "".join(f"{Declared(**value[name]).line(name)}\n" for name in value)
            continue
        text = quoted(value)
        comment = _COMMENTS.get(f"{table}.{key}")
        if isinstance(value, dict):
            text = "{ " + ", ".join(f"{name} = {each}" for name, each in value.items()) + " }"
        if value or key in OWN_SCALE_ERRORS:
            lines += f"{key} = {text}  # {comment}\n" if comment else f"{key} = {text}\n"
    return lines


def _obstacles(draft: Draft) -> list[str]:
    """What keeps the case from being linearised, and so rules out the quickest method."""
    try:
        read_equations(draft.coarse or draft.case)
    except InputError as error:
        if draft.coarse:
            cure = f"Leave out --coarse, which only serves {QUICKEST_METHOD}."
            raise InputError(*error.faults, hints=[cure]) from None
        log.info(f"Choosing {DEFAULT_METHOD}, as {QUICKEST_METHOD} is ruled out:\n{error}")
        return list(error.faults)
    return []


def _method(draft: Draft, obstacles: list[str]) -> str:
    """The lines that choose the method: the quickest if the case allows it, or else why not."""
    if not obstacles:
        keys = {
            "coarse_case": draft.table.get("inversion", {}).get("coarse_case"),
            "linear_memory_gb": rules.linear_memory_limit((draft.coarse or draft.case).mesh),
        }
        return _LINEARISED.format(algebra=_lines("inversion", keys))
    reasons, inversion = _comments(obstacles, "#   "), draft.settings.inversion
    return _ENSEMBLE.format(quickest=QUICKEST_METHOD, reasons=reasons, inversion=inversion)
