#!/bin/sh
# Install what dafoam-bc needs and does not find. `make`, the Dockerfile and the Apptainer
# definition all call this script.
#
#   install.sh [--mpi] [--dev] [--browser] [--copy] [VENV]
#
#   --mpi      also MPI and mpi4py
#   --dev      also Open MPI, MPICH, Slurm, OpenFOAM's examples and the test tools
#   --browser  also Chromium, for screenshots
#   --copy     install a copy of the package, not a link to this folder
set -eu

source=$(cd "$(dirname "$0")/.." && pwd)
venv="$source/.venv" extras="" editable="--editable" browser=""
for argument in "$@"; do
    case $argument in
        --mpi) extras=${extras:-mpi} ;;
        --dev) extras=dev ;;
        --browser) browser=yes ;;
        --copy) editable="" ;;
        -*) echo "install.sh: unknown option $argument" >&2; exit 2 ;;
        *) venv=$argument ;;
    esac
done
python=${PYTHON:-python3}

has() { command -v "$1" >/dev/null 2>&1; }

system_install() {
    [ $# -gt 0 ] || return 0
    if ! has apt-get; then
        echo "Missing, and there is no apt-get to install them: $*" >&2
        echo "Install them in your system's way, then run this again." >&2
        exit 1
    fi
    sudo=""
    if [ "$(id -u)" -ne 0 ]; then
        has sudo || { echo "Ask an administrator for: apt-get install $*" >&2; exit 1; }
        sudo=sudo
    fi
    echo "Installing from the system's packages${sudo:+, with sudo}: $*"
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

"$python" -c "import ensurepip" 2>/dev/null || system_install "${python##*/}" "${python##*/}-venv" ca-certificates
if ! "$python" -c "import sys; sys.exit(sys.version_info < (3, 11))"; then
    echo "dafoam-bc needs Python 3.11 or later. Name one: make PYTHON=python3.12 ..." >&2
    exit 1
fi

stamp="$venv/installed-${extras:-plain}"
if ! cmp -s "$source/pyproject.toml" "$stamp" || [ -z "$editable" ]; then
    echo "Installing dafoam-bc into $venv"
    [ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
    "$venv/bin/pip" install --quiet $editable "$source${extras:+[$extras]}"
    cp "$source/pyproject.toml" "$stamp"
fi

set --
"$venv/bin/dafoam-bc" doctor >/dev/null 2>&1 || set -- openfoam
if [ -n "$extras" ]; then
    has mpirun || set -- "$@" openmpi-bin
fi
if [ -n "$browser" ]; then
    has chromium || has chromium-browser || has google-chrome || set -- "$@" chromium
fi
if [ "$extras" = dev ]; then
    has m4 || set -- "$@" m4
    has mpirun.mpich || set -- "$@" mpich
    has ip || set -- "$@" iproute2
    has git || set -- "$@" git
    { has sbatch && [ -x /usr/sbin/slurmctld ] && [ -x /usr/sbin/slurmd ]; } ||
        set -- "$@" slurmctld slurmd slurm-client
    ls /usr/lib/*/pmix2/lib/libpmix.so >/dev/null 2>&1 || set -- "$@" libpmix-dev # srun loads it
    if [ ! -d /usr/share/doc/openfoam-examples/examples ]; then
        set -- "$@" openfoam-examples
        # Slim images tell dpkg to skip /usr/share/doc, which is where the examples go.
        if grep -qs '^path-exclude.*/usr/share/doc' /etc/dpkg/dpkg.cfg.d/*; then
            set -- "$@" --reinstall -o 'Dpkg::Options::=--path-include=/usr/share/doc/openfoam-examples/*'
        fi
    fi
fi
system_install "$@"
