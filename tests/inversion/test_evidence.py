"""What Gauss-Newton learns of the scales and the outliers, on linear models."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from dafoam_bc.config.running import InversionSettings
from dafoam_bc.inversion.correlation import correlation, decorrelator
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.evidence import learnt
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.method import LinearFit
from dafoam_bc.inversion.terms import ErrorModel, Scales
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.shared_errors import SharedError
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.problem.error_model import error_model
from tests.inversion.newton.models import Factored, fitted

VALUES = 120
FILES = np.arange(VALUES) // 60
PROFILES = 100.0 * (np.arange(VALUES)[:, None] // 20 == np.arange(6))
"""Six profiles, each of a signal of 100 sigmas."""


def errors_of(data, files, shares, mesh=0.0, **keys):
    """The error model that a study with these keys would have."""
    measured = Measurements.at(np.zeros((len(files), 3)), "Ux")
    probes = Probes(
        measured=replace(measured, values=data.values, sigma=data.sigma),
        data=data,
        operator=None,
        assumed_sigmas=False,
        shared=[SharedError("velocity gain", "", 0.01, None, None)] * data.shared.shape[1],
        accounts=[SimpleNamespace(path=f"{number}.csv") for number in range(files.max() + 1)],
        origins=files,
        mesh_sigma=mesh * data.sigma,
    )
    unknowns = SimpleNamespace(shares=shares, titles={name: name for name in shares}, informed=None)
    return error_model(InversionSettings(**keys), probes, unknowns)


def twin(seed, gain=0.01, noise=(1, 1), prior=1):
    """A model, its exact predictions, and values with errors of these sizes."""
    model = Factored.random(seed, VALUES, 300, np.geomspace(60, 1, 25))
    rng = np.random.default_rng([2, seed])
    exact = model.forward(prior * rng.normal(size=300))
    errors = np.take(noise, FILES) * rng.normal(size=VALUES) + PROFILES @ rng.normal(0, gain, 6)
    return model, exact, exact + errors


def fit(model, values, files=FILES, **keys):
    data = Data(values, 1.0, shared=sparse.csr_array(0.01 * PROFILES))
    keys = {"robust": True, "widen": True} | keys
    return fitted(model, data, errors=errors_of(data, files, {"nut": slice(0, 300)}, **keys))


def moved(found):
    """The names of the scales that are not 1, and "outliers" if there are any."""
    scales = found.error_scales
    factors = {**scales.factors, "outliers": np.max(scales.outliers)}
    return {name for name, factor in factors.items() if factor != 1}


def test_sound_data_are_seldom_touched():
    assert sum(bool(moved(fit(*twin(seed)[::2]))) for seed in range(12)) <= 2


@pytest.mark.parametrize("learn_scales", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_bad_values_are_found_and_do_not_bend_the_fit(seed, learn_scales):
    model, exact, values = twin(seed)
    spoilt = values.copy()
    spoilt[[7, 8, 90]] += [1000, -15, 30]
    sound, robust = (fit(model, each, learn_scales=learn_scales) for each in (values, spoilt))
    plain = fit(model, spoilt, robust=False)
    assert np.flatnonzero(robust.error_scales.outliers > 1).tolist() == [7, 8, 90]
    errors = [np.linalg.norm(model.forward(e.estimate) - exact) for e in (sound, robust, plain)]
    assert robust.converged and errors[1] < 1.15 * errors[0] < errors[2] / 10


def test_a_bad_value_is_told_from_its_neighbours_in_correlated_noise():
    model, exact, _ = twin(0)
    points = np.arange(VALUES)[:, None] / 3.0
    covariance = np.where(np.eye(VALUES), 1, correlation(points[:, None], points))
    values = np.random.default_rng(0).multivariate_normal(exact, covariance)
    values[50] += 20
    errors = errors_of(data := Data(values, 1.0, decorrelator(points)), FILES, {}, robust=True)
    found = fitted(model, data, errors=errors)
    assert np.flatnonzero(found.error_scales.outliers > 1).tolist() == [50]


@pytest.mark.parametrize("seed", range(3))
def test_gains_that_stray_are_widened_in_place_of_the_noise(seed):
    model, exact, values = twin(seed, gain=0.1)
    scales = fit(model, values).error_scales
    strayed = np.sqrt(np.mean((np.linalg.pinv(PROFILES) @ (values - exact)) ** 2))
    assert 0.01 * scales.factors["velocity gain"] == pytest.approx(strayed, rel=0.2)
    assert max(scales.factors["noise0"], scales.factors["noise1"]) < 1.3
    assert np.max(scales.outliers) == 1


@pytest.mark.parametrize("seed", range(3))
def test_one_files_noise_is_widened_and_the_others_is_not(seed):
    model, _, values = twin(seed, noise=(1, 2.5))
    factors = fit(model, values).error_scales.factors
    assert [factors["noise0"], factors["noise1"]] == pytest.approx([1, 2.5], rel=0.3)
    assert fit(model, values, robust=False).error_scales.factors["noise"] > 1.5


def test_a_narrow_prior_is_widened_and_blames_no_value():
    model, _, values = twin(0, prior=2.5)
    found = fit(model, values)
    assert found.error_scales.factors["prior"] > 1.8 and moved(found) == {"prior"}


def test_a_value_with_no_file_is_never_an_outlier():
    model, _, values = twin(0)
    values[-1] += 30
    scales = fit(model, values, np.append(FILES[:-1], -1)).error_scales
    fitted_sigma = scales.applied(Data(values, 1.0, shared=sparse.csr_array(PROFILES))).sigma
    assert fitted_sigma[-1] == 1


@pytest.mark.parametrize(("noise", "least", "most"), [(1.0, 1, 1), (0.2, 0.1, 0.3)])
def test_a_robust_fit_lowers_the_meshs_error_only_if_it_is_not_there(noise, least, most):
    model, _, values = twin(0, noise=(noise, noise))
    assert least <= fit(model, values, mesh=0.995).error_scales.factors["mesh"] <= most


def learnt_from(prior, noise, values=900, **keys):
    """The factors, for a truth and a noise that are so many times as large as stated."""
    rng = np.random.default_rng(0)
    J, w = rng.normal(size=(values, 300)), rng.normal(size=300)
    truth = np.repeat(np.broadcast_to(prior, 2), 150) * rng.normal(size=300)
    data = Data(J @ truth + noise * rng.normal(size=values), 1.0)
    shares = {"nut": slice(0, 150), "stress": slice(150, 300)}
    errors = errors_of(data, np.zeros(values, int), shares, **keys)
    return learnt(LinearFit(w, J @ w, Jacobian.of(J)), data, Scales(errors)).factors


@pytest.mark.parametrize(
    ("true", "expected"),
    [
        ((1, 1), (1, 1)),
        ((0.3, 0.5), (1, 1)),
        ((2, 1), (2, 1)),
        ((1, 1.7), (1, 1.7)),
        ((0.5, 2), (1, 2)),
        ((30, 1), (3, 1)),
    ],
)
def test_widen_widens_what_is_too_narrow_up_to_a_limit_and_narrows_nothing(true, expected):
    factors = learnt_from(*true, widen=True)
    assert (factors["prior"], factors["noise"]) == pytest.approx(expected, rel=0.1)
    assert min(factors.values()) >= 1


@pytest.mark.parametrize("values", [900, 6000])
def test_each_term_learns_its_own_scale_up_or_down(values, monkeypatch):
    monkeypatch.setattr("dafoam_bc.inversion.evidence._MOST_VALUES", 4000)
    factors = learnt_from((2, 0.4), 1.6, values, learn_scales=True)
    assert factors == pytest.approx({"nut": 2, "stress": 0.4, "noise0": 1.6}, rel=0.15)
    assert learnt_from(1, 0.5, learn_scales=True)["noise0"] == 1


def test_under_learnt_scales_the_posterior_is_the_closed_forms():
    model = Factored.random(0, VALUES, 300, np.geomspace(60, 1, 100))
    rng = np.random.default_rng(0)
    truth = np.repeat([2.5, 0.3], 150) * rng.normal(size=300)
    data = Data(model.forward(truth) + rng.normal(size=VALUES), 1.0)
    shares = {"nut": slice(0, 150), "stress": slice(150, 300)}
    errors = errors_of(data, FILES, shares, learn_scales=True)
    found = fitted(model, data, errors=errors, members=400)
    scales = found.error_scales
    assert found.converged and scales.factors["nut"] > 1.5 > 1 > scales.factors["stress"]
    J = model.left @ model.right / scales.applied(data).sigma[:, None]
    precision = np.diag(scales.on_prior(300) ** -2) + J.T @ J
    miss = found.estimate - np.linalg.solve(
        precision, J.T @ scales.applied(data).whitened(data.values)
    )
    assert miss @ precision @ miss < 0.25**2 * VALUES
    assert np.cov(found.coefficients.T) @ precision == pytest.approx(np.eye(300), abs=1e-6)


def test_the_factors_that_a_release_stored_are_read_as_scales():
    data = Data(np.zeros(VALUES), 1.0, shared=sparse.csr_array(PROFILES))
    errors = errors_of(data, FILES, {"nut": slice(0, 9)}, mesh=0.9, robust=True, widen=True)
    memory = {
        "widening": np.array([1.5, 1.0]),
        "noise_scales": 1.0 + FILES,
        "shared_scales": np.full(6, 4.0),
        "guess_scales": np.array([0.3]),
    }
    scales = Scales.from_memory(errors, memory)
    assert scales.factors == {
        "prior": 1.5,
        "noise0": 1,
        "noise1": 2,
        "mesh": 0.3,
        "velocity gain": 4,
    }
    assert Scales.from_memory(errors, scales.memory).factors == scales.factors
    assert Scales.from_memory(ErrorModel(), memory).factors == {}
