import numpy as np
import pytest
from scipy.stats import multivariate_normal

from dafoam_bc.inversion import kriging
from dafoam_bc.inversion.kriging import Kriging, Scales, likeliest_scales
from dafoam_bc.inversion.posterior import BAND

TRUE = Scales(field=2.0, level=1.0, noise=0.2, lengths=np.array([0.6, 0.1]))


def covariance(scales, points):
    return scales.between(points, points) + scales.noise**2 * np.eye(len(points))


def drawn(count, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    return points, np.linalg.cholesky(covariance(TRUE, points)) @ rng.standard_normal(count)


def test_one_value_gives_the_closed_form():
    scales = Scales(2.0, 1.0, 0.5, np.array([np.sqrt(3)]))
    mean, std = Kriging(np.zeros((1, 1)), np.array([3.0]), scales).at(np.ones((1, 1)))
    across = 4 * 2 / np.e + 1
    assert mean == pytest.approx(3 * across / 5.25)
    assert std**2 == pytest.approx(5.25 - across**2 / 5.25)


def test_no_nearby_scales_are_likelier():
    points, residuals = drawn(80)
    found = likeliest_scales(points, residuals)
    best = np.array([*found[:3], *found.lengths])

    def likelihood(numbers):
        scales = Scales(*numbers[:3], numbers[3:])
        return multivariate_normal(cov=covariance(scales, points)).logpdf(residuals)

    nudges = np.exp(0.05 * np.vstack([np.eye(5), -np.eye(5)]))
    assert max(map(likelihood, best * nudges)) < likelihood(best) + 1e-4


def test_a_thinned_search_finds_the_lengths_and_bands_that_hold(monkeypatch):
    monkeypatch.setattr(kriging, "_MOST_SEARCHED", 150)
    points, residuals = drawn(700)
    fitted = Kriging(points[:300], residuals[:300])
    mean, std = fitted.at(points[300:])
    assert fitted.scales.lengths == pytest.approx(TRUE.lengths, rel=0.5)
    assert np.mean(np.abs(mean - residuals[300:]) < BAND * std) == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("most", [40, 25])
@pytest.mark.parametrize("groups", [None, np.arange(40) % 5 - 1])
def test_leaving_out_agrees_with_refits(groups, most, monkeypatch):
    monkeypatch.setattr(kriging, "_MOST_KEPT", most)
    points, residuals = drawn(40)
    numbers = np.arange(40) if groups is None else groups
    is_kept = np.isin(np.arange(40), kriging._some(40, most))
    refitted = np.full(40, np.nan)
    for rows in (numbers == number for number in range(numbers.max() + 1)):
        others = is_kept & ~rows
        refitted[rows] = Kriging(points[others], residuals[others], TRUE).at(points[rows]).mean
    found = Kriging(points, residuals, TRUE).left_out(groups)
    np.testing.assert_allclose(found, refitted, atol=1e-9)


def test_units_the_origin_and_an_unused_axis_change_nothing():
    points, residuals = drawn(30)
    moved = np.column_stack([1e3 * points + 5e6, np.full(30, 7.0)])
    found = Kriging(moved, 1e-5 * residuals).left_out()
    assert 1e5 * found == pytest.approx(Kriging(points, residuals).left_out(), abs=1e-3)


@pytest.mark.parametrize(("count", "value"), [(1, 0.0), (5, 0.0), (5, 3.0)])
def test_equal_values_at_one_place_are_given_back(count, value):
    points = np.ones((count, 3))
    assert Kriging(points, np.full(count, value)).at(points).mean == pytest.approx(value, rel=1e-3)
