"""Accuracy with the default settings: against DNS, and on a backward-facing step twin."""

from pathlib import Path

import numpy as np
from scipy.interpolate import griddata

from benchmarks.common import edit, run, run_parts, table, unsolved_copy
from benchmarks.examples import twin
from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.synthetic import synthetic, write_measurements

ROOT = Path("runs/accuracy").absolute()
SEEDS = range(5)


def errors(folder: Path, reference) -> np.ndarray:
    """Relative errors of the baseline's and the posterior's U, (2, components), by volume."""
    baseline, posterior = (
        Case(folder / name, folder, find_openfoam()) for name in ("work/case", "posterior")
    )
    true, volumes = reference(posterior.mesh.centres), posterior.mesh.volumes
    gaps = [case.values("U")[:, : true.shape[1]] - true for case in (baseline, posterior)]
    return np.sqrt([volumes @ gap**2 / (volumes @ true**2) for gap in gaps])


def hills_errors(data: Path, folder: Path) -> np.ndarray:
    dns = np.loadtxt(data / "hills_dns_field.csv", delimiter=",", skiprows=1)
    points = np.vstack([dns[:, :2] + [shift, 0] for shift in (-9, 0, 9)])
    return errors(folder, lambda x: griddata(points, np.tile(dns[:, 2:], (3, 1)), x[:, :2]))


def hills_run(data: Path, seed: int, method: str = "enrml") -> tuple[dict, np.ndarray]:
    folder, case = ROOT / f"hills-{method}-{seed}", solved_cases("hills", find_openfoam()) / "case"
    summary = run(
        folder, case, data / "hills_dns_probes.csv", seed=seed, inversion={"method": method}
    )
    return summary, hills_errors(data, folder)


def channel_run(data: Path, seed: int) -> tuple[dict, np.ndarray]:
    dns = np.loadtxt(data / "channel_dns_profile.csv", delimiter=",", skiprows=1)
    case, probes, folder = ROOT / "channel", ROOT / "channel.csv", ROOT / f"channel-{seed}"
    if not probes.exists():
        unsolved_copy(solved_cases("channel", find_openfoam()) / "case", case)
        edit(case / "constant/transportProperties", "1.785714285714e-4", str(1 / 2857))
        find_openfoam().run(["simpleFoam"], case, case)
        probes.write_text(
            "y,Ux\n"
            + "".join(f"{y},{np.interp(y, *dns.T[:2])}\n" for y in (0.1, 0.3, 0.5, 0.7, 0.9))
        )
    return run(folder, case, probes, seed=seed), errors(
        folder, lambda x: np.interp(x[:, 1:2], *dns.T[:2])
    )


def over_seeds(name: str, runs: list[tuple[dict, np.ndarray]]) -> None:
    found, solves = np.array([each for _, each in runs]), [summary["solves"] for summary, _ in runs]
    rows = [
        [f"U{axis} error", *(f"{e:.2%}" for e in (before[0], np.median(after), after.max()))]
        for axis, (before, after) in zip("xy", found.T, strict=False)
    ]
    table(
        [name, "baseline", "median", "worst"],
        [*rows, ["solves", "", int(np.median(solves)), max(solves)]],
    )


def hills(data: Path) -> None:
    over_seeds("hills against DNS", [hills_run(data, seed) for seed in SEEDS])


def channel(data: Path) -> None:
    over_seeds("channel against DNS", [channel_run(data, seed) for seed in SEEDS])


def methods(data: Path) -> None:
    runs = {method: hills_run(data, 0, method) for method in ("enrml", "esmda", "enkf")}
    table(
        ["hills against DNS, seed 0", "Ux error", "Uy error", "solves"],
        [
            [method, *(f"{e:.2%}" for e in found[1]), summary["solves"]]
            for method, (summary, found) in runs.items()
        ],
    )


def raked_step(cases: Path) -> Path:
    """pitzDaily, a backward-facing step in metres, at 10 m/s. Returns the file of its probes."""
    twin("pitzDaily", cases)
    rake = [(x, y, 0) for x in (0.03, 0.08, 0.13, 0.19) for y in (-0.02, -0.01, 0, 0.01, 0.02)]
    truth = Case(cases / "truth", cases, find_openfoam())
    stations = Measurements.at(rake, "Ux")
    probes = cases / "rake.csv"
    write_measurements(
        probes, synthetic(Prober(truth), stations, 0, 0.05, np.random.default_rng(0))
    )
    return probes


def step(data: Path) -> None:
    cases = ROOT / "pitzDaily"
    summary = run(
        ROOT / "step",
        cases / "case",
        raked_step(cases),
        validation={"truth_case": str(cases / "truth")},
    )
    rows = [
        [f"{name} error", f"{e['baseline']:.2%}", f"{e['posterior']:.2%}"]
        for name, e in summary["errors"].items()
    ]
    rows += [
        ["misfit", summary["misfit"]["baseline"], summary["misfit"]["posterior"]],
        ["solves", "", summary["solves"]],
    ]
    table(["step twin", "baseline", "posterior"], rows)


def main(arguments: list[str] | None = None) -> None:
    run_parts(__doc__, ROOT, [hills, channel, methods, step], arguments)


if __name__ == "__main__":
    main()
