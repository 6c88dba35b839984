"""The variables that OpenFOAM's programs need, so that each finds the files of its own version."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from dafoam_bc.errors import InputError

Environment = dict[str, str]

_OF_A_RANK = re.compile(
    r"OMPI_(?!ALLOW_RUN|MCA_)|PMI_|PMIX_(?!MCA_)|OMPI_MCA_(ess|orte|pmix|initial_wdir)"
)
"""A child that inherits these takes itself for a rank of our own MPI job."""
_RANK_NUMBERS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_ID", "PMIX_RANK")
_PROJECT = "WM_PROJECT_DIR"
_SYSTEM_PROJECT = Path("/usr/share/openfoam")
_ACTIVATION = "etc/conda/activate.d/openfoam_activate.sh"
_BANNER = re.compile(r"Version: *v?(\w+)")
_OF_A_VERSION = ("FOAM_API", "WM_PROJECT_VERSION")
_SOURCING_SECONDS = 120


def inherited() -> Environment:
    """This process's own, less what an MPI launcher has added to it."""
    is_rank = any(name in os.environ for name in _RANK_NUMBERS)
    return {k: v for k, v in os.environ.items() if not (is_rank and _OF_A_RANK.match(k))}


def conda_root(path: Path) -> Path | None:
    """The conda environment with OpenFOAM that a program or a script is part of, if any."""
    roots = (each for each in path.resolve().parents if (each / _ACTIVATION).is_file())
    root = next(roots, None)
    is_part = root and path.resolve().relative_to(root).parts[0] in ("bin", "etc")
    return root if is_part else None


def loaded(script: Path, environment: Environment) -> Environment:
    """The environment once a bashrc is loaded.

    conda-forge ships OpenFOAM's own bashrc, which looks for programs where that package has none.
    So its environment is activated instead.
    """
    root = conda_root(script)
    return _activated(root, environment) if root else _sourced(script, environment)


def for_program(program: Path, environment: Environment) -> Environment:
    """Point WM_PROJECT_DIR, by which programs find their `etc`, at this one's.

    Debian's packages do not set it, and neither does a conda environment that is only on PATH.
    """
    named = Path(environment[_PROJECT]) if environment.get(_PROJECT) else None
    own = _own_project(program)
    if own and named and version_of(named) != version_of(own):
        environment = _without_project(environment)
        named = None
    if not named and (root := conda_root(program)):
        return _activated(root, environment)
    beside = program.resolve().with_name("mpirun")
    first = shutil.which("mpirun", path=environment.get("PATH"))
    if beside.exists() and not (first and beside.samefile(first)):
        environment = _first_on_path(beside.parent, environment)  # that of its own MPI
    for folder in (named, own, _SYSTEM_PROJECT):
        if folder and _is_project(folder):
            return environment | {_PROJECT: str(folder)}
    return environment


def is_of_another_version(project: Path | None, version: str) -> bool:
    """Whether a project's files are seen not to be those of this release of openfoam.com."""
    release = version.removeprefix("v")
    theirs = version_of(project) if project else ""
    return bool(re.fullmatch(r"\d{4}", release)) and theirs not in ("", release)


def require_one_version(version: str, program: Path, project: Path | None, origin: object) -> None:
    """Refuse a program whose `project` folder is another version's."""
    if project and is_of_another_version(project, version) and project != _own_project(program):
        raise InputError(
            f"{origin} leads to the files of OpenFOAM {version_of(project)}, in {project}, but "
            f"{program} is {version}. Under [openfoam] in the study, name the `bashrc` of a "
            "complete installation."
        )


def project_of(script: Path | None, environment: Environment) -> Path | None:
    """The folder that a bashrc lies in the `etc` of, or else the one that the environment names."""
    if script and _is_project(script.absolute().parent.parent):
        return script.absolute().parent.parent.resolve()
    return Path(environment[_PROJECT]).resolve() if environment.get(_PROJECT) else None


def version_of(project: Path) -> str:
    """That in the banner of its controlDict, such as "2412". Empty if there is none."""
    try:
        match = _BANNER.search((project / "etc/controlDict").read_text(errors="replace"))
    except OSError:
        return ""
    return match[1] if match else ""


def before_parallel_solver(program: Path) -> tuple[str, ...]:
    """The words that make a rank's solver load its MPI layer, if it would not by itself.

    conda-forge's programs look for it in lib/sys-mpich, and the package has it in another folder.
    """
    root = conda_root(program)
    if not root or any(root.glob("lib/sys-*/libPstream.so")):
        return ()
    layers = sorted(root.glob("lib/*mpi*/libPstream.so"))
    return ("env", f"LD_PRELOAD={layers[0]}") if layers else ()


def _is_project(folder: Path) -> bool:
    return (folder / "etc/controlDict").is_file()


def _own_project(program: Path) -> Path | None:
    """The one that a program lies in: as conda, Debian or a build from source lays it out."""
    above = program.resolve().parents
    folders = [above[1], above[1] / "share/openfoam"] if len(above) > 1 else []
    if len(above) > 3 and above[2].name == "platforms":
        folders.append(above[3])
    return next((each.resolve() for each in folders if _is_project(each)), None)


def _without_project(environment: Environment) -> Environment:
    """Take out all that leads into the installation that WM_PROJECT_DIR names."""
    project = environment.get(_PROJECT)
    if not project:
        return environment
    kept = {}
    for name, value in environment.items():
        if name.startswith(("WM_", "FOAM_")) or name == "LD_LIBRARY_PATH":
            parts = [each for each in value.split(":") if not Path(each).is_relative_to(project)]
            if parts and name not in _OF_A_VERSION:
                kept[name] = ":".join(parts)
        else:
            kept[name] = value
    return kept


def _first_on_path(folder: Path, environment: Environment) -> Environment:
    return environment | {"PATH": f"{folder}:{environment.get('PATH', os.defpath)}"}


def _activated(root: Path, environment: Environment) -> Environment:
    environment = _first_on_path(root / "bin", _without_project(environment))
    return _sourced(root / _ACTIVATION, environment | {"CONDA_PREFIX": str(root)})


def _sourced(script: Path, environment: Environment) -> Environment:
    # The script would read our arguments as its own settings, hence the shift.
    program = 'script=$1; shift; source "$script" >/dev/null 2>&1; /usr/bin/env -0'
    searched = f"{environment.get('PATH', '')}:{os.defpath}"
    try:
        output = subprocess.run(
            [shutil.which("bash", path=searched) or "bash", "-c", program, "bash", str(script)],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SOURCING_SECONDS,
        ).stdout
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"{script} cannot be loaded ({error}). Does it load by hand?") from None
    return dict(item.split("=", 1) for item in os.fsdecode(output).split("\0") if "=" in item)
