"""Campaigns of twins: the manifold between two measured speeds, and memory against the count."""

import json
import shutil
from pathlib import Path

import numpy as np

from benchmarks import manifold as rig
from benchmarks.common import edit, measured, parser, start, table
from benchmarks.references import summary_of, write
from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam

ROOT = Path("runs/campaign").absolute()
_MEASURED, _PREDICTED = (1.0, 4.0), 2.0
_COUNTS = (4, 40)
_PROBES = 20


def _cost(folder: Path) -> dict[str, float]:
    """That of running the study or the campaign in a folder, unless that was done."""
    path = folder / "cost.json"
    if not path.exists():
        path.write_text(json.dumps(measured(["-m", "dafoam_bc", "run"], folder, folder / "log")))
    return json.loads(path.read_text())


def manifold() -> None:
    """At 2 m/s: in a campaign with 1 and 4 m/s, and by `init --from` with all or less shared."""
    root = ROOT / "manifold"
    truths = {}
    for speed in (*_MEASURED, _PREDICTED):
        truths[speed] = rig.solved_twin(root / f"{speed:g}", speed)
        readings = rig.write_rig(root / f"{speed:g}", truths[speed], speed)
        if speed in _MEASURED:
            del readings["loss"]
            rig.propose(root / f"{speed:g}/at-{speed:g}", speed, readings)
    lone = [root / f"{speed:g}/at-{speed:g}" for speed in _MEASURED]
    costs = [_cost(each) for each in lone]

    flags = f"init ../case --density {rig.DENSITY} --speed {_PREDICTED:g}".split()
    ours, by_all, by_state = (root / "2" / name for name in ("at-2", "all", "state"))
    for folder, source in ((ours, None), (by_all, "run"), (by_state, "run/correction.npz")):
        if not folder.exists():
            folder.mkdir()
            rig.command(folder, *flags, *(f"--from={each / source}" for each in lone if source))
    if not (root / "campaign.toml").exists():
        rig.command(root, "campaign", *map(str, (lone[0], ours, lone[1])))
    together = _cost(root)
    costs.append(_cost(by_all))
    _cost(by_state)

    truth = truths[_PREDICTED]
    exact = {
        "pressure drop": rig.true_value(truth, "pressure-drop"),
        "loss": rig.true_value(truth, "total-pressure-drop", speed=_PREDICTED),
    }
    runs = {
        "campaign": root / "campaign/at-2",
        "--from": by_all / "run",
        "by state": by_state / "run",
    }
    rows = []
    for name, true in exact.items():
        for way, run in runs.items():
            found = summary_of(run)["quantities"][name]
            numbers = [f"{found[key]:.4g}" for key in ("baseline", "posterior")]
            bar, miss = found["std"] / true, (found["posterior"] - true) / found["std"]
            rows.append([name, f"{true:.4g}", way, *numbers, f"{bar:.1%}", f"{miss:+.1f}"])
    table(["at 2 m/s", "truth", "by", "baseline", "result", "bar", "miss"], rows)

    losses = {
        f"at-{u:g}": rig.true_value(t, "total-pressure-drop", speed=u) for u, t in truths.items()
    }
    rows = [
        [each["case"], each["reference"], losses[each["case"]] - losses[each["reference"]]]
        + [each[key] for key in ("baseline", "posterior", "std", "chance")]
        for each in summary_of(root / "campaign")["differences"]
        if each["quantity"] == "loss"
    ]
    table(["loss", "less that of", "truth", "baseline", "result", "std", "chance"], rows)

    solves = sum(summary_of(each / "run")["solves"] for each in (*lone, by_all))
    rows = [
        ["campaign", summary_of(root / "campaign")["solves"], together["seconds"]],
        ["two runs and --from", solves, sum(each["seconds"] for each in costs)],
    ]
    table(["cost", "solves", "core-seconds"], rows)


def memory() -> None:
    """The step demo's case, many times over. Every other one is measured, each at other probes."""
    foam = find_openfoam()
    solved = solved_cases("step", foam)
    truth = Case(solved / "truth", solved / "truth", foam)
    x, y, _ = truth.mesh.centres.T
    near = np.flatnonzero((x > 0) & (x < 12) & (y < 1.5))
    studies = ROOT / "memory/studies"
    for number in (each for each in range(max(_COUNTS)) if not (studies / str(each)).exists()):
        (folder := studies / str(number)).mkdir(parents=True)
        rng = np.random.default_rng(number)
        cells = rng.choice(near, _PROBES, replace=False)
        U = rng.normal(truth.values("U")[cells, :2], 0.005)
        write(folder / "probes.csv", "x,y,Ux,Uy,sigma", x[cells], y[cells], *U.T, 0.005)
        if number < 2:
            flags = [] if number else ["--observations", "probes.csv"]
            rig.command(folder, "init", str(solved / "case"), *flags)
            edit(folder / "study.toml", "members = 200", "members = 50")
        else:
            shutil.copy(studies / str(number % 2) / "study.toml", folder)
    rows = []
    for count in _COUNTS:
        if not (folder := ROOT / f"memory/{count}").exists():
            folder.mkdir()
            rig.command(folder, "campaign", *(str(studies / str(n)) for n in range(count)))
        cost = _cost(folder)
        rows.append([count, cost["peak"], cost["bytes"] / 1e9, round(cost["seconds"] / count)])
    table(["cases", "largest process, GB", "all together, GB", "core-seconds a case"], rows)


def main(arguments: list[str] | None = None) -> None:
    parts = {each.__name__: each for each in (manifold, memory)}
    options = parser(__doc__)
    options.add_argument("--part", choices=parts, action="append", help="by default both")
    given = options.parse_args(arguments)
    start(ROOT, given.resume)
    for name in given.part or parts:
        parts[name]()


if __name__ == "__main__":
    main()
