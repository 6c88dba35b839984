"""Flows whose truth is known, and running the study that `init` proposes for them."""

import json
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import griddata

from benchmarks.common import edit
from dafoam_bc.commands.demo import BUNDLED
from dafoam_bc.commands.init import write_study
from dafoam_bc.commands.run import run as run_settings
from dafoam_bc.config.loading import load_settings
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.inversion.posterior import BAND

HILL_FOOT, HILL_PERIOD = 1.929, 9
"""Of the standard hill, in hill heights."""
HILLS = {
    0.8: ("hills_dns_field_alpha_0p8.csv", 0.710),
    1.0: ("hills_dns_field.csv", 0.721),
    1.5: ("hills_dns_field_alpha_1p5.csv", 0.730),
}
"""For each factor on the hill's width: the DNS, and its volume mean of Ux."""
DNS_COLUMNS = 99
"""Its files go down the domain in rows of so many points."""
STEP_HEIGHT, STEP_SPEED = 0.0127, 44.2
"""Of the Driver-Seegmiller experiment, in m and m/s."""
STEP_REATTACHMENT = 6.26, 0.10
"""As measured, with its error, in step heights."""


class Number(NamedTuple):
    """An engineering number, as a run found it and as it is."""

    baseline: float
    posterior: float
    std: float
    truth: float
    truth_sigma: float

    @property
    def miss(self) -> float:
        """In standard deviations, with the truth's own."""
        return (self.posterior - self.truth) / np.hypot(self.std, self.truth_sigma)

    @property
    def bar(self) -> float:
        """The standard deviation, over the baseline's error."""
        return self.std / abs(self.baseline - self.truth)


def command(folder: Path, *arguments) -> None:
    with (folder / "log").open("a") as log:
        program = [sys.executable, "-m", "dafoam_bc", *map(str, arguments)]
        subprocess.run(program, cwd=folder, check=True, stdout=log, stderr=log)


def proposed_study(
    folder: Path,
    case: Path,
    files: Sequence[Path],
    flags: Sequence = (),
    more: str = "",
    observation_key: str = "",
) -> Path:
    """Have `init` write a study in `folder`. Add `more`, and an `observation_key`."""
    folder.mkdir(exist_ok=True)
    if not (study := folder / "study.toml").exists():
        named = [word for path in files for word in ("--observations", path.absolute())]
        command(folder, "init", case, *named, *flags)
        study.write_text(study.read_text() + more)
        edit(study, "\nmesh_error", f"\n{observation_key}\nmesh_error")
    return study


def proposed_run(folder: Path, *arguments, **keywords) -> Path:
    """Run the `proposed_study`. Returns the run's folder."""
    proposed_study(folder, *arguments, **keywords)
    command(folder, "run")
    return folder / "run"


def bare_run(folder: Path, case: Path, measurements: Path) -> Path:
    """Likewise, in this process and with no report, which halves the time on a small mesh."""
    folder.mkdir(exist_ok=True)
    if not (study := folder / "study.toml").exists():
        write_study(study, case, [measurements])
    run_settings(load_settings(study))
    return folder / "run"


def summary_of(run: Path) -> dict:
    return json.loads((run / "summary.json").read_text())


def warnings_of(run: Path) -> str:
    return ", ".join(each["code"] for each in summary_of(run)["warnings"])


def write(path: Path, header: str, *columns) -> Path:
    rows = np.column_stack(np.broadcast_arrays(*columns))
    np.savetxt(path, rows, "%.8g", ",", header=header, comments="")
    return path


def solved(folder: Path, make: Callable[[Path], Path]) -> Path:
    """Solve the case that `make` meshes, unless `folder` has it already."""
    if not folder.exists():
        shutil.rmtree(folder.with_name("solving"), ignore_errors=True)
        case = make(folder.with_name("solving"))
        find_openfoam().run(["simpleFoam", "-noFunctionObjects"], case, folder.name)
        case.rename(folder)
    return folder


def against(run: Path, truth: Callable, groups: dict[str, list[int]]) -> dict[str, np.ndarray]:
    """For each group of U's components: its error before and after, and the volume in its band."""
    before, after = (Case(run / name, run, find_openfoam()) for name in ("work/case", "posterior"))
    volumes, true, found = after.mesh.volumes, truth(after.mesh.centres), {}
    inside = np.abs(after.values("UMean") - true) <= BAND * after.values("UStd")
    for name, axes in groups.items():
        gaps = [(case.values("U") - true)[:, axes] for case in (before, after)]
        squares = np.sum(volumes @ np.square(gaps), 1) / np.sum(volumes @ true[:, axes] ** 2)
        covered = np.average(inside[:, axes].mean(1), weights=volumes)
        found[name] = np.append(np.sqrt(squares), covered)
    return found


def in_words(figures: np.ndarray) -> str:
    """One of `against`'s."""
    return "{:.2%} → {:.2%}; {:.0%} covered".format(*figures)


def step_profiles(data: Path) -> np.ndarray:
    """The columns x, y, Ux and Uy of the step experiment's five stations, in SI."""
    rows = []
    text = (data / "step_experiment/profiles.exp.dat").read_text()
    for station, zone in re.findall(r'x/H=(-?\d+)"([^z]*)', text):
        lines = zone.strip().split("\n")
        rows += [[float(station), *map(float, line.split()[1:4])] for line in lines]
    return np.transpose(np.multiply(rows, [STEP_HEIGHT, STEP_HEIGHT, STEP_SPEED, STEP_SPEED]))


class Hills:
    """The demo's hills with `width` times their width, solved in `root`, and their DNS."""

    def __init__(self, root: Path, data: Path, width: float = 1.0):
        self.width, self.period = width, HILL_PERIOD + 2 * HILL_FOOT * (width - 1)
        self.dns = np.loadtxt(data / HILLS[width][0], delimiter=",", skiprows=1)
        self.case = solved(root / f"hills-case-{width}", self._meshed)
        self.mesh = Case(self.case, self.case, find_openfoam()).mesh

    def stretched(self, x):
        """Where places on the standard hill lie on this one."""
        foot = self.width * HILL_FOOT
        standard = [0, HILL_FOOT, HILL_PERIOD - HILL_FOOT, HILL_PERIOD]
        return np.interp(x, standard, [0, foot, self.period - foot, self.period])

    def truth(self, x: np.ndarray) -> np.ndarray:
        points = np.vstack([self.dns[:, :2] + [n * self.period, 0] for n in (-1, 0, 1)])
        values = griddata(points, np.tile(self.dns[:, 2:], (3, 1)), x[:, :2])
        return np.pad(values, [(0, 0), (0, 1)])

    def bubble(self) -> tuple[float, float, float]:
        """Where the DNS first separates and reattaches, and the spacing of its points there."""
        lowest = self.dns[-DNS_COLUMNS:]
        x, _, Ux, _ = lowest[np.argsort(lowest[:, 0])].T
        changes = np.flatnonzero(np.diff(Ux < 0))
        zeros = x[changes] - Ux[changes] * np.diff(x)[changes] / np.diff(Ux)[changes]
        return zeros[0], zeros[1], float(np.median(np.diff(x)))

    def _meshed(self, folder: Path) -> Path:
        def moved(point: re.Match) -> str:
            return f"({self.stretched(float(point[1])):.6f} {point[2]})"

        shutil.copytree(BUNDLED / "hills/case", folder)
        blocks = folder / "system/blockMeshDict"
        blocks.write_text(re.sub(r"\(([\d.]+) ([\d.]+ 0(?:\.1)?)\)", moved, blocks.read_text()))
        edit(folder / "constant/fvOptions", "(0.721 0 0)", f"({HILLS[self.width][1]} 0 0)")
        find_openfoam().run(["blockMesh"], folder, folder)
        return folder
