"""Gauss-Newton on whole runs: its time beside enrml's, its bands, dense data and large meshes."""

import json
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from benchmarks import accuracy, examples
from benchmarks.common import measured, measured_run, run_parts, table
from benchmarks.differences import Reference
from benchmarks.prior import make_mesh
from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.config.running import InversionSettings
from dafoam_bc.config.unknowns import PriorSettings
from dafoam_bc.execution.local import available_cores
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.forward.algebra import Algebra
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.linear_flow.coarsening import merged_groups
from dafoam_bc.linear_flow.memory import Size
from dafoam_bc.linear_flow.systems import Direct
from dafoam_bc.mesh.flow import Flow, relative_difference
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.synthetic import write_measurements
from dafoam_bc.unknowns.case_prior import build_prior

ROOT = Path("runs/gauss-newton").absolute()
METHODS = {"gauss-newton": 'method = "gauss-newton"\nmembers = 200', "enrml": 'method = "enrml"'}
TRUTHS, SIGMA = 20, 0.01


def command(name: str, case: Path, probes: Path, method: str = "gauss-newton", more: str = ""):
    """Time `dafoam-bc run`, from its start to its report. Returns the summary, with that added."""
    folder = ROOT / name
    folder.mkdir(parents=True, exist_ok=True)
    files = [json.dumps(str(path.absolute())) for path in (case, probes)]
    (folder / "study.toml").write_text(
        f'case = {files[0]}\noutput = "run"\n[observations]\nfile = {files[1]}\n'
        f"[inversion]\n{METHODS[method]}\n{more}\n"
    )
    cost = measured_run(folder)
    return cost | json.loads((folder / "run/summary.json").read_text())


def with_truth(cases: Path) -> str:
    return f"[validation]\ntruth_case = {json.dumps(str(cases / 'truth'))}"


def hills_case() -> Path:
    return solved_cases("hills", find_openfoam()) / "case"


def race(data: Path) -> None:
    step = ROOT / "backwardFacingStep2D"
    examples.twin(step.name, step)
    studies = {
        "hills": (hills_case(), data / "hills_dns_probes.csv", ""),
        "step": (step / "case", step / "probes.csv", with_truth(step)),
    }

    def rows():
        for name, (case, probes, more) in studies.items():
            runs = {key: command(f"{name}-{key}", case, probes, key, more) for key in METHODS}
            for key, run in runs.items():
                if name == "hills":
                    error = accuracy.hills_errors(data, ROOT / f"{name}-{key}/run")[1, 0]
                else:
                    error = run["errors"]["Ux"]["posterior"]
                ratio = runs["enrml"]["wall"] / run["wall"]
                figures = [run["solves"], run["wall"], run["solver_seconds"], ratio]
                yield [name, key, f"{error:.2%}", *figures]

    table(["case", "method", "Ux error", "solves", "seconds", "in solvers", "times faster"], rows())


class Truths:
    """The hills, with nut drawn from their default prior and solved for real."""

    def __init__(self, scratch: Path):
        self.case = Case.stage(hills_case(), scratch / "case", find_openfoam())
        self.reference = Reference(self.case, scratch / "frozen", tolerance=1e-5)
        self.modes = build_prior(self.case, PriorSettings().options()).field.modes
        self.prober = Prober(self.case)

    def draw(self, seed: int) -> tuple[np.ndarray, Flow]:
        log_ratio = self.modes @ np.random.default_rng([7, seed]).normal(size=self.modes.shape[1])
        return log_ratio, self.reference.solve(log_ratio)

    def invert(self, name: str, flow: Flow, points: np.ndarray, seed: int) -> tuple[dict, Case]:
        stations = Measurements.at(np.repeat(points, 2, axis=0), np.tile(["Ux", "Uy"], len(points)))
        values = self.prober.operator(stations)(flow)
        values += SIGMA * np.random.default_rng([8, seed]).standard_normal(len(values))
        probes = ROOT / f"{name}.csv"
        write_measurements(probes, replace(stations, values=values, sigma=0 * values + SIGMA))
        summary = command(name, hills_case(), probes)
        return summary, Case(ROOT / name / "run/posterior", ROOT, self.case.foam)


def twenty_probes(data: Path) -> np.ndarray:
    places = np.loadtxt(data / "hills_dns_probes.csv", delimiter=",", skiprows=1)[:, :2]
    return np.column_stack([places, np.full(len(places), 0.05)])


def coverage(data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        truths, shares, solves = Truths(Path(scratch)), [], []
        for seed in range(TRUTHS):
            log_ratio, flow = truths.draw(seed)
            summary, found = truths.invert(f"truth-{seed}", flow, twenty_probes(data), seed)
            samples = np.load(found.folder / "../ensemble.npz")["coefficients"] @ truths.modes.T
            gaps = np.column_stack([found.values("UMean") - flow.U, samples.mean(0) - log_ratio])
            std = np.column_stack([found.values("UStd"), samples.std(0, ddof=1)])
            inside = (np.abs(gaps) <= BAND * std)[:, [0, 1, 3]]
            shares.append(np.average(inside, axis=0, weights=truths.case.mesh.volumes))
            solves.append([summary["solves"], bool(summary["warnings"])])
    means, errors = np.mean(shares, axis=0), np.std(shares, axis=0, ddof=1) / TRUTHS**0.5
    counts, warned = np.transpose(solves)
    covered = [f"{mean:.1%} ± {error:.1%}" for mean, error in zip(means, errors, strict=True)]
    table(
        ["truths", "Ux covered", "Uy covered", "nut covered", "solves", "at most", "warned"],
        [[TRUTHS, *covered, float(np.median(counts)), counts.max(), warned.sum()]],
    )


def dense(data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        truths, rows = Truths(Path(scratch)), []
        cloud = np.random.default_rng(0).uniform([0, 0, 0.05], [9, 3.03, 0.05], (70_000, 3))
        cloud = cloud[truths.prober.locator.cells(cloud) >= 0][:50_000]
        for seed in range(3):
            _, flow = truths.draw(seed)
            for points in (twenty_probes(data), cloud):
                name = f"vectors-{len(points)}-{seed}"
                summary, found = truths.invert(name, flow, points, seed)
                error = relative_difference(found.values("U"), flow.U, found.mesh.volumes)
                figures = [summary[key] for key in ("solves", "wall", "peak")]
                rows.append([seed, f"{len(points):,}", f"{error:.2%}", *figures])
    table(["truth", "vectors", "U error", "solves", "seconds", "peak GB"], rows)


def algebra(folder: Path, limit: float) -> dict:
    """Time one iteration's linear algebra, about the hills' flow carried over to a finer mesh."""
    foam = find_openfoam()
    coarse, case = Case(hills_case(), folder, foam), Case(folder, folder, foam)
    distances, near = KDTree(coarse.mesh.centres).query(case.mesh.centres, 4)
    weights = distances**-2 / np.sum(distances**-2, axis=1, keepdims=True)
    U, p, nut = (
        np.einsum("cn,cn...->c...", weights, coarse.values(name)[near])
        for name in ("U", "p", "nut")
    )
    flow, equations, rng = Flow.of(U, p), read_equations(case), np.random.default_rng(0)
    began = time.perf_counter()
    size = Size.of(case.mesh).merged_to_fit(limit)
    groups = merged_groups(equations, flow, size.cells)
    solver = Algebra(
        equations=equations, groups=groups, assembler=Direct(threads=available_cores())
    )
    linear = solver.linearised(flow, {"nut": nut})
    linear.adjoint(sparse.eye_array(40, len(flow.vector), format="csr"))
    linear.tangent({"nut": nut * rng.standard_normal((20, len(nut)))})
    cells = int(groups.max()) + 1
    estimate = size.direct_bytes / 1e9
    return {"seconds": time.perf_counter() - began, "cells": cells, "estimate": estimate}


def scaling(data: Path) -> None:
    rows, default = [], InversionSettings().linear_memory_gb
    for shape, limit in (("250 80", default), ("800 250", default), ("800 250", 16)):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "case")
            make_mesh(f"{shape} 1", folder)
            script = (
                "import json, pathlib, sys; from benchmarks.gauss_newton import algebra; "
                f"print(json.dumps(algebra(pathlib.Path(sys.argv[1]), {1e9 * limit})))"
            )
            log = Path(scratch, "log")
            peak = measured(["-c", script, str(folder)], Path(__file__).parents[1], log)["peak"]
            found = json.loads(log.read_text().splitlines()[-1])
        rows.append([shape, limit, f"{found['cells']:,}", found["seconds"]])
        rows[-1] += [found["seconds"] / rows[0][3], found["estimate"], peak]
    table(["mesh", "limit", "cells used", "seconds", "ratio", "GB estimated", "peak GB"], rows)


def main(arguments: list[str] | None = None) -> None:
    run_parts(__doc__, ROOT, [race, coverage, dense, scaling], arguments)


if __name__ == "__main__":
    main()
