"""Flows that no eddy viscosity matches, against DNS and experiment, with what `init` proposes.

Each study is run as `init` wrote it, and again with all its length scales halved and doubled.
"""

import json
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy.interpolate import griddata

from benchmarks import accuracy, examples, shapes
from benchmarks.common import run_parts, table
from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.inversion.posterior import BAND

ROOT = Path("runs/real").absolute()
STRETCHES = (1, 0.5, 2)
PLANE = ((1.0, 6.0), (0.1, 1.6))
"""The camera's window on the hills, in x and y: the bubble and the shear layer above it."""
HEIGHT, SPEED = 0.0127, 44.2
"""The step's, in m and m/s."""


def command(folder: Path, *arguments) -> None:
    with (folder / "log").open("a") as log:
        program = [sys.executable, "-m", "dafoam_bc", *map(str, arguments)]
        subprocess.run(program, cwd=folder, check=True, stdout=log, stderr=log)


def stretched(study: str, factor: float) -> str:
    def scaled(match: re.Match) -> str:
        return f"length_scales = {[factor * each for each in json.loads(match[1])]}"

    return re.sub(r"length_scales = (\[.*?\])", scaled, study)


def compare(name: str, case: Path, probes: Path, judge: Callable[[Path], dict], more: str = ""):
    """Print the figures that `judge` takes from a run folder, for each stretch."""
    folder = ROOT / name
    folder.mkdir(exist_ok=True)
    if not (folder / "study.toml").exists():
        command(folder, "init", case, "--observations", probes.absolute())

    def row(factor: float) -> dict:
        text = stretched((folder / "study.toml").read_text(), factor) + more
        (folder / f"{factor}.toml").write_text(text.replace('"run"', f'"run-{factor}"'))
        command(folder, "run", f"{factor}.toml")
        summary = json.loads((folder / f"run-{factor}/summary.json").read_text())
        return {
            name: f"length scales x {factor}",
            **judge(folder / f"run-{factor}"),
            **{key: summary[key] for key in ("modes", "solves")},
            "seconds": round(summary["seconds"]),
            "widened": "{prior:.2g}, {noise:.2g}".format(**summary["widening"]),
            "warnings": ", ".join(each["code"] for each in summary["warnings"]),
        }

    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(row, STRETCHES))
    table(list(rows[0]), [each.values() for each in rows])


def write(name: str, header: str, *columns) -> Path:
    rows = np.column_stack(np.broadcast_arrays(*columns))
    np.savetxt(ROOT / name, rows, "%.8g", ",", header=header, comments="")
    return ROOT / name


def against(run: Path, truth: Callable, groups: dict[str, list[int]], window=None) -> dict:
    """For each group of U's components: its error before and after, and the volume in its band."""
    before, after = (Case(run / name, run, find_openfoam()) for name in ("work/case", "posterior"))
    centres, volumes, found = after.mesh.centres, after.mesh.volumes, {}
    true = truth(centres)
    inside = np.abs(after.values("UMean") - true) <= BAND * after.values("UStd")
    for name, axes in groups.items():
        gaps = [(case.values("U") - true)[:, axes] for case in (before, after)]
        errors = np.sqrt(
            np.sum(volumes @ np.square(gaps), 1) / np.sum(volumes @ true[:, axes] ** 2)
        )
        found[f"{name} error"] = "{:.2%} → {:.2%}".format(*errors)
        found[f"{name} covered"] = f"{np.average(inside[:, axes].mean(1), weights=volumes):.0%}"
    if window:
        low, high = np.transpose(window)
        outside = volumes * ((centres[:, :2] < low) | (centres[:, :2] > high)).any(axis=1)
        found["outside the window"] = "{:.0%}, {:.0%}".format(
            *outside @ inside[:, :2] / outside.sum()
        )
    return found


class Hills:
    def __init__(self, data: Path):
        self.dns = np.loadtxt(data / "hills_dns_field.csv", delimiter=",", skiprows=1)
        self.case = solved_cases("hills", find_openfoam()) / "case"
        self.mesh = Case(self.case, self.case, find_openfoam()).mesh

    def truth(self, x: np.ndarray) -> np.ndarray:
        points = np.vstack([self.dns[:, :2] + [shift, 0] for shift in (-9, 0, 9)])
        return np.pad(
            griddata(points, np.tile(self.dns[:, 2:], (3, 1)), x[:, :2]), [(0, 0), (0, 1)]
        )

    def compare(self, name: str, probes: Path, window=None) -> None:
        groups = {"Ux": [0], "Uy": [1]}
        compare(name, self.case, probes, lambda run: against(run, self.truth, groups, window))


def probes(data: Path) -> None:
    Hills(data).compare("hills-probes", data / "hills_dns_probes.csv")


def suggested(data: Path) -> None:
    """Probes where `suggest` puts them before any measurement, read off the DNS."""
    hills, folder = Hills(data), ROOT / "hills-suggest"
    folder.mkdir(exist_ok=True)
    if not (folder / "study.toml").exists():
        command(folder, "init", hills.case)
    began = time.perf_counter()
    command(folder, "suggest", "--count", 20, "--sigma", 0.01)
    print(f"suggest took {time.perf_counter() - began:.1f} s.")
    places = np.loadtxt(folder / "places.csv", delimiter=",", skiprows=1)
    for count in (8, 20):
        columns = *places[:count].T[:2], *hills.truth(places[:count]).T[:2], 0.01
        name = f"hills-suggested-{count}"
        hills.compare(name, write(f"{name}.csv", "x,y,Ux,Uy,sigma", *columns))


def plane(data: Path) -> None:
    """2,400 vectors on a grid in the window, with noise of 2% of the bulk velocity."""
    hills, rng = Hills(data), np.random.default_rng(0)
    x, y = np.meshgrid(np.linspace(*PLANE[0], 80), np.linspace(*PLANE[1], 32))
    floor = hills.mesh.face_centres[hills.mesh.patches[0].faces]
    clear = y > np.interp(x, *floor[np.argsort(floor[:, 0]), :2].T) + 0.05
    points = np.column_stack([x[clear], y[clear]])[-2400:]
    values = hills.truth(points)[:, :2] + 0.02 * rng.standard_normal(points.shape)
    hills.compare(
        "hills-plane", write("plane.csv", "x,y,Ux,Uy,sigma", *points.T, *values.T, 0.02), PLANE
    )


def cells(data: Path) -> None:
    hills = Hills(data)
    points = hills.mesh.centres[:, :2]
    columns = *points.T, *hills.truth(points).T[:2], 0.01
    hills.compare("hills-cells", write("cells.csv", "x,y,Ux,Uy,sigma", *columns))


def solved(name: str, make: Callable[[Path], Path]) -> Path:
    if not (ROOT / name).exists():
        shutil.rmtree(ROOT / "solving", ignore_errors=True)
        case = make(ROOT / "solving")
        find_openfoam().run(["simpleFoam", "-noFunctionObjects"], case, name)
        case.rename(ROOT / name)
    return ROOT / name


def step(data: Path) -> None:
    """u and v at three stations are fitted, with a sigma of 1% of Uref, and u at two is judged."""
    case = solved("step-case", lambda folder: examples.meshed("backwardFacingStep2D", folder))
    text, rows = (data / "step_experiment/profiles.exp.dat").read_text(), []
    for station, zone in re.findall(r'x/H=(-?\d+)"([^z]*)', text):
        rows += [
            [float(station), *map(float, line.split()[1:4])] for line in zone.strip().split("\n")
        ]
    x, y, u, v = np.transpose(np.multiply(rows, [HEIGHT, HEIGHT, SPEED, SPEED]))
    unseen, sigma = np.isin(np.round(x / HEIGHT), (4, 10)), 0.01 * SPEED
    fitted = write("step.csv", "x,y,Ux,Uy,sigma", *(each[~unseen] for each in (x, y, u, v)), sigma)
    write("unseen.csv", "x,y,Ux,sigma", *(each[unseen] for each in (x, y, u)), sigma)

    def judge(run: Path) -> dict:
        summary = json.loads((run / "summary.json").read_text())
        found = np.genfromtxt(run / "predictions.csv", delimiter=",", names=True)[-unseen.sum() :]
        before, after = (
            np.linalg.norm(found[key] - u[unseen]) / np.linalg.norm(u[unseen])
            for key in ("baseline", "posterior")
        )
        return {
            "unseen u error": f"{before:.2%} → {after:.2%}",
            "ratio": after / before,
            "covered": f"{summary['held_out']['within_90_percent_band']:.0%}",
            "reattachment, x/H": "{baseline:.2f} → {posterior:.2f} ± {std:.2f}".format(
                **summary["quantities"]["bubble"]
            ),
            "inflow, m/s": "{posterior:.1f} ± {std:.1f}".format(**summary["inflow"]["speed"]),
        }

    more = f"""
[validation]
file = "../unseen.csv"

[[quantities]]
name = "bubble"
kind = "reattachment"
patch = "lowerWall"
length = {HEIGHT}
measured = 6.26
sigma = 0.1
held_out = true
"""
    compare("step", case, fitted, judge, more)


def archive(data: Path) -> None:
    """The step's reattachment from its files of velocity, pressure and friction, as published."""
    case = solved("step-case", lambda folder: examples.meshed("backwardFacingStep2D", folder))
    (folder := ROOT / "archive").mkdir(exist_ok=True)
    if not (folder / "study.toml").exists():
        files = sorted((data / "step_experiment").absolute().glob("*.dat"), reverse=True)
        flags = [word for path in files for word in ("--observations", path)]
        command(folder, "init", case, *flags, "--length", HEIGHT, "--speed", SPEED)
    command(folder, "run")
    summary = json.loads((folder / "run/summary.json").read_text())
    found = "{baseline:.2f} → {posterior:.2f} ± {std:.2f}".format(
        **summary["quantities"]["reattachment"]
    )
    codes = ", ".join(each["code"] for each in summary["warnings"])
    table(["reattachment, x/H", "solves", "warnings"], [[found, summary["solves"], codes]])


def duct(data: Path) -> None:
    """Five by five probes, evenly spaced, with a sigma of 1% for Ux and 0.1% for the others."""
    dns = np.loadtxt(data / "duct_dns_field.csv", delimiter=",", skiprows=1)

    def truth(x: np.ndarray) -> np.ndarray:
        return griddata(dns[:, :2], dns[:, 2:], np.clip(x[:, 1:], dns[0, 0], dns[:, 0].max()))

    levels = np.linspace(0.1, 0.9, 5)
    points = np.array([(0, y, z) for y in levels for z in levels])
    header = "y,z,Ux,Uy,Uz,sigma_Ux,sigma_Uy,sigma_Uz"
    measured = write("duct.csv", header, *points.T[1:], *truth(points).T, 0.01, 0.001, 0.001)
    groups = {"Ux": [0], "secondary": [1, 2]}
    case = solved("duct-case", shapes.square_duct)
    compare("duct", case, measured, lambda run: against(run, truth, groups))


def corner(data: Path) -> None:
    """The README's figure. Outside the window are the inlet and the first two profiles."""
    cases = ROOT / "pitzDaily"
    probes = accuracy.raked_step(cases)
    true = Case(cases / "truth", cases, find_openfoam()).values("U")

    def judge(run: Path) -> dict:
        return against(run, lambda _: true, {"Ux": [0]}, ((0.09, 1), (-1, 1)))

    more = f"\n[validation]\ntruth_case = {json.dumps(str(cases / 'truth'))}\n"
    compare("corner", cases / "case", probes, judge, more)


def main(arguments: list[str] | None = None) -> None:
    run_parts(
        __doc__, ROOT, [probes, suggested, plane, cells, step, archive, duct, corner], arguments
    )


if __name__ == "__main__":
    main()
