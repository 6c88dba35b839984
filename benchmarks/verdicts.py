"""Warnings, small ensembles and shared errors, on models that need no solver."""

import tempfile
import time
import tracemalloc
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.calibration import Twin
from benchmarks.common import table
from benchmarks.quadrature import Channel
from dafoam_bc.config.measurements import Errors
from dafoam_bc.config.running import InversionSettings
from dafoam_bc.forward.tally import SolverStatistics
from dafoam_bc.inversion import invert
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.gap import Explained, Gap
from dafoam_bc.inversion.loop import iterate
from dafoam_bc.inversion.method import MethodOptions, method_named
from dafoam_bc.inversion.model import FunctionModel
from dafoam_bc.inversion.newton.gauss_newton import GaussNewton
from dafoam_bc.inversion.newton.jacobian_updates import FreshJacobian
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.inversion.terms import Scales
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.shared_errors import noise_decorrelator, shared_errors, shared_matrix
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.prior import RandomField, SquaredExponential
from dafoam_bc.problem.error_model import error_model
from dafoam_bc.problem.problem import Problem
from dafoam_bc.results.comparison import Comparison
from dafoam_bc.results.history import history_row
from dafoam_bc.results.unseen import leave_out
from dafoam_bc.store.summary import Misfit
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.unknowns.nut import Nut
from dafoam_bc.verdict.expectations import Expectations
from dafoam_bc.verdict.warnings import Fit

EXACT = SolverStatistics(
    steps=0, decay_steps=0, solver_error=0, good=0, asked=0, cut_off=0, inflation=1, relaxation=""
)


class Judged(Twin):
    """The channel's exact model, with 40 probes, and the verdict that a run would give."""

    def __init__(self, channel: Channel):
        self.heights = np.geomspace(0.01, 0.95, 40)
        super().__init__(channel, 0.3, 0.05, self.heights, 0.001)

    def fit(self, values: np.ndarray, name: str, widen: bool = False, seed: int = 0) -> Fit:
        field, method, data = self.field, method_named(name), Data(values, self.sigma)
        stations = Measurements.at(np.outer(self.heights, [0, 1, 0]), "Ux")
        measured = replace(stations, values=values, sigma=self.sigma, files=np.full(40, "probes"))
        probes = Probes(measured, data, None, False, [])
        unknowns = Unknowns(Nut(self.baseline, field.mean, field.modes, field.variances), {})
        if widen:
            errors = error_model(InversionSettings(widen=True), probes, unknowns)
            method = GaussNewton(FreshJacobian(), errors).method
        options = MethodOptions(members=100, max_iterations=10, seed=seed)
        model = FunctionModel(self.forward, field.variances, self.sigma, jacobian=self.jacobian)
        history = []

        def record(state):
            posterior = method.posterior(model, data, state, options)
            history.append(history_row(data, posterior, EXACT, state.figures))

        state = iterate(method, model, data, options, on_iteration=record)
        posterior = method.posterior(model, data, state, options)
        baseline = self.forward(0 * field.variances)
        problem = Problem(
            quantities=[],
            case=self.channel.case,
            probes=probes,
            unknowns=unknowns,
            **dict.fromkeys(("prober", "held_out", "truth", "prior_record", "inflow_patches")),
        )
        linear = method.linear_fit(model, data, state)
        scales = posterior.error_scales or Scales()
        explained = Explained(Gap.of(linear, data, scales), scales)
        unseen = leave_out(probes, linear.predictions, baseline, explained)
        misfit = Misfit(
            posterior=data.misfit(self.forward(posterior.estimate)),
            ensemble_mean=history[-1].misfit_of_mean,
        )
        return Fit(
            problem=problem,
            expected=Expectations.of_linearised(widen)
            if method.linearises
            else Expectations.of_ensemble(name),
            posterior=posterior,
            history=history,
            comparison=Comparison(misfit, None, None, None, []),
            left_out={name: each.summary for name, each in unseen.items()},
        )

    def trials(self, count: int, method: str, prior=1.0, noise=1.0, widen=False):
        """Each code's count, with "any"; and the mean coverage of log nut.

        The truths, and the noise, are so many times as large as stated.
        """
        codes, covered = Counter(), []
        for seed in range(count):
            rng = np.random.default_rng([5, seed])
            truth = prior * rng.standard_normal(len(self.field.variances))
            values = self.forward(truth) + noise * self.sigma * rng.standard_normal(len(self.sigma))
            fit = self.fit(values, method, widen, seed)
            found = [each.code for each in fit.findings()]
            codes.update(found + ["any"] * bool(found))
            covered.append(inside(fit.posterior.coefficients, truth, self.field.modes))
        return codes, float(np.mean(covered))


def inside(samples: np.ndarray, truth: np.ndarray, modes: np.ndarray) -> float:
    fields = samples @ modes.T
    return np.mean(np.abs(fields.mean(0) - modes @ truth) <= BAND * fields.std(0, ddof=1))


def few_members(method: str, truths: int) -> tuple[int, float]:
    """50 members, and 100 local means of exp(field) on a square. Returns modes and coverage."""
    line = (np.arange(30) + 0.5) / 30
    points = np.array([(x, y) for x in line for y in line])
    field = RandomField(points, SquaredExponential(0.065, 0.3))
    centres = np.random.default_rng(0).uniform(size=(100, 1, 2))
    means = np.exp(-np.sum((points - centres) ** 2, axis=2) / (2 * 0.05**2))
    means /= means.sum(axis=1, keepdims=True)

    def forward(w):
        return means @ np.exp(field.modes @ w)

    covered = []
    for seed in range(truths):
        rng = np.random.default_rng([6, seed])
        truth = rng.standard_normal(len(field.variances))
        values = forward(truth) + 0.02 * rng.standard_normal(len(means))
        found = invert(forward, field.variances, values, 0.02, method=method, seed=seed)
        covered.append(inside(found.coefficients, truth, field.modes))
    return len(field.variances), float(np.mean(covered))


def shared_cost(count: int) -> tuple[float, float]:
    """Seconds and peak MB to whiten 100 columns of values with a gain, offsets and smooth noise."""
    rng = np.random.default_rng(0)
    points = np.repeat(rng.uniform(size=(count // 2, 3)) * [1, 1, 0], 2, axis=0)
    measured = replace(
        Measurements.at(points, np.tile(["Ux", "Uy"], count // 2)), files=np.full(count, "plane")
    )
    errors = Errors(offset_sigma=0.5, gain_sigma=0.01, correlation_length=2 * count**-0.5)
    sources, changes = [(errors, np.arange(count))], rng.standard_normal((100, count))
    tracemalloc.start()
    began = time.perf_counter()
    shared = shared_matrix(
        shared_errors(measured, changes[0], sources, np.zeros(count, bool)), count
    )
    Data(measured.values, 1.0, noise_decorrelator(measured, sources), shared).whitened(changes)
    seconds, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        judged, rows = Judged(Channel.bundled(Path(scratch))), []
        for name, prior, noise in (
            ("as stated", 1, 1),
            ("truth x 2", 2, 1),
            ("noise x 1.7", 1, 1.7),
        ):
            for method, widen in (
                ("enrml", False),
                ("gauss-newton", False),
                ("gauss-newton", True),
            ):
                codes, covered = judged.trials(40, method, prior, noise, widen)
                counts = ", ".join(f"{code} {count}" for code, count in codes.most_common())
                rows.append([name, method + ", widening" * widen, f"{covered:.0%}", counts])
    table([f"40 runs, {len(judged.field.variances)} modes", "method", "covered", "warnings"], rows)
    table(
        ["50 members, 20 truths", "modes", "covered"],
        (
            [method, modes, f"{covered:.0%}"]
            for method in ("enrml", "esmda")
            for modes, covered in [few_members(method, 20)]
        ),
    )
    costs = {count: shared_cost(count) for count in (10_000, 100_000)}
    table(
        ["values", "seconds", "ratio", "peak MB"],
        [[f"{n:,}", s, s / costs[10_000][0], round(mb)] for n, (s, mb) in costs.items()],
    )


if __name__ == "__main__":
    main()
