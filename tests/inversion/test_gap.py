"""The error model's algebra, against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest

from dafoam_bc.inversion import evidence
from dafoam_bc.inversion.evidence import Evidence
from dafoam_bc.inversion.gap import Explained, Gap
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import LinearFit
from dafoam_bc.inversion.terms import ErrorModel, Scale, Scales, Term
from tests.inversion.test_data import NOISES, random_data

FACTORS = {"field": 2.0, "other": 0.4, "file": 1.7, "mesh": 0.5, "gain": 3.0}
MODES = pytest.mark.parametrize("modes", [7, 400])


class Dense:
    """A linear model of 18 values, with one term of each sort, and the covariances in full."""

    def __init__(self, noise, modes, outliers=1.0):
        self.data, self.B, R = random_data(0, noise)
        sigma = self.data.sigma
        self.correlation = (R - self.B @ self.B.T) / np.outer(sigma, sigma)
        rng = np.random.default_rng(1)
        self.J, w = rng.normal(size=(18, modes)), rng.normal(size=modes)
        self.fit = LinearFit(w, self.J @ w, Jacobian.of(self.J))
        parts = {
            "field": {"coefficients": slice(0, 3)},
            "other": {"coefficients": slice(3, 6)},
            "file": {"rows": np.arange(9), "variances": 0.6 * sigma[:9] ** 2},
            "mesh": {"rows": np.arange(18), "variances": 0.4 * sigma**2},
            "gain": {"shared": np.array([1])},
        }
        terms = [Term(title=n, scale=Scale(n, 0.1, 9), **each) for n, each in parts.items()]
        self.scales = Scales(ErrorModel(tuple(terms), has_outliers=True), FACTORS, outliers)
        self.gap = Gap.of(self.fit, self.data, self.scales)

    def noise(self, f):
        share = np.where(np.arange(18) < 9, f["file"] ** 2, 1) * 0.6 + f["mesh"] ** 2 * 0.4
        return self.data.sigma * np.sqrt(share)

    def signal(self, f):
        J = self.J * np.r_[[f["field"]] * 3, [f["other"]] * 3, np.ones(self.J.shape[1] - 6)]
        return J @ J.T

    def errors(self, f):
        B, sigma = self.B * [1, f["gain"], 1], self.noise(f)
        of_outliers = (np.square(self.scales.outliers) - 1) * self.noise(FACTORS) ** 2
        return self.correlation * np.outer(sigma, sigma) + np.diag(of_outliers) + B @ B.T

    def cost(self, f):
        total, d = self.signal(f) + self.errors(f), self.data.values
        return np.linalg.slogdet(total)[1] + d @ np.linalg.solve(total, d)


OUTLIERS = np.where(np.isin(np.arange(18), [2, 11]), 20.0, 1.0)


@NOISES
def test_the_scales_give_the_covariance_that_they_describe(noise):
    dense = Dense(noise, 7, OUTLIERS)
    dense.data.whitened(dense.data.values)  # what that caches must not carry over
    W = dense.scales.applied(dense.data).whitened(np.eye(18))
    assert pytest.approx(np.linalg.inv(dense.errors(FACTORS)), abs=1e-8) == W @ W.T


@MODES
def test_a_scaled_jacobian_has_scaled_columns_and_an_orthonormal_basis(modes):
    dense = Dense("independent", modes)
    factors = dense.scales.on_prior(modes)
    scaled = dense.fit.jacobian.scaled(factors)
    assert pytest.approx(dense.J * factors) == scaled.apply(np.eye(modes)).T
    basis = scaled.subspace.vectors(np.eye(scaled.reduced.shape[1]))
    assert basis @ basis.T == pytest.approx(np.eye(len(basis)))
    assert scaled.apply(basis[0]) == pytest.approx(scaled.reduced[:, 0])


@NOISES
@MODES
def test_the_evidence_and_its_slopes_are_those_of_the_whole_covariance(noise, modes):
    dense = Dense(noise, modes, OUTLIERS)
    found = Evidence(dense.gap, dense.scales)
    cost, slopes = found.cost(dense.scales)
    for name, factor in FACTORS.items():
        up, down, far = (FACTORS | {name: factor * np.exp(h)} for h in (1e-5, -1e-5, 0.7))
        assert slopes[name] == pytest.approx((dense.cost(up) - dense.cost(down)) / 2e-5, abs=1e-3)
        change = found.cost(replace(dense.scales, factors=far))[0] - cost
        assert change == pytest.approx(dense.cost(far) - dense.cost(FACTORS), abs=1e-3)


@NOISES
def test_the_slopes_hold_when_only_some_of_the_values_count(noise, monkeypatch):
    monkeypatch.setattr(evidence, "_MOST_VALUES", 8)
    dense = Dense(noise, 7)
    found = Evidence(dense.gap, dense.scales)
    for name, factor in FACTORS.items():
        up, down = (
            found.cost(replace(dense.scales, factors=FACTORS | {name: factor * np.exp(h)}))[0]
            for h in (1e-5, -1e-5)
        )
        assert found.cost(dense.scales)[1][name] == pytest.approx((up - down) / 2e-5, abs=1e-4)


@NOISES
@MODES
@pytest.mark.parametrize("levels", [[], [0]])
def test_leaving_out_equals_fitting_again_without_the_group(noise, modes, levels):
    dense = Dense(noise, modes, OUTLIERS)
    groups = [np.array([3]), np.array([0, 5, 6]), np.arange(10, 18)]
    found = Explained(dense.gap, dense.scales).changes_without(groups, np.array(levels, int))
    total = dense.signal(FACTORS) + dense.errors(FACTORS)
    predicted = dense.signal(FACTORS) + dense.B[:, levels] @ dense.B[:, levels].T

    def from_only(rows):
        return predicted[:, rows] @ np.linalg.solve(total[rows][:, rows], dense.data.values[rows])

    for rows in groups:
        expected = from_only(np.setdiff1d(np.arange(18), rows)) - from_only(np.arange(18))
        assert found[rows] == pytest.approx(expected[rows], abs=1e-4)
    assert np.isnan(found[[1, 2, 4]]).all()


@MODES
def test_each_terms_part_of_the_gap_is_its_conditional_mean(modes):
    dense = Dense("independent", modes)
    pull = np.linalg.solve(dense.signal(FACTORS) + dense.errors(FACTORS), dense.data.values)
    parts = {t.title: part for t, part in Explained(dense.gap, dense.scales).parts().items()}
    assert parts["field"] == pytest.approx(4 * dense.J[:, :3] @ dense.J[:, :3].T @ pull, abs=1e-5)
    assert parts["mesh"] == pytest.approx(0.1 * dense.data.sigma**2 * pull, abs=1e-5)
    assert parts["gain"] == pytest.approx(9 * dense.B[:, 1] * (dense.B[:, 1] @ pull), abs=1e-5)
