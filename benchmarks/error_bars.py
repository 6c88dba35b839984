"""Whether the error bars hold, on flows whose truth is known, with what `init` proposes."""

import json
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import accuracy, bodies, examples
from benchmarks.common import run_parts, table
from benchmarks.prior_truths import PriorTruths
from benchmarks.references import (
    HILLS,
    Hills,
    against,
    bare_run,
    in_words,
    proposed_run,
    proposed_study,
    solved,
    summary_of,
    warnings_of,
    write,
)
from dafoam_bc.commands.demo import set_up_demo
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.store.predictions import HELD_OUT, read_predictions

ROOT = Path("runs/error-bars").absolute()
PLANE = ((1.0, 6.0), (0.1, 1.6))
"""The camera's window on the hills, in x and y: the bubble and the shear layer above it."""
HEIGHT, SPEED = 0.0127, 44.2
"""The step's, in m and m/s."""
STEP_REATTACHMENT = 6.26, 0.10
NOZZLE_TAP = [0.032, 0.006, 0]
"""Where its pressures are taken from."""
NOZZLE_INFLOW = 0.5984, 0.006
"""Metered, in m/s. Its error is not published with the data, and is taken as 1%."""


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


def keep(name: str, found: dict, truth: float, truth_sigma: float = 0.0) -> None:
    """Store an entry of a summary, for `numbers`."""
    path = ROOT / "numbers.json"
    kept = json.loads(path.read_text()) if path.exists() else {}
    kept[name] = [found["baseline"], found["posterior"], found["std"], truth, truth_sigma]
    path.write_text(json.dumps(kept))


def unseen(name: str, run: Path) -> None:
    """Print, for each kind of held-out value and for all, its error and its share in the band."""
    found = read_predictions(run / "predictions.csv")
    is_unseen, rows = found["use"] == HELD_OUT, []
    sigma = found.get("band_sigma", found["sigma"])
    for kind in [*np.unique(found["quantity"][is_unseen]), "all"]:
        own = is_unseen & ((found["quantity"] == kind) | (kind == "all"))
        before, after = (
            found[key][own] - found["measured"][own] for key in ("baseline", "posterior")
        )
        misses = np.abs(after) / np.hypot(found["std"][own], sigma[own])
        ratio = float(np.linalg.norm(after) / np.linalg.norm(before))
        rows.append([kind, own.sum(), ratio, f"{np.mean(misses <= BAND):.0%}", np.sum(misses > 3)])
    table([name, "values", "error over the baseline's", "in the band", "beyond 3"], rows)
    print(f"\n{summary_of(run)['solves']} solves. Warnings: {warnings_of(run) or 'none'}.")


def hills(data: Path) -> None:
    """Twenty probes on a grid, which is stretched with the hill."""
    rows, places = [], np.loadtxt(data / "hills_dns_probes.csv", delimiter=",", skiprows=1)[:, :2]
    for width in HILLS:
        flow = Hills(ROOT, data, width)
        points = np.column_stack([flow.stretched(places[:, 0]), places[:, 1]])
        columns = *points.T, *flow.truth(points).T[:2], 0.01
        probes = write(ROOT / f"hills-{width}.csv", "x,y,Ux,Uy,sigma", *columns)
        run = proposed_run(ROOT / f"hills-{width}", flow.case, [probes])
        *ends, spacing = flow.bubble()
        for name, end in zip(("separation", "reattachment"), ends, strict=True):
            keep(f"hills {width}: {name}", summary_of(run)["quantities"][name], end, spacing / 2)
        figures = against(run, flow.truth, {"Ux": [0], "Uy": [1]}).values()
        rows.append([width, *map(in_words, figures), summary_of(run)["solves"], warnings_of(run)])
    table(["hills' width", "Ux", "Uy", "solves", "warnings"], rows)


def plane(data: Path, seeds: int = 10) -> None:
    """2,400 vectors on a grid in the window, with noise of 2% of the bulk velocity."""
    flow, found = Hills(ROOT, data), []
    x, y = np.meshgrid(np.linspace(*PLANE[0], 80), np.linspace(*PLANE[1], 32))
    floor = flow.mesh.face_centres[flow.mesh.patches[0].faces]
    clear = y > np.interp(x, *floor[np.argsort(floor[:, 0]), :2].T) + 0.05
    points = np.column_stack([x[clear], y[clear]])[-2400:]
    for seed in range(seeds):
        noise = 0.02 * np.random.default_rng(seed).standard_normal(points.shape)
        columns = *points.T, *(flow.truth(points)[:, :2] + noise).T, 0.02
        vectors = write(ROOT / f"plane-{seed}.csv", "x,y,Ux,Uy,sigma", *columns)
        run = bare_run(ROOT / f"plane-{seed}", flow.case, vectors)
        found.append(against(run, flow.truth, {"Ux": [0]})["Ux"])
    picks = {"least": np.min, "median": np.median, "most": np.max}
    rows = [[name, in_words(pick(found, axis=0))] for name, pick in picks.items()]
    key = "average_to_mesh = true"
    run = proposed_run(ROOT / "averaged", flow.case, [ROOT / "plane-0.csv"], observation_key=key)
    rows.append(["the first seed", in_words(found[0])])
    rows.append(["the same, averaged", in_words(against(run, flow.truth, {"Ux": [0]})["Ux"])])
    table(["plane", "Ux"], rows)


def _step_case() -> Path:
    return solved(
        ROOT / "step-case", lambda folder: examples.meshed("backwardFacingStep2D", folder)
    )


def step_profiles(data: Path) -> np.ndarray:
    """The columns x, y, Ux and Uy of the step experiment's five stations, in SI."""
    rows = []
    text = (data / "step_experiment/profiles.exp.dat").read_text()
    for station, zone in re.findall(r'x/H=(-?\d+)"([^z]*)', text):
        lines = zone.strip().split("\n")
        rows += [[float(station), *map(float, line.split()[1:4])] for line in lines]
    return np.transpose(np.multiply(rows, [HEIGHT, HEIGHT, SPEED, SPEED]))


def step(data: Path) -> None:
    """u and v at three stations are fitted, with a sigma of 1% of Uref. All else is unseen."""
    files = (data / "step_experiment").absolute()
    columns = step_profiles(data)
    is_unseen, header = np.isin(np.round(columns[0] / HEIGHT), (4, 10)), "x,y,Ux,Uy,sigma"
    fitted = write(ROOT / "step.csv", header, *columns[:, ~is_unseen], 0.01 * SPEED)
    others = write(ROOT / "step-unseen.csv", header, *columns[:, is_unseen], 0.01 * SPEED)
    more = _held_out(others, files / "cf.exp.dat", files / "cp.expnew.dat")
    flags = "--length", HEIGHT, "--speed", SPEED
    level = f"pressure_reference = [{40 * HEIGHT}, 0, 0]"
    run = proposed_run(ROOT / "step", _step_case(), [fitted], flags, more, level)
    found = summary_of(run)["quantities"]["reattachment"]
    keep("step, three stations: reattachment", found, *STEP_REATTACHMENT)
    unseen("step", run)


def archive(data: Path) -> None:
    """The step from its files of velocity, pressure and friction, as published."""
    files = sorted((data / "step_experiment").glob("*.dat"), reverse=True)
    run = proposed_run(
        ROOT / "archive", _step_case(), files, ("--length", HEIGHT, "--speed", SPEED)
    )
    found = summary_of(run)["quantities"]["reattachment"]
    keep("step, all files: reattachment", found, *STEP_REATTACHMENT)
    print(f"\nAll files: {summary_of(run)['solves']} solves. Warnings: {warnings_of(run)}.")


def nozzle(data: Path) -> None:
    """PIV at four stations is fitted. That at eight others, and the wall's pressure, is unseen."""

    def meshed(folder: Path) -> Path:
        shutil.copytree(Path(__file__).with_name("nozzle"), folder)
        find_openfoam().run(["blockMesh"], folder, folder)
        return folder

    files, case = (data / "nozzle_experiment").absolute(), solved(ROOT / "nozzle-case", meshed)
    more = _held_out(files / "unseen.csv", files / "pressure.csv")
    x, y, difference, sigma = np.loadtxt(files / "pressure.csv", delimiter=",", skiprows=1)[0]
    more += f"""
[[quantities]]
name = "taps"
kind = "pressure-drop"
points = [[{x}, {y}, 0], {NOZZLE_TAP}]
"""
    level = f"pressure_reference = {NOZZLE_TAP}"
    run = proposed_run(ROOT / "nozzle", case, [files / "fitted.csv"], (), more, level)
    keep("nozzle: pressure difference", summary_of(run)["quantities"]["taps"], difference, sigma)
    keep("nozzle: inflow", summary_of(run)["inflow"]["speed"], *NOZZLE_INFLOW)
    unseen("nozzle", run)


def slab(data: Path) -> None:
    files, case = (data / "slab_experiment").absolute(), bodies.solved("slab", ROOT, data) / "case"
    more = _held_out(files / "unseen.csv")
    unseen("slab", proposed_run(ROOT / "slab-study", case, [files / "fitted.csv"], more=more))


def twins(data: Path) -> None:
    """The step demo's truth from its probes, and that of the README's figure from twenty."""
    if not (demo := ROOT / "demo").exists():
        set_up_demo("step", demo)
    corner = ROOT / "pitzDaily"
    studies = {"step demo": (demo, demo / "probes.csv")}
    studies["pitzDaily"] = corner, accuracy.raked_step(corner)
    for name, (cases, probes) in studies.items():
        more = f"\n[validation]\ntruth_case = {json.dumps(str(cases / 'truth'))}\n"
        run = proposed_run(ROOT / f"{cases.name}-study", cases / "case", [probes], more=more)
        for quantity, found in summary_of(run)["quantities"].items():
            keep(f"{name}: {quantity}", found, found["truth"])
        true = Case(cases / "truth", cases, find_openfoam()).values("U")
        figures = against(run, lambda _, true=true: true, {"Ux": [0]})["Ux"]
        print(f"\n{name}: Ux {in_words(figures)}. Warnings: {warnings_of(run) or 'none'}.")


def truths(data: Path, count: int = 30) -> None:
    """Truths from the whole prior on the step demo's case, solved, and read at its probes."""
    if not (demo := ROOT / "demo").exists():
        set_up_demo("step", demo)
    study = proposed_study(ROOT / "truths", demo / "case", [demo / "probes.csv"])
    drawn, shares, misses = PriorTruths(study), [], []
    for seed in range(count):
        truth = drawn.solve(np.random.default_rng([21, seed]), ROOT / f"truth-{seed}.csv")
        run = bare_run(ROOT / f"truth-{seed}", demo / "case", ROOT / f"truth-{seed}.csv")
        shares.append(truth.covered_by(Case(run / "posterior", run, find_openfoam())))
        found = summary_of(run)["quantities"]
        misses += [
            (found[name]["posterior"] - value) / found[name]["std"]
            for name, value in truth.quantities.items()
            if np.isfinite(value) and found[name]["posterior"] is not None
        ]
    rows = [
        [name, f"{np.mean(own):.1%} ± {100 * np.std(own, ddof=1) / np.sqrt(count):.1f}"]
        for name, own in ((name, [each[name] for each in shares]) for name in shares[0])
    ]
    rows.append([f"{len(misses)} quantities", f"{np.mean(np.abs(misses) <= BAND):.1%}"])
    table([f"{count} truths", "in the band"], rows)


def _held_out(*files: Path) -> str:
    return "".join(f"\n[[validation.files]]\nfile = {json.dumps(str(each))}\n" for each in files)


def numbers(data: Path) -> None:
    """The table of those that the other parts have found."""
    kept = json.loads((ROOT / "numbers.json").read_text())
    found = {name: Number(*each) for name, each in kept.items()}
    rows = [
        [
            name,
            f"{each.truth:.4g}" + (f" ± {each.truth_sigma:.2g}" if each.truth_sigma else ""),
            f"{each.baseline:.4g}",
            f"{each.posterior:.4g} ± {each.std:.2g}",
            f"{each.miss:+.1f}",
            f"{each.bar:.2f}",
        ]
        for name, each in found.items()
    ]
    table(["number", "truth", "baseline", "result", "miss", "bar over the baseline's error"], rows)
    misses = np.abs([each.miss for each in found.values()])
    print(
        f"\n{np.sum(misses <= 2)} of {len(misses)} are within 2, and {np.sum(misses > 3)} beyond 3."
        f" The median bar is {np.median([each.bar for each in found.values()]):.2f}."
    )


def main(arguments: list[str] | None = None) -> None:
    parts = [hills, plane, step, archive, nozzle, slab, twins, numbers, truths]
    run_parts(__doc__, ROOT, parts, arguments)


if __name__ == "__main__":
    main()
