"""conda-forge's OpenFOAM v2412, where `.ci/openfoam.sh` installs it."""

import os
from pathlib import Path

from dafoam_bc.foam.installation import find_openfoam

CONDA = Path(os.environ.get("TEST_OPENFOAM") or Path.home() / ".cache/dafoam-bc/openfoam-2412")
BASHRC = CONDA / "etc/bashrc"


def current():
    assert BASHRC.exists(), "OpenFOAM v2412 is missing: run `make openfoam-2412`"
    os.environ["UCX_TLS"] = "self,sm"  # its MPICH then stays off the network
    return find_openfoam(BASHRC)
