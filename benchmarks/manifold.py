"""The manifold of docs/manifold.md, as a twin: how far off is its loss, measured or not?

Water enters a flat header and leaves by three branches. The case has k-epsilon on 3,420 cells, and
its truth has SST on a mesh 1.5 times as fine. The rig has ten wall taps, each branch's flow and the
drop in static pressure.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.common import edit, parser, start, table
from benchmarks.tunnels import Axis, box_mesh, dictionaries, write_mesh
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.quantities.quantity import QuantitySpec, build_quantity
from dafoam_bc.store.predictions import read_predictions

ROOT = Path("build/manifold")
DENSITY = 1000
OUTLETS = ("out1", "out2", "out3")
_AXES = (
    Axis(
        (-0.3, -0.015, 0.015, 0.105, 0.135, 0.225, 0.255, 0.3),
        (24, 12, 20, 12, 20, 12, 10),
        (0.12, 1, 1, 1, 1, 1, 1),
    ),
    Axis((0, 0.05, 0.35), (18, 40), (1, 5)),
    Axis((0, 0.01), (1,), (1,)),
)
_TAPS = [(x, 0) for x in (-0.2, -0.05, 0.06, 0.18, 0.28)] + [(0.06, 0.05), (0.18, 0.05)]
_TAPS += [(x, 0.2) for x in (0.015, 0.135, 0.255)]
"""Five on the header's floor, two on its roof and one in each branch."""
_NOISE = 0.01
"""Of a flow, or of the inlet's dynamic pressure for a pressure."""


def manifold(case: Path, speed: float, model: str = "kEpsilon", refinement: float = 1) -> Case:
    """Write and solve it, for water that enters at `speed` in m/s."""

    def patch_of(box: tuple[int, ...]) -> str:
        i, j, k = box
        return "sides" if k else "inlet" if i < 0 else OUTLETS[i // 2] if j > 1 else "walls"

    axes = [each.refined(refinement) for each in _AXES[:2]] + [_AXES[2]]
    kinds = dict.fromkeys(("inlet", *OUTLETS), "patch") | {"walls": "wall", "sides": "empty"}
    solids = {(i, 1, 0) for i in range(0, 7, 2)}
    tolerances = {"U": 2e-5, '"(p|k|epsilon|omega)"': 6e-5}
    settings = dictionaries(2500, tolerances, {"U": 0.85, '"(k|epsilon|omega)"': 0.8})
    settings["constant/transportProperties"]["nu"] = 1e-6
    settings["constant/turbulenceProperties"]["RAS"]["RASModel"] = model
    settings["system/fvSchemes"]["divSchemes"]["div(phi,omega)"] = "bounded Gauss upwind"
    settings["system/fvSchemes"]["wallDist"] = {"method": "meshWave"}
    solvers = settings["system/fvSolution"]["solvers"]
    solvers["omega"] = solvers['"(U|k|epsilon)"']
    mesh = write_mesh(case, box_mesh(axes, solids, patch_of, kinds), settings)

    k = 1.5 * (0.05 * speed) ** 2
    epsilon = 0.09**0.75 * k**1.5 / 0.0035
    given, free = "fixedValue", "zeroGradient"
    for name, powers, value, inlet, outlet, wall in [
        ("U", "1 -1", np.array([speed, 0, 0]), given, "inletOutlet", "noSlip"),
        ("p", "2 -2", 0.0, free, given, free),
        ("k", "2 -2", k, given, free, "kqRWallFunction"),
        ("epsilon", "2 -3", epsilon, given, free, "epsilonWallFunction"),
        ("omega", "0 -1", epsilon / 0.09 / k, given, free, "omegaWallFunction"),
        ("nut", "2 -1", 0.0, "calculated", "calculated", "nutUSpaldingWallFunction"),
    ]:
        text = f"uniform ({speed} 0 0)" if name == "U" else f"uniform {value}"
        conditions = {
            patch: {"type": kind} | ({} if kind in (free, "noSlip") else {"value": text})
            for patch, kind in (
                dict.fromkeys(OUTLETS, outlet) | {"inlet": inlet, "walls": wall}
            ).items()
        }
        if name == "U":
            for each in OUTLETS:
                conditions[each] |= dict.fromkeys(("inletValue", "value"), "uniform (0 0 0)")
        values = np.zeros((mesh.cell_count, 3)) if name == "U" else np.full(mesh.cell_count, value)
        conditions["sides"] = {"type": "empty"}
        Field.build(name, f"[0 {powers} 0 0 0 0]", values, conditions).write(case / "0" / name)
    foam = find_openfoam()
    foam.run(["simpleFoam"], case, "the manifold")
    return Case(case, case, foam)


def solved_twin(folder: Path, speed: float) -> Case:
    """Write and solve the `case` and the `truth` in a folder, unless its rig is there already."""
    if not (folder / "taps.csv").exists():
        shutil.rmtree(folder, ignore_errors=True)
        manifold(folder / "case", speed)
        manifold(folder / "truth", speed, "kOmegaSST", 1.5)
    return Case(folder / "truth", folder / "truth", find_openfoam())


def true_value(truth: Case, kind: str, **keys) -> float:
    wanted = QuantitySpec(name=kind, kind=kind, **keys)
    return build_quantity(wanted, Prober(truth), DENSITY)(truth.flow)


def write_rig(folder: Path, truth: Case, speed: float) -> dict[str, tuple[float, float]]:
    """Write `taps.csv`. Returns each quantity's reading and sigma, by `init`'s name for it."""
    rng = np.random.default_rng(round(speed))
    sigma = _NOISE * DENSITY * speed**2 / 2
    taps = Measurements.at([(x, y, 0.005) for x, y in _TAPS], "p_wall")
    pressures = rng.normal(DENSITY * Prober(truth).operator(taps)(truth.flow), sigma)
    rows = [f"{x},{y},{p:.1f},{sigma:g}\n" for (x, y), p in zip(_TAPS, pressures, strict=True)]
    (folder / "taps.csv").write_text("x,y,p_wall [Pa],sigma\n" + "".join(rows))

    flows = {f"flow through {n}": true_value(truth, "flow-rate", patch=[n]) for n in OUTLETS}
    exact = {name: (flow, _NOISE * flow) for name, flow in flows.items()}
    exact["pressure drop"] = true_value(truth, "pressure-drop"), sigma
    exact["loss"] = true_value(truth, "total-pressure-drop", speed=speed), _NOISE
    return {name: (rng.normal(value, error), error) for name, (value, error) in exact.items()}


def command(folder: Path, *arguments: str) -> None:
    command = [sys.executable, "-m", "dafoam_bc", *arguments]
    with (folder / "commands.log").open("a") as log:
        subprocess.run(command, cwd=folder, check=True, stdout=log, stderr=log)


def _run(folder: Path) -> dict:
    command(folder, "run")
    return json.loads((folder / "run/summary.json").read_text())


def study(folder: Path, speed: float, readings: dict[str, tuple[float, float]]) -> dict:
    """Run what `init` proposes, with the `readings`. The case and the taps are beside `folder`."""
    propose(folder, speed, readings)
    return _run(folder)


def propose(folder: Path, speed: float, readings: dict[str, tuple[float, float]]) -> None:
    if not (folder / "study.toml").exists():
        folder.mkdir(exist_ok=True)
        shutil.copy(folder.parent / "taps.csv", folder)
        flags = f"--observations taps.csv --density {DENSITY} --speed {speed}"
        command(folder, "init", "../case", *flags.split())
        for name, (value, sigma) in readings.items():
            line = f'name = "{name}"\n'
            edit(
                folder / "study.toml", line, f"{line}measured = {value:.5g}\nsigma = {sigma:.3g}\n"
            )


def left_out_tap(folder: Path) -> list:
    """The worst tap's place, and its miss in sigmas: by `left_out.npz`, and in a real refit."""
    said = np.abs(np.load(folder / "run/left_out.npz")["point"][: len(_TAPS)])
    worst = int(said.argmax())
    refit = folder.with_name("refit")
    refit.mkdir(exist_ok=True)
    heading, *rows = (folder / "taps.csv").read_text().splitlines(keepends=True)
    (refit / "held.csv").write_text(heading + rows.pop(worst))
    (refit / "taps.csv").write_text(heading + "".join(rows))
    text = (folder / "study.toml").read_text()
    (refit / "study.toml").write_text(f'{text}\n[validation]\nfile = "held.csv"\n')
    _run(refit)
    fitted, held = (read_predictions(each / "run/predictions.csv") for each in (folder, refit))
    level = held["shared"][0]  # the zero of pressure that the other taps give
    real = abs(held["posterior"][-1] + level - held["measured"][-1]) / fitted["sigma"][worst]
    return [str(_TAPS[worst]), float(said[worst]), float(real)]


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("speeds", nargs="*", type=float, default=[1.0, 2.0, 4.0], help="in m/s")
    given = options.parse_args(arguments)
    start(ROOT, given.resume)
    rows, taps = [], []
    for speed in given.speeds:
        folder = ROOT.absolute() / f"{speed:g}"
        truth = solved_twin(folder, speed)
        readings = write_rig(folder, truth, speed)
        true = true_value(truth, "total-pressure-drop", speed=speed)
        others = {name: each for name, each in readings.items() if name != "loss"}
        for name, own in (("unmeasured", others), ("measured", readings)):
            summary = study(folder / name, speed, own)
            loss = summary["quantities"]["loss"]
            misses = [loss[key] - true for key in ("baseline", "posterior")]
            codes = ", ".join(each["code"] for each in summary["warnings"]) or "none"
            rows.append([speed, name, true, *misses, loss["std"], codes])
        taps.append([speed, *left_out_tap(folder / "unmeasured")])
    table(["m/s", "loss", "truth", "baseline's miss", "miss", "std", "warnings"], rows)
    table(["m/s", "tap", "said", "refitted"], taps)


if __name__ == "__main__":
    main()
