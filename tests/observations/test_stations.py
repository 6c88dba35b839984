import numpy as np
import pytest

from dafoam_bc.observations.stations import at_stations

STATIONS = np.array([[1, 0.05, 0], [1, 0.052, 0], [1, 0.2, 0], [2, 0.05, 0]])


def settled(points):
    return at_stations(points, np.arange(len(points)), mesh_size=3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("digits", [5, 9])
@pytest.mark.parametrize("arrange", [np.repeat, np.tile])
def test_readings_that_jitter_get_the_mean_position_of_their_station(seed, count, digits, arrange):
    which = arrange(np.arange(count), 30)
    noise = 3e-5 * np.random.default_rng(seed).standard_normal((len(which), 3)) * [1, 1, 0]
    points = (STATIONS[which] + noise).round(digits)
    means = np.array([points[which == each].mean(axis=0) for each in range(count)])
    assert settled(points) == pytest.approx(means[which], abs=1e-12)


@pytest.mark.parametrize("sweeps", [1, 5])
@pytest.mark.parametrize("steps", [3, 12])
def test_short_profiles_far_apart_keep_their_points(sweeps, steps):
    profiles = [[x, 1e-4 * n, 0] for x in (1, 2) for n in range(steps)]
    points = np.tile(profiles, (sweeps, 1))
    assert (settled(points) == points).all()


def test_a_position_that_creeps_by_microns_is_one_station():
    points = np.repeat(STATIONS, 20, axis=0) + np.outer(np.arange(80), [0, 1e-6, 0])
    assert len(np.unique(settled(points), axis=0)) == 4


def test_scattered_points_keep_their_places():
    points = np.random.default_rng(0).random((3000, 3)) * [3, 0.5, 0]
    assert (settled(points) == points).all()
