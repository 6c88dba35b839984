"""Whether the error bars hold beyond the scorecard: on twins, a dense plane, and mixed files."""

import json
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import accuracy, examples
from benchmarks.common import run_parts, table
from benchmarks.prior_truths import PriorTruths
from benchmarks.references import (
    STEP_HEIGHT,
    STEP_REATTACHMENT,
    STEP_SPEED,
    Hills,
    Number,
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

ROOT = Path("runs/error-bars").absolute()
PLANE = ((1.0, 6.0), (0.1, 1.6))
"""The camera's window on the hills, in x and y: the bubble and the shear layer above it."""


def keep(name: str, found: dict, truth: float, truth_sigma: float = 0.0) -> None:
    """Store an entry of a summary, for `numbers`."""
    path = ROOT / "numbers.json"
    kept = json.loads(path.read_text()) if path.exists() else {}
    kept[name] = [found["baseline"], found["posterior"], found["std"], truth, truth_sigma]
    ROOT.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(kept))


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


def archive(data: Path) -> None:
    """The step from its files of velocity, pressure and friction, as published."""
    files = sorted((data / "step_experiment").glob("*.dat"), reverse=True)
    case = solved(ROOT / "step-case", partial(examples.meshed, "backwardFacingStep2D"))
    flags = "--length", STEP_HEIGHT, "--speed", STEP_SPEED
    run = proposed_run(ROOT / "archive", case, files, flags)
    found = summary_of(run)["quantities"]["reattachment"]
    keep("step, all files: reattachment", found, *STEP_REATTACHMENT)
    print(f"\nAll files: {summary_of(run)['solves']} solves. Warnings: {warnings_of(run)}.")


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
    parts = [plane, archive, twins, numbers, truths]
    run_parts(__doc__, ROOT, parts, arguments)


if __name__ == "__main__":
    main()
