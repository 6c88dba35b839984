"""OpenFOAM's own examples, each taken through init, check and an inversion of a twin truth.

The cases are read from Debian's `openfoam-examples`.
"""

import gzip
import hashlib
import json
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import shapes
from benchmarks.common import edit, parser, start, table
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.foam.io.polymesh import read_mesh
from dafoam_bc.mesh.directions import thin_axes
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.synthetic import synthetic, write_measurements

ROOT = Path("runs/examples").absolute()
EXAMPLES = Path("/usr/share/doc/openfoam-examples/examples/incompressible/simpleFoam")


@dataclass(frozen=True)
class Example:
    meshing: tuple[str, ...]
    truth: str
    """The model coefficients that make the twin truth differ from the baseline."""
    coarsening: tuple[tuple[str, str, str], ...] = ()
    """To suit a small machine: a file in system/, a text in it, and what takes its place."""


_SNAPPY = ("surfaceFeatureExtract", "blockMesh", "snappyHexMesh -overwrite")
CASES = {
    "pitzDaily": Example(("blockMesh",), "kEpsilonCoeffs { Cmu 0.06; }"),
    "airFoil2D": Example((), "SpalartAllmarasCoeffs { Cb1 0.25; }"),
    "backwardFacingStep2D": Example(("blockMesh",), "kOmegaSSTCoeffs { a1 0.4; }"),
    "pipeCyclic": Example(
        ("blockMesh", "topoSet", "refineHexMesh c0 -overwrite"), "realizableKECoeffs { C2 2.2; }"
    ),
    "mixerVessel2D": Example(("blockMesh",), "kEpsilonCoeffs { C2 2.2; }"),
    "simpleCar": Example(
        ("blockMesh", "topoSet", "createPatch -overwrite"), "kEpsilonCoeffs { Cmu 0.06; }"
    ),
    "windAroundBuildings": Example(
        _SNAPPY,
        "kEpsilonCoeffs { Cmu 0.05; }",
        (("snappyHexMeshDict", "(3 3)", "(2 2)"), ("snappyHexMeshDict", "1E15 2", "1E15 1")),
    ),
    "rotorDisk": Example(
        _SNAPPY,
        "kOmegaSSTCoeffs { betaStar 0.06; }",
        (
            # Only across the axis: along it the disk is two cells thick already.
            ("blockMeshDict", "xCells    12", "xCells 6"),
            ("blockMeshDict", "zCells    12", "zCells 6"),
            ("snappyHexMeshDict", "(2 2)", "(1 1)"),
            ("snappyHexMeshDict", "level 2", "level 1"),
        ),
    ),
    "turbineSiting": Example(
        ("blockMesh", "snappyHexMesh -overwrite", "topoSet"),
        "kEpsilonCoeffs { Cmu 0.05; }",
        (
            ("blockMeshDict", "(30 30 20)", "(15 15 10)"),
            ("snappyHexMeshDict", "(6 6)", "(4 4)"),
            # The first turbine's box must hold a cell, and each disk must be a cell thick.
            ("snappyHexMeshDict", "(581845 4785805 1061)", "(581840 4785800 1056)"),
            ("snappyHexMeshDict", "(581855 4785815 1071)", "(581860 4785820 1076)"),
            ("topoSetDict", "581850.8", "581854.6"),
            ("topoSetDict", "581754.4", "581758.1"),
        ),
    ),
    "squareBend": Example(
        ("blockMesh",),
        "kEpsilonCoeffs { Cmu 0.05; }",
        (
            ("blockMeshDict", " 20 20 20)", " 10 10 10)"),
            ("blockMeshDict", "200 20 20)", "100 10 10)"),
            ("blockMeshDict", " 30 20 20)", " 15 10 10)"),
        ),
    ),
}
OWN_CASES = {"wedgePipe": shapes.wedge_pipe}
NAMES = [*CASES, "wedgePipe"]
OWN_TRUTH = "kOmegaCoeffs { betaStar 0.07; }"


def unpacked(name: str, folder: Path) -> None:
    """Copy an example, and unpack all of it but the mesh."""
    shutil.copytree(EXAMPLES / name, folder)
    for packed in folder.rglob("*.gz"):
        if packed.parent.name != "polyMesh":
            packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
            packed.unlink()


def meshed(name: str, folder: Path) -> Path:
    """A copy of an example, meshed and ready to solve."""
    if name in OWN_CASES:
        return OWN_CASES[name](folder)
    unpacked(name, folder)
    if name == "mixerVessel2D":
        text = subprocess.check_output(["m4", folder / "system/blockMeshDict.m4"])
        (folder / "system/blockMeshDict").write_bytes(text)
    for file, old, new in CASES[name].coarsening:
        edit(folder / "system" / file, old, new)
    for command in CASES[name].meshing:
        find_openfoam().run(command.split(), folder, name)
    if name == "pipeCyclic":  # Debian's OpenFOAM cannot compile the coded swirl: give its values
        mesh, inlet = read_mesh(folder / "constant/polyMesh"), folder / "0.orig/U"
        swirl = np.cross(2 * mesh.face_centres[mesh.patches[0].faces], [1, 0, 0]) + [1, 0, 0]
        values = " ".join("({} {} {})".format(*each) for each in swirl)
        plain = f"type fixedValue; value nonuniform List<vector> {len(swirl)}({values});"
        inlet.write_text(re.sub(r"name\s+swirl;.*?#\};.*?;", plain, inlet.read_text(), flags=re.S))
    if (folder / "0.orig").is_dir():
        shutil.copytree(folder / "0.orig", folder / "0", dirs_exist_ok=True)
    return folder


def twin(name: str, folder: Path, probes: int = 20) -> None:
    """Write a solved `case` and `truth`, and noisy probes from where the two differ."""
    if (folder / "probes.csv").exists():
        return
    shutil.rmtree(folder, ignore_errors=True)
    foam, case, truth = find_openfoam(), meshed(name, folder / "case"), folder / "truth"
    shutil.copytree(case, truth)
    with (truth / "constant/turbulenceProperties").open("a") as stream:
        stream.write(f"\nRAS {{ {CASES[name].truth if name in CASES else OWN_TRUTH} }}\n")
    solve = ["simpleFoam", "-noFunctionObjects"]
    quiet = {"env": foam.environment, "stdout": subprocess.DEVNULL}
    for solver in [subprocess.Popen(solve, cwd=each, **quiet) for each in (case, truth)]:
        if solver.wait():
            raise RuntimeError(f"{name} could not be solved")
    baseline, true = (Case(each, each, foam) for each in (case, truth))
    mesh, rng = true.mesh, np.random.default_rng(0)
    chance = mesh.volumes * np.sum((true.values("U") - baseline.values("U")) ** 2, axis=1)
    cells = rng.choice(mesh.cell_count, probes, replace=False, p=chance / chance.sum())
    kinds = [f"U{axis}" for axis, thin in zip("xyz", thin_axes(mesh), strict=True) if not thin]
    points = np.repeat(mesh.centres[cells], len(kinds), axis=0)
    stations = Measurements.at(points, np.tile(kinds, probes))
    sigma = (
        np.sqrt(np.sum((true.values("U") - baseline.values("U"))[cells] ** 2) / len(stations)) / 5
    )
    write_measurements(folder / "probes.csv", synthetic(Prober(true), stations, 0, sigma, rng))


def checksum(folder: Path) -> dict[str, str]:
    return {
        str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest()
        if path.is_file()
        else ""
        for path in folder.rglob("*")
    }


def invert_example(name: str, folder: Path) -> dict:
    """As a user would, with the study that `init` writes. Returns the summary."""
    twin(name, folder)
    before = checksum(folder / "case")

    def command(*arguments: str) -> None:
        subprocess.run(
            [sys.executable, "-m", "dafoam_bc", *arguments],
            cwd=folder,
            check=True,
            stdout=sys.stderr,
        )

    study = folder / "study.toml"
    if not study.exists():
        command("init", "case", "--observations", "probes.csv")
        study.write_text(study.read_text() + '\n[validation]\ntruth_case = "truth"\n')
    command("check", "study.toml")
    command("run", "study.toml")
    if checksum(folder / "case") != before:
        raise RuntimeError(f"{name} was written to")
    return json.loads((folder / "run/summary.json").read_text())


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; by default all")
    given, rows = options.parse_args(arguments), []
    if unknown := set(given.names) - set(NAMES):
        options.error(f"there is no example {min(unknown)}")
    for name in given.names or NAMES:
        start(ROOT / name, given.resume)
        summary = invert_example(name, ROOT / name)
        misfit, error = summary["misfit"], summary["errors"]["Ux"]
        rows.append(
            [
                name,
                f"{summary['cells']:,}",
                summary["modes"],
                f"{misfit['baseline']:.3g} → {misfit['posterior']:.3g}",
                f"{error['baseline']:.2%} → {error['posterior']:.2%}",
                f"{summary['solves']} ({summary['failed_solves']})",
                _percent(summary["linearisation"].get("mismatch")),
                _percent(summary["linearisation"].get("held_mismatch")),
                round(summary["seconds"]),
                ", ".join(warning["code"] for warning in summary["warnings"]),
            ]
        )
        if misfit["posterior"] >= misfit["baseline"]:
            raise RuntimeError(f"{name}: the misfit did not fall")
    table(
        [
            "case",
            "cells",
            "modes",
            "misfit",
            "Ux error",
            "solves (failed)",
            "mismatch",
            "that of the test of what is held",
            "seconds",
            "warnings",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
