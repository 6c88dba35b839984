"""Truths that are drawn from all of a study's unknowns, and solved by simpleFoam."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dafoam_bc.config.loading import load_settings
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.solve.freezing import freeze
from dafoam_bc.foam.solve.frozen import FrozenCase
from dafoam_bc.foam.solve.relaxation import OWN
from dafoam_bc.foam.solve.solver import SolveOptions, Solver
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.observations.synthetic import write_measurements
from dafoam_bc.problem.problem import load_problem
from dafoam_bc.problem.workspace import open_workspace

NOISE = 0.005
"""In m/s, as in the step demo."""
TIGHT = SolveOptions(
    relaxation=OWN,
    probe_tolerance=np.ones(1),
    field_tolerance=1e-5,
    check_every=20,
    max_steps=3000,
    timeout=None,
    hang_seconds=300,
    unsteady_allowance=np.inf,
)


@dataclass(frozen=True)
class Truth:
    """Its fields in the cells, and its quantities, by name."""

    fields: dict[str, np.ndarray]
    quantities: dict[str, float]

    def covered_by(self, posterior: Case) -> dict[str, float]:
        """The share of the volume in which each field lies in its 90% band."""
        shares = {}
        for name, true in self.fields.items():
            mean, std = (posterior.values(name + each) for each in ("Mean", "Std"))
            inside = (np.abs(mean - true) <= BAND * std).reshape(len(true), -1)
            varies = std.reshape(len(true), -1).max(axis=0) > 1e-9 * std.max()
            shares[name] = np.average(inside[:, varies].mean(1), weights=posterior.mesh.volumes)
        return shares


class PriorTruths:
    """Those of the study file `study`, which must not have been run."""

    def __init__(self, study: Path):
        with open_workspace(load_settings(study)) as workspace:
            self._problem = load_problem(workspace)
        if not (frozen := study.with_name("frozen")).exists():
            freeze(self._problem.case, frozen)
        self._frozen = FrozenCase(frozen)

    def solve(self, rng: np.random.Generator, measurements: Path) -> Truth:
        """Draw one, and write what the study's probes read in it, with noise."""
        problem, unknowns = self._problem, self._problem.unknowns
        w = rng.standard_normal(len(unknowns.variances))
        solver = Solver(self._frozen, problem.case.foam, lambda flow: np.zeros(1))
        with tempfile.TemporaryDirectory() as scratch:
            start = self._frozen.read_flow()
            flow = solver.solve(Path(scratch), unknowns.inputs(w), start, TIGHT).flow
        conditions = unknowns.conditions(w)
        values = problem.probes.operator.under(conditions)(flow)
        sigma = np.full(len(values), NOISE)
        noisy = replace(problem.probes.measured, values=rng.normal(values, sigma), sigma=sigma)
        write_measurements(measurements, noisy)
        return Truth(
            {"U": flow.U, **{name: each.values for name, each in unknowns.fields(w).items()}},
            {each.wanted.name: each(flow, conditions) for each in problem.quantities},
        )
