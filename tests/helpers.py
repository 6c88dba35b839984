import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.common import edit
from dafoam_bc.commands.demo import BUNDLED
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.foam.io.fields import Field, plain_conditions
from dafoam_bc.foam.io.polymesh import read_mesh
from tests.fork_server import fork_server

ROOT = Path(__file__).parents[1]
PROGRAM = [sys.executable, "-m", "dafoam_bc"]
MPIRUN = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none", "-n"]
SET_UP = 6
"""Launches before the first member: one step, the baseline, and four trials."""
STUDY = """\
case = "case"
output = "run"

[prior]
sigma = 0.4
length_scales = 0.25

[observations]
file = "probes.csv"

[inversion]
members = 6
max_iterations = 2
"""


def channel_study(cases, folder, more=""):
    shutil.copytree(cases / "case", folder / "case")
    (folder / "probes.csv").write_text("y,Ux,sigma\n0.1,0.86,0.004\n0.8,1.105,0.004\n")
    (folder / "study.toml").write_text(STUDY + more)
    return folder


def linearising(folder):
    """Turn a `channel_study` into one by Gauss-Newton, with [inversion] still its last table."""
    edit(folder / "study.toml", "members = 6", 'method = "gauss-newton"\nmembers = 100')
    edit(folder / "study.toml", "max_iterations = 2", "max_iterations = 10")
    return folder


def append(path, text):
    with path.open("a") as stream:
        stream.write(f"\n{text}\n")


def cli(*arguments, cwd, code=0, before=(), env=None, draws=True):
    """The output of the command, which must exit with `code` and show no traceback.

    Args:
        before: a launcher, such as `mpirun`.
        draws: False spares `run` its report, where that would be like many another test's.
    """
    arguments = list(map(str, arguments))
    env = os.environ | (env or {})
    if before or not fork_server().can_run(env):
        command = [*before, *PROGRAM, *arguments]
        done = subprocess.run(
            command, cwd=cwd, env=env, capture_output=True, text=True, timeout=600
        )
    else:
        done = fork_server().run(arguments, cwd, env, timeout=600, draws=draws)
    output = done.stdout + done.stderr
    assert done.returncode == code, output
    assert "Traceback" not in output, output
    return output


def start(*arguments, cwd, env=None):
    return subprocess.Popen(
        [*PROGRAM, *arguments],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )


def kill(process, folder):
    """End what `start` began, with no chance to tidy up, and wait for its solvers to go."""
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    wait_until(lambda: not processes_in(folder))


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def summary(folder):
    return json.loads((folder / "run/summary.json").read_text())


def coefficients(folder):
    return np.load(folder / "run/ensemble.npz")["coefficients"]


def solved(folder):
    """How many members have their result on disk."""
    return len(list(folder.glob("run/work/solves/round*")))


def processes_in(folder):
    """The ids of the processes whose working folder is below `folder`."""
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            if str(link.readlink()).startswith(str(folder)):
                found.append(int(link.parent.name))
        except OSError:
            continue
    return found


def wrapped_solver(folder, script):
    """An environment whose simpleFoam runs `script` first. `$n` counts the launches from 1."""
    (folder / "bin").mkdir(exist_ok=True)
    wrapper = folder / "bin/simpleFoam"
    wrapper.write_text(
        f"#!/bin/bash\nreal={shutil.which('simpleFoam')}\n"
        f'n=$(flock {folder}/bin sh -c "echo >> {folder}/launches; wc -l < {folder}/launches")\n'
        f'{script}\nexec $real "$@"\n'
    )
    wrapper.chmod(0o755)
    return {"PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}


def extended_package(folder, file, registry, after, line):
    """An environment whose dafoam_bc has one more `file`, from tests/, and one more `line`."""
    package = folder / "extended/dafoam_bc"
    shutil.copytree(ROOT / "dafoam_bc", package)
    shutil.copyfile(ROOT / "tests" / file, package / file)
    edit(package / registry, f"\n{after}\n", f"\n{after}\n    {line}\n")
    return {"PYTHONPATH": str(package.parent)}


def launches(folder):
    return len((folder / "launches").read_text())


def block_case(folder, foam, corners, cells, patches, grading="1 1 1", conditions=None):
    """One block, with made-up fields on it. `patches` maps names to (entries, faces)."""
    shutil.copytree(
        BUNDLED / "channel/case", folder, ignore=shutil.ignore_patterns("0", "fvOptions")
    )
    vertices = " ".join("({:.17g} {:.17g} {:.17g})".format(*corner) for corner in corners)
    boundary = " ".join(
        f"{name} {{ {entries}; faces ({faces}); }}" for name, (entries, faces) in patches.items()
    )
    blocks = f"hex (0 1 2 3 4 5 6 7) ({cells}) simpleGrading ({grading})"
    text = f"vertices ({vertices}); blocks ({blocks}); boundary ({boundary});"
    (folder / "system/blockMeshDict").write_bytes(
        header("dictionary", "blockMeshDict") + text.encode()
    )
    foam.run(["blockMesh"], folder, folder)
    mesh = read_mesh(folder / "constant/polyMesh")
    (folder / "1").mkdir()
    wave = 2 + np.sin(mesh.centres.sum(axis=1))
    for name, values in {
        "U": np.outer(wave, [1, 0, 0]),
        "p": wave,
        "nut": wave / 100,
        "nuTilda": wave,
    }.items():
        entries = plain_conditions(mesh.patches, "calculated" if name == "nut" else "zeroGradient")
        Field.build(
            name, "[0 0 0 0 0 0 0]", values, entries | (conditions or {}).get(name, {})
        ).write(folder / "1" / name)
    return Case(folder, folder, foam)


CUBE = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], float
)
SIDES = {
    "x0": "(0 4 7 3)",
    "x1": "(1 2 6 5)",
    "y0": "(0 1 5 4)",
    "y1": "(3 7 6 2)",
    "z0": "(0 3 2 1)",
    "z1": "(4 5 6 7)",
}


def cube_patches(**kinds):
    """A patch for each side, of the type given for it or its axis; else a wall."""
    patches = {}
    for name, face in SIDES.items():
        kind = kinds.get(name, kinds.get(name[0], "wall"))
        partner = (
            f"; neighbourPatch {name[0]}{1 - int(name[1])}" if kind.startswith("cyclic") else ""
        )
        patches[name] = (f"type {kind}{partner}", face)
    return patches
