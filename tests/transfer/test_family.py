"""Cases that are fitted one by one, beside one dense Bayesian solve of them all."""

from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from dafoam_bc.errors import InputError
from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.loop import iterate
from dafoam_bc.inversion.method import MethodOptions
from dafoam_bc.inversion.model import FunctionModel
from dafoam_bc.inversion.newton.gauss_newton import METHOD
from dafoam_bc.transfer import family as families
from dafoam_bc.transfer import given as givens
from dafoam_bc.transfer.atlas import Atlas
from dafoam_bc.transfer.draws import JointDraws
from dafoam_bc.transfer.given import Given
from dafoam_bc.transfer.sensitivities import Sensitivities
from dafoam_bc.transfer.sharing import ROUTES, Distances, Gaps, Kin, Part, Sharing
from dafoam_bc.unknowns.transfer.features import SHARED
from tests.transfer.lines import BY_STATE, CELLS, joint_prior, measured, portrait

VALUES = (9, 14, 6)


@pytest.fixture(params=range(2))
def cases(request, tmp_path):
    """Three that are measured, and two that are not."""
    shapes = [(2, 0, 0), (3, 0.2, 0.5), (2, 0.3, -0.4), (4, 0.1, 0.2), (2, 0.15, 0)]
    return measured(
        [portrait(*each) for each in shapes], VALUES, Sharing(), tmp_path, request.param
    )


def dense(cases, sources):
    """The mean and the covariance of all the coefficients, given some sources' values."""
    prior = joint_prior(cases.portraits, cases.family.sharing)
    J, d = (np.concatenate([rows[n] for n in sources]) for rows in (cases.J, cases.d))
    gain = np.linalg.solve(J @ prior @ J.T + np.eye(len(d)), J @ prior).T
    return gain @ d, prior - gain @ J @ prior


def laid(cases, number):
    """A case's prior given the others: its coefficients are `mean` + `root` w."""
    family, own = cases.family, cases.portraits[number]
    factors = dict.fromkeys(("nut", "common"), family.sharing.own_size)
    given = Given(family, family.place(own), factors, number if number < len(VALUES) else None)
    given.loadings = {}
    pooled, first = given.pooled, slice(BY_STATE)
    transfer = SimpleNamespace(
        fields_of=SimpleNamespace(basis=np.eye(SHARED)[:, first]),
        root=np.linalg.cholesky(pooled.covariance[first, first]),
    )
    informed = given.informed(transfer)
    mean = informed(np.zeros(own.modes + BY_STATE))
    root = informed.tangent(np.eye(len(mean))).T
    mean[own.modes :] = pooled.mean[first]
    root[own.modes :] = transfer.root @ root[own.modes :]
    unknowns = SimpleNamespace(transfer=transfer, informed=informed)
    return SimpleNamespace(given=given, unknowns=unknowns, mean=mean, root=root)


@pytest.mark.parametrize("number", range(5))
def test_a_cases_prior_is_the_joint_posterior_given_all_values_but_its_own(cases, number):
    mean, covariance = dense(cases, [n for n in range(len(VALUES)) if n != number])
    found, own = laid(cases, number), cases.columns[number]
    np.testing.assert_allclose(found.mean, mean[own], atol=1e-9)
    # Directions that lose under 0.25% of their variance are left as they were.
    np.testing.assert_allclose(found.root @ found.root.T, covariance[own, own], atol=0.004)
    assert np.abs(found.mean).max() > 0.3


def test_with_room_for_few_directions_the_mean_is_exact_and_no_band_is_too_narrow(
    cases, monkeypatch
):
    monkeypatch.setattr(givens, "_MOST_DIRECTIONS", 5)
    (mean, covariance), own = dense(cases, range(3)), cases.columns[4]
    found = laid(cases, 4)
    np.testing.assert_allclose(found.mean, mean[own], atol=1e-9)
    ours, prior = found.root @ found.root.T, joint_prior(cases.portraits, cases.family.sharing)
    directions = found.unknowns.informed.directions
    modes = cases.portraits[4].modes
    excess = (ours - covariance[own, own])[:modes, :modes]
    assert len(directions) == 5 and np.linalg.eigvalsh(excess).min() > -0.1
    assert np.diag(excess).min() > -0.02
    assert np.trace(ours[:modes, :modes]) < 0.95 * np.trace(prior[own, own][:modes, :modes])


def samples_of(cases, number, draws, count):
    """A case's posterior samples, by Gauss-Newton on its own values if it has any."""
    found = laid(cases, number)
    values = VALUES[number] if number < len(VALUES) else 0
    own = draws.of_case(number, found.given, found.unknowns, values)
    if not values:
        return found.mean + own.first(count).prior @ found.root.T
    J = cases.J[number][:, cases.columns[number]]
    data, modes = Data(cases.d[number], 1.0), np.ones(len(found.mean))
    model = FunctionModel(
        lambda w: J @ (found.mean + found.root @ w),
        modes,
        data.sigma,
        None,
        lambda w: J @ found.root,
    )
    options = MethodOptions(members=count, max_iterations=10, seed=0, draws=own)
    posterior = METHOD.posterior(model, data, iterate(METHOD, model, data, options), options)
    return found.mean + posterior.coefficients @ found.root.T


def drawn(cases, others, count):
    kins = [cases.family.kin_of(cases.family.place(cases.portraits[n])) for n in others]
    return JointDraws(cases.family, kins, count, seed=0)


def test_samples_that_each_case_draws_by_itself_have_the_joint_posterior(cases):
    count = 6000
    draws = drawn(cases, [3, 4], count)
    samples = np.hstack([samples_of(cases, number, draws, count) for number in range(5)])
    mean, covariance = dense(cases, range(3))
    std = np.sqrt(covariance.diagonal())
    assert np.abs((samples.mean(axis=0) - mean) / std).max() < 0.3  # where its steps stop
    errors = (np.cov(samples.T) - covariance) / np.outer(std, std)
    assert np.abs(errors).max() < 6 / np.sqrt(count)
    between = (covariance / np.outer(std, std))[cases.columns[0], cases.columns[4]]
    assert between.max() > 0.7


def test_another_case_or_more_samples_leave_the_first_ones_as_they_were(cases):
    for number in (1, 3):
        before = samples_of(cases, number, drawn(cases, [3], 6), 6)
        after = samples_of(cases, number, drawn(cases, [3, 4], 10), 6)
        np.testing.assert_allclose(after, before, atol=1e-6)


def test_each_source_is_predicted_from_the_others_as_the_dense_solve_does(cases):
    for number, (before, after) in enumerate(cases.family.misfits):
        mean, _ = dense(cases, [n for n in range(3) if n != number])
        misses = cases.J[number] @ mean - cases.d[number]
        expected = np.sqrt(np.mean(np.square([cases.d[number], misses]), axis=1))
        assert [before, after] == pytest.approx(expected)


def test_the_evidence_is_the_gaps_density_and_has_its_slopes():
    rng = np.random.default_rng(0)
    kins = [Kin(*(v / np.linalg.norm(v) for v in 1 + 0.3 * rng.random((2, 5)))) for _ in range(3)]
    parts = [Part(route, is_of_model) for route in ROUTES for is_of_model in (False, True)]
    grams = {part: (A := rng.standard_normal((9, 4))) @ A.T for part in parts}
    gaps = Gaps(3 * rng.standard_normal(9), np.arange(9) // 3, grams, Distances.between(kins, kins))
    sharing = Sharing()
    cost, slopes = gaps.cost(sharing)
    density = multivariate_normal(cov=gaps.covariance(sharing)).logpdf(gaps.values)
    assert cost == pytest.approx(-2 * density - 9 * np.log(2 * np.pi))
    for name, value in asdict(sharing).items():
        up, down = (
            gaps.cost(replace(sharing, **{name: value * np.exp(h)}))[0] for h in (1e-4, -1e-4)
        )
        assert slopes[name] == pytest.approx((up - down) / 2e-4, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(("scatter", "low", "high"), [(0.1, 0.95, 1), (10, 0, 0.25)])
def test_the_measurements_decide_how_much_cases_that_look_alike_share(tmp_path, scatter, low, high):
    truth = Sharing(position_scatter=scatter)
    family = measured([portrait(1) for _ in range(3)], [150] * 3, truth, tmp_path).family
    correlation = family.sharing.correlations(
        "position", Distances.between(family.kins, family.kins)
    )
    assert low < correlation[0, 1] < high


def test_a_range_that_was_learnt_is_not_trusted_beyond_the_cases_that_taught_it(tmp_path):
    shapes = [portrait(1, angle) for angle in (0, 0.6, 1.2)]
    family = measured(shapes, [150] * 3, Sharing(position_range=20), tmp_path).family
    between, across = (Given(family, family.place(portrait(1, angle))) for angle in (0.3, 2.8))
    assert between.trust == 1 and between.correlations["position"].max() > 0.85
    assert across.correlations["position"].max() > 0.4 and across.trust < 0.02


def test_many_sources_keep_their_first_rows_in_the_room_that_there_is(tmp_path, monkeypatch):
    monkeypatch.setattr(families, "_MOST_ROWS", 22)
    cases = measured([portrait(2) for _ in range(3)], VALUES, Sharing(), tmp_path)
    np.testing.assert_array_equal(cases.family.gap, [*cases.d[0][:8], *cases.d[1][:8], *cases.d[2]])


def test_meshes_of_another_fineness_and_extent_overlap_as_their_nodes_do():
    """Nodes of 4 m on cells of 1 m, and nodes of 3 m on cells of 0.5 m that end half-way."""
    coarse, fine = portrait(4), portrait(6)
    half = np.full(CELLS, 0.5)
    fine = replace(fine, centres=fine.centres / 2 - [0.25, 0, 0], reaches=0.7 * half, volumes=half)
    for order in ([coarse, fine], [fine, coarse]):
        atlas = Atlas.of(lambda order=order: order)
        ours, theirs = (atlas.means(each, atlas.holders(each), "nut") for each in (coarse, fine))
        ends = 4 * np.arange(7)[:, None], 3 * np.arange(5)
        lengths = np.minimum(ends[0][1:], ends[1][1:]) - np.maximum(ends[0][:-1], ends[1][:-1])
        np.testing.assert_allclose(
            (ours @ theirs.T).toarray(), np.maximum(lengths, 0) / np.sqrt(12), atol=0.15
        )
        np.testing.assert_allclose((ours @ ours.T).toarray(), np.eye(6))


def test_a_file_of_sensitivities_that_is_cut_short_is_refused_by_name(cases):
    path = cases.family.files[0]
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="0.npz is damaged. Restore it"):
        Sensitivities.open(path)
