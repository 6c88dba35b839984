"""`doctor`: what this machine has of what a study can use."""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from dafoam_bc.errors import InputError
from dafoam_bc.execution.local import available_cores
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


def survey(bashrc: Path | None) -> list[Finding]:
    """Look for each. OpenFOAM comes first, and is the only one that is needed."""
    try:
        foam = find_openfoam(bashrc)
        first = Finding("OpenFOAM", True, f"{foam.version} ({foam.dialect.name}), {foam.location}")
    except InputError as error:
        first = Finding("OpenFOAM", False, str(error))
    return [
        first,
        _asked(
            "mpirun",
            ["mpirun", "--version"],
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


def _asked(name: str, command: list[str], cure: str) -> Finding:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=_ANSWER_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return Finding(name, False, cure)
    return Finding(name, True, done.stdout.strip().partition("\n")[0])
