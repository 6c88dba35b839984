"""Which cases can be inverted: steady, incompressible, with an eddy-viscosity model."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.dialects import COM, OLDEST_ORG, ORG, Dialect
from dafoam_bc.foam.io.dictionaries import MAX_DICTIONARY_BYTES, without_comments, word
from dafoam_bc.foam.io.lists import existing, read_bytes

STRESS_MODELS = ("LRR", "SSG", "EBRSM")
_NONLINEAR_MODELS = ("LienCubicKE", "ShihQuadraticKE")
POROUS_SOLVER = "porousSimpleFoam"
_STEADY_SOLVERS = ("simpleFoam", "foamRun", "incompressibleFluid")
_APPLICATION = re.compile(rb'(?:^|[;}])\s*application\s+"?(\w+)', re.M)
_NEEDED = "dafoam-bc needs a steady, incompressible RAS case with an eddy-viscosity model."


def check_files(case: Path, dialect: Dialect) -> None:
    """Refuse what can be told from which files a case has."""
    constant = case / "constant"
    if existing(constant / "thermophysicalProperties") or _mentions(
        constant / "physicalProperties", rb"\bthermoType\b"
    ):
        raise InputError(f"{constant}: this case is compressible (it has a thermoType). {_NEEDED}")
    own = constant / dialect.turbulence_file
    if existing(constant / "RASProperties") and (
        not existing(own) or _mentions(own, rb"simulationType\s+RASModel")
    ):
        raise InputError(
            f"{constant / 'RASProperties'}: this case is laid out for OpenFOAM 2. To convert it, "
            f"write `simulationType RAS;` in constant/{dialect.turbulence_file}, and under it the "
            f"entries of RASProperties as `RAS {{ {dialect.model_key} ...; turbulence on; }}`. In "
            "system/fvSchemes, change dev( to dev2( in the nuEff term and, for models that need "
            "it, add `wallDist { method meshWave; }`. Then check that the solver runs by hand."
        )
    if existing(own):
        return
    other = ORG if dialect == COM else COM
    if existing(constant / other.turbulence_file):
        raise InputError(
            f"{constant / other.turbulence_file}: this case is for {other.name}, but the OpenFOAM "
            f"found is from {dialect.name}. Name the right one under [openfoam] in the study; "
            f"openfoam.org is supported from version {OLDEST_ORG}."
        )
    raise InputError(
        f"{constant} has no {dialect.turbulence_file}: this case is laminar. {_NEEDED}"
    )


def check_application(case: Path) -> None:
    """Refuse a case for another solver from the text of its controlDict, before it is copied."""
    path = case / "system/controlDict"
    text = without_comments(read_bytes(path, MAX_DICTIONARY_BYTES)) if existing(path) else b""
    for name in _APPLICATION.findall(text)[-1:]:
        if (solver := name.decode()) not in (*_STEADY_SOLVERS, POROUS_SOLVER):
            raise InputError(f"{path}: {_other_solver(solver)}. {_NEEDED}")


def _other_solver(solver: str) -> str:
    kind = ""
    if re.search("(?i)pimple|piso|ico", solver):
        kind = "the transient "
    elif re.match("rho|buoyant(?!B)|fluid$", solver):
        kind = "the compressible "
    cure = "; its rotating frame can be an MRF zone instead" if solver.startswith("SRF") else ""
    return f"this case is for {kind}{solver}, not for simpleFoam{cure}"


def solver_of(control: Mapping[str, Any]) -> str:
    """The solver that a controlDict names; empty if it names none."""
    return word(control.get("solver", control.get("application")))


def _mentions(path: Path, pattern: bytes) -> bool:
    return bool(
        existing(path)
        and re.search(pattern, without_comments(read_bytes(path, MAX_DICTIONARY_BYTES)))
    )


def model_of(turbulence: Mapping[str, Any]) -> str:
    """The RAS model that a turbulence dictionary names, on either line of OpenFOAM."""
    settings = turbulence.get("RAS", {})
    return word(settings.get("RASModel", settings.get("model")))


def named_model(case: Path, dialect: Dialect) -> str | None:
    """The model that a case's files name, from their text alone, so that nothing is written."""
    for name in (dialect.turbulence_file, COM.turbulence_file, ORG.turbulence_file):
        if existing(path := case / "constant" / name):
            text = without_comments(read_bytes(path, MAX_DICTIONARY_BYTES))
            if found := re.search(rb"\b(?:RASModel|LESModel|model)\s+(\w+)", text):
                return found[1].decode()
    return None


def check_settings(case: Path, dialect: Dialect, files: Mapping[str, Mapping[str, Any]]) -> None:
    """Refuse, by name, the kinds of case that a frozen `nut` cannot stand for."""
    faults = Faults()

    def refuse(name: str, what: str) -> None:
        faults.append(f"{case / name}: {what}. {_NEEDED}")

    name = f"constant/{dialect.turbulence_file}"
    simulation = word(files[name].get("simulationType"))
    model = model_of(files[name])
    if simulation != "RAS":
        refuse(name, f"this case is {simulation or 'without a simulationType'}")
    elif model in ("laminar", ""):
        refuse(name, "this case is laminar")
    elif model in STRESS_MODELS:
        refuse(name, f"{model} is a Reynolds-stress model")
    elif model in _NONLINEAR_MODELS:
        refuse(name, f"{model} adds a non-linear Reynolds stress to the eddy viscosity's")
    elif dialect != COM and (law := _viscosity_law(files[name]["RAS"])):
        faults.append(
            f"{case / name}: the fluid is not Newtonian (its viscosityModel is {law}). On "
            "openfoam.org, freezing nut would freeze that viscosity too. Use openfoam.com, which "
            "keeps the two apart."
        )

    solver = solver_of(files["system/controlDict"])
    scheme = files["system/fvSchemes"].get("ddtSchemes", {}).get("default", "steadyState")
    is_steady = "steadyState" in str(scheme) or scheme == "none"
    # simpleFoam's momentum equation has no time derivative, whatever the scheme for one.
    is_simple = solver in ("simpleFoam", POROUS_SOLVER) or (
        not solver and not {"PIMPLE", "PISO"} & files["system/fvSolution"].keys()
    )
    if not is_steady and (dialect.is_modular or not is_simple):
        refuse("system/fvSchemes", f"this case is transient (ddtSchemes is {scheme})")
    elif solver == POROUS_SOLVER and dialect != COM:
        faults.append(
            f"{case / 'system/controlDict'}: this case is for {solver}. Move each zone of "
            "constant/porosityProperties to constant/fvModels, as a `porosityForce` (before "
            "version 12, an `explicitPorositySource`), and solve it with the plain solver."
        )
    elif solver not in ("", *_STEADY_SOLVERS, POROUS_SOLVER):
        refuse("system/controlDict", _other_solver(solver))
    faults.raise_any()


def _viscosity_law(settings: Mapping[str, Any]) -> str | None:
    """The one that openfoam.org's RAS table names, there or for its model, unless Newtonian."""
    model = model_of({"RAS": settings})
    for table in (settings, settings.get(f"{model}Coeffs"), settings.get(model)):
        law = word(table.get("viscosityModel")) if isinstance(table, Mapping) else ""
        if law not in ("", "Newtonian"):
            return law
    return None
