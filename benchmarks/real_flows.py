"""Fields that no eddy viscosity matches, against DNS, with what `init` proposes."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.interpolate import griddata

from benchmarks import shapes
from benchmarks.common import run_parts, table
from benchmarks.references import (
    Hills,
    against,
    command,
    in_words,
    proposed_run,
    proposed_study,
    solved,
    summary_of,
    warnings_of,
    write,
)

ROOT = Path("runs/real").absolute()
IN_PLANE = {"Ux": [0], "Uy": [1]}


def compare(name: str, case: Path, probes: Path, truth: Callable, groups: dict) -> None:
    run = proposed_run(ROOT / name, case, [probes])
    figures = map(in_words, against(run, truth, groups).values())
    row = [*figures, summary_of(run)["solves"], warnings_of(run)]
    table([*(f"{name}: {group}" for group in groups), "solves", "warnings"], [row])


def _on_hills(name: str, hills: Hills, points: np.ndarray) -> None:
    columns = *points.T[:2], *hills.truth(points).T[:2], 0.01
    probes = write(ROOT / f"{name}.csv", "x,y,Ux,Uy,sigma", *columns)
    compare(name, hills.case, probes, hills.truth, IN_PLANE)


def suggested(data: Path) -> None:
    """Probes where `suggest` puts them before any measurement, read off the DNS."""
    hills, folder = Hills(ROOT, data), ROOT / "hills-suggest"
    proposed_study(folder, hills.case, [])
    began = time.perf_counter()
    command(folder, "suggest", "--count", 20, "--sigma", 0.01)
    print(f"suggest took {time.perf_counter() - began:.1f} s.")
    places = np.loadtxt(folder / "places.csv", delimiter=",", skiprows=1)
    for count in (8, 20):
        _on_hills(f"hills-suggested-{count}", hills, places[:count])


def cells(data: Path) -> None:
    hills = Hills(ROOT, data)
    _on_hills("hills-cells", hills, hills.mesh.centres)


def duct(data: Path) -> None:
    """Five by five probes, evenly spaced, with a sigma of 1% for Ux and 0.1% for the others."""
    dns = np.loadtxt(data / "duct_dns_field.csv", delimiter=",", skiprows=1)

    def truth(x: np.ndarray) -> np.ndarray:
        return griddata(dns[:, :2], dns[:, 2:], np.clip(x[:, 1:], dns[0, 0], dns[:, 0].max()))

    levels = np.linspace(0.1, 0.9, 5)
    points = np.array([(0, y, z) for y in levels for z in levels])
    header = "y,z,Ux,Uy,Uz,sigma_Ux,sigma_Uy,sigma_Uz"
    probes = write(ROOT / "duct.csv", header, *points.T[1:], *truth(points).T, 0.01, 0.001, 0.001)
    case = solved(ROOT / "duct-case", shapes.square_duct)
    compare("duct", case, probes, truth, {"Ux": [0], "secondary": [1, 2]})


def main(arguments: list[str] | None = None) -> None:
    run_parts(__doc__, ROOT, [suggested, cells, duct], arguments)


if __name__ == "__main__":
    main()
