import numpy as np
import pytest
from scipy import stats

from dafoam_bc.inversion.sizes import chance_above, size_band


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_they_are_exact_for_the_length_of_a_normal_vector_about_zero(dimensions):
    exact = stats.chi(dimensions, scale=0.7)
    moments = np.array(exact.mean()), np.array(exact.std())
    assert size_band(*moments) == pytest.approx(exact.ppf([0.05, 0.95]), rel=1e-3)
    assert chance_above(*moments, exact.isf(1e-4)) == pytest.approx(1e-4, rel=1e-2)


@pytest.mark.parametrize("mean_flow", [1, 3, 10, 100])
def test_a_small_chance_is_near_that_of_a_normal_vector_with_a_mean(mean_flow):
    squares = stats.ncx2(3, mean_flow**2)
    lengths = np.sqrt(squares.ppf((np.arange(1000) + 0.5) / 1000))
    chance = chance_above(lengths.mean(), lengths.std(), np.sqrt(squares.isf(0.01)))
    assert 0.009 < chance < 0.015


def test_bands_and_chances_agree_and_stay_in_range_for_any_moments():
    rng = np.random.default_rng(0)
    mean, std = 10 ** rng.uniform(-4, 3, (2, 300))
    low, high = size_band(mean, std)
    assert ((low >= 0) & (low < high) & (mean < high)).all()
    assert chance_above(mean, std, np.array([low, high])) == pytest.approx(
        np.tile([[0.95], [0.05]], 300), abs=1e-3
    )
    certain = np.array([0.0, 1.0, 3.0])
    assert chance_above(certain, 0 * certain, 2.0).tolist() == [0, 0, 1]
    assert np.array(size_band(certain, 0 * certain)) == pytest.approx(
        np.tile(certain, (2, 1)), 1e-5
    )
