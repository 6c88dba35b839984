"""Are the error bars honest? On the channel's exact model: coverage, and a long MCMC run."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import table
from benchmarks.quadrature import Channel
from dafoam_bc.inversion import invert
from dafoam_bc.inversion.method import method_named
from dafoam_bc.inversion.posterior import BAND

METHODS = ("enrml", "esmda", "enkf", "gauss-newton")
SETUPS = {
    "paper's prior, 2 probes, 0.1%": (0.1, 0.1, [0.1, 0.8], 0.001),
    "sigma 0.5, 5 probes, 0.5%": (0.5, 0.15, [0.02, 0.05, 0.15, 0.4, 0.8], 0.005),
    "sigma 1, 5 probes, 1%": (1.0, 0.15, [0.02, 0.05, 0.15, 0.4, 0.8], 0.01),
}


class Twin:
    """Inversions of truths that are drawn from the prior."""

    def __init__(self, channel: Channel, sigma: float, length: float, heights, error: float):
        self.channel, self.field = channel, channel.prior(sigma, length)
        self.at, self.baseline = channel.probes(heights), channel.case.values("nut")
        self.sigma = error * channel.velocity(self.baseline) @ self.at

    def fields(self, coefficients):
        """U and log(nut / baseline)."""
        delta = coefficients @ self.field.modes.T
        return self.channel.velocity(self.baseline * np.exp(delta)), delta

    def forward(self, coefficients):
        return self.fields(coefficients)[0] @ self.at

    def jacobian(self, coefficients):
        """By the complex step, which is exact."""
        return self.forward(coefficients + 1e-30j * np.eye(len(coefficients))).imag.T / 1e-30

    def draw(self, seed):
        rng = np.random.default_rng([99, seed])
        truth = rng.standard_normal(len(self.field.variances))
        return truth, self.forward(truth) + self.sigma * rng.standard_normal(len(self.sigma))

    def invert(self, values, method, seed, members=50):
        return invert(
            self.forward,
            self.field.variances,
            values,
            self.sigma,
            method=method,
            seed=seed,
            members=members,
            jacobian=self.jacobian,
        )

    def scores(self, method, truths):
        """Coverage of U and of nut by the 90% bands, the error in U, and solves; as means."""
        rows = []
        for seed in range(truths):
            truth, values = self.draw(seed)
            posterior = self.invert(values, method, seed)
            pairs = list(zip(self.fields(posterior.coefficients), self.fields(truth), strict=True))
            inside = [
                np.mean(np.abs(all_.mean(0) - true) <= BAND * all_.std(0, ddof=1))
                for all_, true in pairs
            ]
            gap = self.fields(posterior.coefficients.mean(axis=0))[0] - pairs[0][1]
            error = np.sqrt(np.average(gap**2, weights=self.channel.case.mesh.volumes))
            each = 1 if method_named(method).linearises else 50
            rows.append([*inside, error, each * (posterior.iterations + 1)])
        return np.mean(rows, axis=0)

    def mcmc(self, values, steps=30_000, chains=64):
        """Preconditioned Crank-Nicolson, from the prior, with its step tuned while burning in."""
        rng, size = np.random.default_rng(1), 0.3

        def cost(w):
            return np.sum(((self.forward(w) - values) / self.sigma) ** 2, axis=1) / 2

        state = rng.standard_normal((chains, len(self.field.variances)))
        now, kept = cost(state), []
        for step in range(steps):
            proposal = np.sqrt(1 - size**2) * state + size * rng.standard_normal(state.shape)
            new = cost(proposal)
            accept = np.log(rng.random(chains)) < now - new
            state, now = np.where(accept[:, None], proposal, state), np.where(accept, new, now)
            if step < steps // 3:
                size = min(size * np.exp(0.05 * (accept.mean() - 0.25)), 1)
            elif step % 20 == 0:
                kept.append(state)
        return np.concatenate(kept)

    def against(self, coefficients, reference):
        """For U and log nut: the mean's RMS offset in true spreads, and the ratio of spreads."""
        result = []
        for ours, true in zip(self.fields(coefficients), self.fields(reference), strict=True):
            spread = np.linalg.norm(true.std(axis=0))
            result += [
                np.linalg.norm(ours.mean(0) - true.mean(0)) / spread,
                np.linalg.norm(ours.std(0, ddof=1)) / spread,
            ]
        return result


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        channel = Channel.bundled(Path(scratch))
        twins = {name: Twin(channel, *setup) for name, setup in SETUPS.items()}
        table(
            ["200 truths", "method", "U covered", "nut covered", "U error", "solves"],
            (
                [name, method, f"{u:.1%}", f"{nut:.1%}", f"{error:.2%}", round(solves)]
                for name, twin in twins.items()
                for method in METHODS
                for u, nut, error, solves in [twin.scores(method, 200)]
            ),
        )
        table(
            ["against MCMC", "method", "U offset", "U spread", "nut offset", "nut spread"],
            (
                [
                    name,
                    method,
                    *twin.against(twin.invert(values, method, 0).coefficients, reference),
                ]
                for name, twin in twins.items()
                for values in [twin.draw(0)[1]]
                for reference in [twin.mcmc(values)]
                for method in METHODS
            ),
        )


if __name__ == "__main__":
    main()
