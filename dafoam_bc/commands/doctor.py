"""`doctor`: what this machine has of what a study can use."""

import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from dafoam_bc import __version__
from dafoam_bc.errors import InputError, RunError, Stopped
from dafoam_bc.execution.local import available_cores
from dafoam_bc.execution.signals import interruptible
from dafoam_bc.foam.installation import find_openfoam

_ANSWER_SECONDS = 60
"""Loading MPI from a cluster's shared disk can be slow."""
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
    mpirun = "mpirun"
    try:
        foam = find_openfoam(bashrc, prefix)
        mpirun = foam.which(mpirun) or mpirun
        first = Finding("OpenFOAM", True, f"{foam.version} ({foam.dialect.name}), {foam.location}")
    except InputError as error:
        first = Finding("OpenFOAM", False, str(error))
    return [
        first,
        _asked(
            "mpirun",
            [mpirun, "--version"],
            "Only for several hosts: load an MPI module, or apt-get install openmpi-bin.",
        ),
        _asked(
            "mpi4py",
            [sys.executable, "-c", _ASK_MPI4PY],
            "Only for mpirun and srun: pip install mpi4py.",
        ),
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
    trials = {"nut stays frozen": (False, 1), "A body force acts": (True, 1)}
    trials |= {"Two ranks solve a member": (False, 2)} if foam.which("mpirun") else {}
    with interruptible(), tempfile.TemporaryDirectory(prefix="dafoam-bc-") as scratch:
        proof = None
        for number, (name, (forced, ranks)) in enumerate(trials.items()):
            try:
                proof = proof or SelfTest(BUNDLED / "channel/case", foam, Path(scratch))
                error = proof.error(str(number), forced, ranks)
                yield Finding(name, True, f"within {error:.0e} of the exact channel flow")
            except Stopped:
                raise
            except (InputError, RunError) as failure:
                yield Finding(name, False, " ".join(str(failure).split()))


def software() -> str:
    """The versions that a report of a fault needs, beside OpenFOAM's."""
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "foamlib"))
    system = f"{platform.system()} {platform.machine()}"
    return f"dafoam-bc {__version__}, Python {platform.python_version()} on {system}, {libraries}"


def _asked(name: str, command: list[str], cure: str) -> Finding:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=_ANSWER_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return Finding(name, False, cure)
    return Finding(name, True, done.stdout.strip().partition("\n")[0])
