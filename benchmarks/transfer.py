"""Carrying a correction from a measured flow to others, with what `init --from` proposes."""

import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import bodies, examples
from benchmarks.common import edit, run_parts, table
from benchmarks.references import (
    HILLS,
    STEP_HEIGHT,
    STEP_REATTACHMENT,
    STEP_SPEED,
    Hills,
    Number,
    against,
    solved,
    step_profiles,
    summary_of,
    warnings_of,
    write,
)
from dafoam_bc.commands.demo import BUNDLED, set_up_demo
from dafoam_bc.commands.init import write_study
from dafoam_bc.commands.run import run as run_settings
from dafoam_bc.config.loading import load_settings
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.store.predictions import HELD_OUT, read_predictions

ROOT = Path("runs/transfer").absolute()
STANDARD = 1.0
FIVE = [[4 * column + (column + first) % 4 for column in range(5)] for first in range(4)]
"""The grid of five columns and four rows, dealt into four sets with a probe in each column."""


def study_run(
    name: str,
    case: Path,
    *,
    probes: Path | None = None,
    sources: Sequence[Path] = (),
    reference: dict | None = None,
    more: str = "",
) -> Path:
    """Run what `init` proposes, with `more` added and no report. Returns the run's folder."""
    folder = ROOT / name
    folder.mkdir(exist_ok=True)
    if not (study := folder / "study.toml").exists():
        write_study(study, case, [probes] if probes else [], None, reference, sources)
        study.write_text(study.read_text() + more)
    run_settings(load_settings(study))
    return folder / "run"


def hill_probes(data: Path, flow: Hills, rows: Sequence[int] = range(20)) -> Path:
    """Some of the twenty on a grid, which is stretched with the hill, read off its DNS."""
    places = np.loadtxt(data / "hills_dns_probes.csv", delimiter=",", skiprows=1)[list(rows), :2]
    points = np.column_stack([flow.stretched(places[:, 0]), places[:, 1]])
    path = ROOT / f"probes-{flow.width}-{len(rows)}-{rows[0]}.csv"
    return write(path, "x,y,Ux,Uy,sigma", *points.T, *flow.truth(points).T[:2], 0.01)


def measured_hill(data: Path, width: float) -> Path:
    flow = Hills(ROOT, data, width)
    return study_run(f"measured-{width}", flow.case, probes=hill_probes(data, flow))


def _error(run: Path, truth: Callable) -> tuple[float, float]:
    """That of Ux over the baseline's, and the volume in its band."""
    before, after, covered = against(run, truth, {"Ux": [0]})["Ux"]
    return float(after / before), float(covered)


def _reattachment(run: Path, truth: float, truth_sigma: float) -> list[str]:
    found = summary_of(run)["quantities"]["reattachment"]
    number = Number(found["baseline"], found["posterior"], found["std"], truth, truth_sigma)
    result = f"{number.baseline:.2f} → {number.posterior:.2f} ± {number.std:.2f} ({truth:.2f})"
    return [result, f"{number.miss:+.1f}"]


def unmeasured(data: Path) -> None:
    """Each hill from each of the others, and from both."""
    pairs = [([source], width) for width in HILLS for source in HILLS if source != width]
    pairs += [([each for each in HILLS if each != width], width) for width in HILLS]
    rows = []
    for widths, width in pairs:
        flow, sources = Hills(ROOT, data, width), [measured_hill(data, each) for each in widths]
        name = " and ".join(map(str, widths))
        run = study_run(f"{width}-from-{name.replace(' ', '-')}", flow.case, sources=sources)
        ratio, covered = _error(run, flow.truth)
        _, end, spacing = flow.bubble()
        rows.append(
            [name, str(width), f"{ratio:.2f}", f"{covered:.1%}"]
            + _reattachment(run, end, spacing / 2)
            + [summary_of(run)["solves"], warnings_of(run)]
        )
    header = ["from", "to", "Ux error over the baseline's", "covered", "reattachment (DNS)"]
    table([*header, "miss", "solves", "warnings"], rows)


def five(data: Path) -> None:
    """Five probes in the new case, alone and with the standard hill's correction."""
    rows, source = [], measured_hill(data, STANDARD)
    for width in (each for each in HILLS if each != STANDARD):
        flow = Hills(ROOT, data, width)
        for number, chosen in enumerate(FIVE, 1):
            probes, row = hill_probes(data, flow, chosen), [str(width), number]
            for name, sources in (("alone", []), ("carried", [source])):
                run = study_run(
                    f"{width}-five-{number}-{name}", flow.case, probes=probes, sources=sources
                )
                row.append("{:.3f}; {:.0%} covered".format(*_error(run, flow.truth)))
            rows.append(row)
    table(["to", "set of five", "Ux error over the baseline's: alone", "with the correction"], rows)


def steps(data: Path) -> None:
    """From the step demo to two other heights of its stream, with twin truths like its own."""
    demo = ROOT / "demo"
    run_settings(load_settings(set_up_demo("step", demo)))
    rows = []
    for top in (2.5, 4):
        case, truth = (
            solved(ROOT / f"step-{top}-{part}", partial(_other_step, top, part))
            for part in ("case", "truth")
        )
        more = f"\n[validation]\ntruth_case = {json.dumps(str(truth))}\n"
        run = study_run(f"step-{top}", case, sources=[demo], more=more)
        true = Case(truth, truth, find_openfoam()).values("U")
        ratio, covered = _error(run, lambda _, true=true: true)
        end = summary_of(run)["quantities"]["reattachment"]["truth"]
        row = [str(top), f"{ratio:.2f}", f"{covered:.1%}", *_reattachment(run, end, 0)]
        rows.append([*row, summary_of(run)["solves"], warnings_of(run)])
    header = ["top", "Ux error over the baseline's", "covered", "reattachment (truth)", "miss"]
    table([*header, "solves", "warnings"], rows)


def _other_step(top: float, part: str, folder: Path) -> Path:
    for layer in dict.fromkeys(("case", part)):
        shutil.copytree(BUNDLED / "step" / layer, folder, dirs_exist_ok=True)
    edit(folder / "system/blockMeshDict", " 3 0", f" {top} 0")
    find_openfoam().run(["blockMesh"], folder, folder)
    return folder


def wind(data: Path) -> None:
    """From the coarse buildings' twin and its probes, to the same buildings turned by 20°."""
    twin = bodies.TWINS["buildings"]
    ahead = bodies.solved("buildings", ROOT, data)
    turned = bodies.solved("turned-buildings", ROOT, data, replace(twin, turn=20))
    source = study_run("wind-measured", ahead / "case", probes=ahead / "probes.csv")
    more = f"\n[validation]\ntruth_case = {json.dumps(str(turned / 'truth'))}\n"
    run = study_run("wind-turned", turned / "case", sources=[source], more=more)

    before, after, truth = (
        Case(each, run, find_openfoam())
        for each in (turned / "case", run / "posterior", turned / "truth")
    )
    weights = before.mesh.volumes * bodies.within(twin.near, before.mesh.centres)
    gaps = [case.values("U") - truth.values("U") for case in (before, after)]
    errors = np.sqrt(np.sum(weights @ np.square(gaps), axis=1))
    is_inside = np.abs(gaps[1]) <= BAND * after.values("UStd")
    name, number = next(iter(summary_of(run)["quantities"].items()))
    row = [
        f"{errors[1] / errors[0]:.2f}",
        f"{np.average(is_inside.mean(axis=1), weights=weights):.0%}",
        "{baseline:.4g} → {posterior:.4g} ± {std:.2g} ({truth:.4g})".format(**number),
    ]
    header = [
        "wind: U error over the baseline's",
        "covered",
        f"{name} (truth)",
        "solves",
        "warnings",
    ]
    table(header, [[*row, summary_of(run)["solves"], warnings_of(run)]])


def _unlike(name: str, run: Path) -> None:
    """Print how a run predicts the measurements, all of which were held out."""
    found = read_predictions(run / "predictions.csv")
    assert (found["use"] == HELD_OUT).all()
    before, after = (found[key] - found["measured"] for key in ("baseline", "posterior"))
    misses = np.abs(after) / np.hypot(found["std"], found.get("band_sigma", found["sigma"]))
    ratio = float(np.linalg.norm(after) / np.linalg.norm(before))
    row = [len(after), ratio, f"{np.mean(misses <= BAND):.0%}", np.sum(misses > 3)]
    header = [f"{name}: values", "error over the baseline's", "in the band", "beyond 3"]
    table([*header, "solves", "warnings"], [[*row, summary_of(run)["solves"], warnings_of(run)]])


def _held_out(*files: Path) -> str:
    return "".join(f"\n[[validation.files]]\nfile = {json.dumps(str(each))}\n" for each in files)


def step(data: Path) -> None:
    """From the standard hill to the Driver-Seegmiller experiment's five stations."""
    case = solved(ROOT / "step-case", lambda path: examples.meshed("backwardFacingStep2D", path))
    columns = *step_profiles(data), 0.01 * STEP_SPEED
    profiles = write(ROOT / "step.csv", "x,y,Ux,Uy,sigma", *columns)
    run = study_run(
        "step",
        case,
        sources=[measured_hill(data, STANDARD)],
        reference={"length": STEP_HEIGHT, "speed": STEP_SPEED},
        more=_held_out(profiles),
    )
    _unlike("step", run)
    table(["reattachment (measured)", "miss"], [_reattachment(run, *STEP_REATTACHMENT)])


def slab(data: Path) -> None:
    """From the standard hill to all the slab's measurements."""
    files = sorted((data / "slab_experiment").absolute().glob("[fu]*.csv"))
    case = bodies.solved("slab", ROOT, data) / "case"
    sources = [measured_hill(data, STANDARD)]
    _unlike("slab", study_run("slab-study", case, sources=sources, more=_held_out(*files)))


def main(arguments: list[str] | None = None) -> None:
    run_parts(__doc__, ROOT, [unmeasured, five, steps, wind, step, slab], arguments)


if __name__ == "__main__":
    main()
