import numpy as np
import pytest

from dafoam_bc.prior import (
    Constraint,
    Lognormal,
    Matern32,
    Matern52,
    PriorTooLarge,
    RandomField,
    SquaredExponential,
    Transform,
    expansion,
)


def dense(a, b, lengths, da=None, db=None):
    """The squared-exponential kernel and its derivatives, written out."""
    gap = (a[:, None] - b) / lengths**2
    k = np.exp(-0.5 * np.sum((a[:, None] - b) * gap, axis=2))
    left = 1 if da is None else -np.sum(gap * da[:, None], axis=2)
    right = 1 if db is None else np.sum(gap * db, axis=2)
    return k * (left * right + (0 if da is None or db is None else (da / lengths**2) @ db.T))


@pytest.mark.parametrize("noisy", [False, True])
def test_mean_and_covariance_match_dense_conditioning(noisy):
    rng, lengths = np.random.default_rng(0), np.array([0.3, 0.45])
    x, t = rng.random((150, 2)), rng.random((5, 2))
    n = rng.normal(size=(5, 2))
    n /= np.linalg.norm(n, axis=1, keepdims=True)
    y, root = rng.normal(size=10), 0.1 * rng.normal(size=(10, 10))
    noise = root @ root.T if noisy else None
    constraint = Constraint(t, y[:5], y[5:], n, noise)
    field = RandomField(
        x,
        SquaredExponential(lengths),
        [constraint],
        weights=rng.random(150) + 0.1,
        coverage=1 - 1e-9,
    )

    cross = np.hstack([dense(x, t, lengths), dense(x, t, lengths, db=n)])
    joint = np.block([[dense(t, t, lengths, da, db) for db in (None, n)] for da in (None, n)])
    gain = np.linalg.solve(joint + (noise if noisy else 0), cross.T).T
    assert field.mean == pytest.approx(gain @ y, abs=1e-8)
    assert field.modes @ field.modes.T == pytest.approx(
        dense(x, x, lengths) - gain @ cross.T, abs=1e-7
    )


def test_modes_are_the_weighted_eigenvectors_and_coverage_counts_the_true_trace():
    rng, lengths = np.random.default_rng(1), np.array([0.2, 0.2])
    x, weights = rng.random((2500, 2)), rng.random(2500) ** 3
    field = RandomField(x, SquaredExponential(lengths), weights=weights)
    root = np.sqrt(weights / weights.sum())
    exact = np.linalg.eigvalsh(root[:, None] * dense(x, x, lengths) * root)[::-1]
    count = np.searchsorted(np.cumsum(exact), 0.99) + 1
    assert field.variances == pytest.approx(exact[:count], abs=2e-5)
    assert field.coverage == pytest.approx(root**2 @ np.sum(field.modes**2, axis=1))
    assert (field.modes.T * root**2) @ field.modes == pytest.approx(
        np.diag(field.variances), abs=1e-10
    )


@pytest.mark.parametrize("seed", range(12))
def test_every_sample_meets_exact_constraints_on_a_curved_boundary(seed):
    rng = np.random.default_rng(seed)
    size, length = 10 ** rng.uniform(-3, 3), rng.uniform(0.15, 0.5)
    angle = np.linspace(0, 2 * np.pi, rng.integers(60, 400), endpoint=False)
    wobble = 1 + rng.uniform(0, 0.2) * np.cos(3 * angle + rng.random())
    rim = size * (wobble[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]) + 100)
    normals = (np.roll(rim, 1, axis=0) - np.roll(rim, -1, axis=0))[:, ::-1] * [1, -1]
    points = size * (rng.uniform(-0.55, 0.55, (400, 2)) + 100)
    fixed, level = angle < 4, angle > 3
    kernel = [SquaredExponential, Matern52, Matern32][seed % 3](size * length, 2.0)
    if seed % 2:
        kernel = kernel.scaled(lambda x: 1 + 0.5 * np.sin(x[:, 0] / size))
    constraints = [
        Constraint(rim[fixed], 0.0),
        Constraint(rim[level], derivative=0.0, direction=normals[level]),
    ]
    field = RandomField(points, kernel, constraints, coverage=0.95)
    draws = rng.standard_normal((len(field.variances), 20))
    assert np.abs(field.at(rim[fixed])[1] @ draws).max() < 2e-6
    assert np.abs(field.at(rim[level], normals[level])[1] @ draws).max() < 2e-6 / (size * length)
    assert np.abs(field.modes).max() > 0.1


def test_a_directional_derivative_leaves_the_tangential_one_free():
    point, x = [[0.5, 0.5]], np.random.default_rng(0).random((300, 2))
    field = RandomField(
        x,
        SquaredExponential(0.3),
        [Constraint(point, derivative=0.0, direction=[1, 1])],
        coverage=0.9999,
    )
    step = 1e-5 * np.array([1, 1])
    assert np.abs(field.at(point + step)[1] - field.at(point - step)[1]).max() < 1e-10
    assert np.linalg.norm(field.at(point, [1, -1])[1]) == pytest.approx(1 / 0.3, rel=0.01)


@pytest.mark.parametrize("transform", [Lognormal(), Transform(np.sinh, np.arcsinh, np.cosh)])
def test_samples_of_a_transformed_field_have_the_given_value_and_slope(transform):
    x = np.concatenate([[0.4 - 1e-5, 0.4, 0.4 + 1e-5], np.linspace(0, 1, 50)])
    field = RandomField(
        x, SquaredExponential(0.2), [Constraint([0.4], 2.5, -3.0, [1.0])], transform=transform
    )
    samples = field.sample(np.random.default_rng(0), 10)
    assert samples[:, 1] == pytest.approx(2.5)
    assert (samples[:, 2] - samples[:, 0]) / 2e-5 == pytest.approx(-3.0, abs=1e-4)


def test_small_errors_pass_through_a_transform_unchanged():
    x = np.concatenate([[0.4 - 1e-5, 0.4, 0.4 + 1e-5], np.linspace(0, 1, 50)])
    constraint = Constraint([0.4], 2.5, -6.0, [1.0], error=[0.02, 0.03])
    field = RandomField(
        x, SquaredExponential(0.2), [constraint], transform=Lognormal(), coverage=1 - 1e-9
    )
    samples = field.sample(np.random.default_rng(0), 20_000)
    assert samples[:, 1].std() == pytest.approx(0.02, rel=0.03)
    assert ((samples[:, 2] - samples[:, 0]) / 2e-5).std() == pytest.approx(0.03, rel=0.03)


@pytest.mark.parametrize(
    ("constraint", "reason"),
    [
        (Constraint([0.5], derivative=1.0, direction=[1.0]), "needs the value"),
        (Constraint([0.5], value=0.0), "positive"),
        (Constraint([0.5, 0.5], value=[1.0, 2.0]), "contradict"),
    ],
)
def test_impossible_constraints_are_refused_with_the_reason(constraint, reason):
    with pytest.raises(ValueError, match=reason):
        RandomField(
            np.linspace(0, 1, 20), SquaredExponential(0.2), [constraint], transform=Lognormal()
        )


def test_a_gaussian_field_takes_a_slope_without_a_value():
    field = RandomField(
        np.linspace(0, 1, 20), Matern52(0.2), [Constraint([0.5], derivative=4.0, direction=[-1.0])]
    )
    assert field.at([0.5], [1.0])[0] == pytest.approx(-4.0)


def test_a_prior_past_its_limit_is_refused_with_a_length_scale_that_fits():
    x = np.random.default_rng(0).random((20_000, 2))
    with pytest.raises(PriorTooLarge, match="limit is 100") as refusal:
        RandomField(x, SquaredExponential(0.005), max_modes=100)
    assert (
        30
        < len(
            RandomField(
                x, SquaredExponential(0.005 * refusal.value.stretch), max_modes=100
            ).variances
        )
        <= 100
    )


def test_many_boundary_points_need_few_pivots():
    rng = np.random.default_rng(0)
    wall = np.column_stack([rng.random((30_000, 2)), np.zeros(30_000)])
    points = rng.random((1000, 3))
    field = RandomField(points, SquaredExponential(0.4), [Constraint(wall, 0.0)])
    assert np.abs(field.at(wall)[1]).max() < 1e-6
    # Zero on a whole plane leaves the variance 1 - exp(-z^2 / l^2).
    assert field.variance_removed == pytest.approx(np.exp(-((points[:, 2] / 0.4) ** 2)).mean())


def test_too_many_modes_are_refused_without_a_pass_over_all_points(monkeypatch):
    points, gather = np.random.default_rng(0).uniform(size=(60_000, 2)), expansion._gather
    needed = len(RandomField(points, SquaredExponential(0.08)).variances)
    assert len(RandomField(points, SquaredExponential(0.08), max_modes=needed).variances) == needed
    passes = []
    monkeypatch.setattr(expansion, "_gather", lambda *a: passes.append(len(a[2])) or gather(*a))
    with pytest.raises(PriorTooLarge):
        RandomField(points, SquaredExponential(0.08), max_modes=int(0.9 * needed))
    assert max(passes) <= 6000
