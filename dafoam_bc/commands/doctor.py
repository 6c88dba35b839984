"""`doctor`: what this machine has of what a study can use."""

import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

from dafoam_bc import __version__
from dafoam_bc.errors import InputError, RunError, Stopped
from dafoam_bc.execution.local import available_cores
from dafoam_bc.execution.mpi import mpich_cure
from dafoam_bc.execution.signals import interruptible
from dafoam_bc.foam.installation import find_openfoam

_ANSWER_SECONDS = 60
"""Loading MPI from a cluster's shared disk can be slow."""
_OPEN_MPI = re.compile(r"Open ?MPI|OpenRTE|Spectrum MPI")
"""The other MPIs descend from MPICH, and share its interface."""
_ASK_MPI4PY = (
    "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; "
    "print(mpi4py.__version__, 'on', MPI.Get_library_version().split(',')[0])"
)


@dataclass(frozen=True)
class Finding:
    """`detail` is the version or the place of what was found, or else the cure."""

    name: str
    found: bool
    detail: str


def survey(bashrc: Path | None, prefix: tuple[str, ...] = ()) -> list[Finding]:
    """Look for each. OpenFOAM comes first, and is the only one that is needed."""
    own = mpirun = shutil.which("mpirun")
    inside: tuple[str, ...] = ()
    try:
        foam = find_openfoam(bashrc, prefix)
        mpirun = foam.mpirun or mpirun
        inside = foam.prefix if foam.is_mpirun_inside else ()
        first = Finding("OpenFOAM", True, f"{foam.version} ({foam.dialect.name}), {foam.location}")
    except InputError as error:
        first = Finding("OpenFOAM", False, str(error))
    launcher = _launcher([*inside, mpirun or "mpirun"])
    return [
        first,
        launcher,
        _mpi4py(own, _launcher([own or "mpirun"])) if inside else _mpi4py(mpirun, launcher),
        Finding(
            "Slurm",
            bool(sbatch := shutil.which("sbatch")),
            sbatch or "Only for `dafoam-bc submit`.",
        ),
        Finding("Cores", True, str(available_cores())),
    ]


def prove(bashrc: Path | None, prefix: tuple[str, ...] = ()) -> Iterator[Finding]:
    """Try what a run relies on, with the real solver. `found` says whether each held."""
    from dafoam_bc.commands.demo import BUNDLED
    from dafoam_bc.study.self_test import SelfTest

    foam = find_openfoam(bashrc, prefix)
    with interruptible(), tempfile.TemporaryDirectory(prefix="dafoam-bc-") as scratch:
        test = SelfTest(BUNDLED / "channel", foam, Path(scratch))
        trials: dict[str, Callable[[], float]] = {
            "nut stays frozen": test.channel,
            "A body force acts": test.forced_channel,
        }
        if foam.mpirun:
            trials["Two ranks solve a member"] = partial(test.forced_channel, ranks=2)
            trials["Two ranks take another inflow"] = partial(test.duct, ranks=2)
        for name, trial in trials.items():
            try:
                yield Finding(name, True, f"within {trial():.0e} of the exact flow")
            except Stopped:
                raise
            except (InputError, RunError) as failure:
                yield Finding(name, False, " ".join(str(failure).split()))


def software() -> str:
    """The versions that a report of a fault needs, beside OpenFOAM's."""
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "foamlib"))
    system = f"{platform.system()} {platform.machine()}"
    return f"dafoam-bc {__version__}, Python {platform.python_version()} on {system}, {libraries}"


def _launcher(command: list[str]) -> Finding:
    answer = _answer([*command, "--version"])
    if answer is None:
        cure = "Only for several ranks: load an MPI module, or apt-get install openmpi-bin."
        return Finding("mpirun", False, cure)
    hydra = re.match(r"HYDRA.*\s+Version:\s*(\S+)", answer)
    name = f"MPICH {hydra[1]}" if hydra else answer.partition("\n")[0]
    return Finding("mpirun", True, f"{name}, {command[-1]}")


def _mpi4py(mpirun: str | None, launcher: Finding) -> Finding:
    """It must load the MPI that `mpirun` belongs to, or each rank takes itself to be alone."""
    answer = _answer([sys.executable, "-c", _ASK_MPI4PY])
    if answer is None:
        return Finding("mpi4py", False, "Only for mpirun and srun: pip install mpi4py.")
    library = " ".join(answer.partition("\n")[0].split())
    is_open_mpi = bool(_OPEN_MPI.search(launcher.detail))
    if not launcher.found or is_open_mpi == bool(_OPEN_MPI.search(library)):
        return Finding("mpi4py", True, library)
    cure = "Set MPI4PY_LIBMPI to that MPI's libmpi.so." if is_open_mpi else mpich_cure(mpirun)
    return Finding(
        "mpi4py",
        False,
        f"{library} is for another MPI than {mpirun}. Only for `mpirun dafoam-bc`: {cure}",
    )


def _answer(command: list[str]) -> str | None:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=_ANSWER_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.strip()
