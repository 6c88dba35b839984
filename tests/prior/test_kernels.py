import numpy as np
import pytest
from scipy.special import gamma, kv

from dafoam_bc.prior import Matern32, Matern52, Rotation, SquaredExponential, Stationary, Symmetry
from dafoam_bc.prior.sites import Sites

LENGTHS = np.array([0.7, 1.1, 0.5])
SYMMETRIES = {
    "none": Symmetry(),
    "one": Symmetry([[2.0, 1.0, 0.0]]),
    "two oblique": Symmetry([[2.0, 0.0, 0.0], [3.1, 1.5, 0.2]]),
    "three oblique": Symmetry([[2.0, 0.3, 0.0], [1.2, 1.5, 0.2], [-2.4, 0.9, 1.7]]),
    "rotation": Symmetry(rotation=Rotation(np.pi / 3, (1, 2, 0.5), (4, -3, 2))),
    "dropped": Symmetry(dropped=[[1.0, 1.0, 0.3]]),
}


class RationalQuadratic(Stationary):
    def profile(self, squared, order):
        return [1, -0.5, 0.5][order] * (1 + squared / 2) ** -(1 + order)


def value(kernel, a, b):
    return kernel.covariance(Sites.at(a), Sites.at(b))


def kernels():
    for kind in (SquaredExponential, Matern52, Matern32, RationalQuadratic):
        for name, symmetry in SYMMETRIES.items():
            yield pytest.param(kind(LENGTHS, 1.3, symmetry), id=f"{kind.__name__}-{name}")
    both = SquaredExponential(2.0) + Matern52(LENGTHS, 0.5)
    yield pytest.param(both, id="sum")
    yield pytest.param(both.scaled(lambda x: 1.5 + np.sin(x @ [1, 2, 3])), id="scaled")


@pytest.mark.parametrize("kernel", list(kernels()))
def test_derivative_kernels_match_finite_differences_also_at_coincident_points(kernel):
    rng, h = np.random.default_rng(0), 1e-5
    x = rng.random((6, 3))
    a, b = (Sites.at(x, rng.normal(size=(6, 3))) for _ in range(2))
    da, db = h * a.directions, h * b.directions
    first = (value(kernel, x + da, x) - value(kernel, x - da, x)) / (2 * h)
    mixed = sum(s * t * value(kernel, x + s * da, x + t * db) for s in (1, -1) for t in (1, -1)) / (
        4 * h * h
    )
    assert kernel.covariance(a, Sites.at(x)) == pytest.approx(first, abs=1e-6)
    assert kernel.covariance(Sites.at(x), a) == pytest.approx(first.T, abs=1e-6)
    # Matern 3/2 is only twice differentiable, so its differences at zero are of first order.
    assert kernel.covariance(a, b) == pytest.approx(
        mixed, abs=3e-3 if isinstance(kernel, Matern32) else 5e-5
    )
    assert kernel.variance(a) == pytest.approx(kernel.covariance(a, a).diagonal())


@pytest.mark.parametrize(("kind", "nu"), [(Matern32, 1.5), (Matern52, 2.5)])
def test_matern_kernels_match_the_bessel_form(kind, nu):
    r = np.linspace(0.05, 4, 30)
    z = np.sqrt(2 * nu) * r / 0.8
    assert value(kind(0.8, 2.0), [0.0], r)[0] == pytest.approx(
        4 * 2 ** (1 - nu) / gamma(nu) * z**nu * kv(nu, z)
    )


def test_the_periodic_kernel_is_the_papers_with_length_two_pi_l_over_p():
    x, period, length = np.linspace(0, 20, 50), 9.0, 0.8
    expected = np.exp(-2 * np.sin(np.pi * x / period) ** 2 / (2 * np.pi * length / period) ** 2)
    assert value(SquaredExponential(length, symmetry=Symmetry([[period]])), [0.0], x)[
        0
    ] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(12))
def test_any_lattice_is_periodic_and_keeps_short_distances(seed):
    rng = np.random.default_rng(seed)
    lattice, x = 3 * rng.normal(size=(1 + seed % 3, 3)), rng.normal(size=(5, 3))
    kernel = Matern52(LENGTHS, symmetry=Symmetry(lattice))
    moved = x + rng.integers(-2, 3, (5, len(lattice))) @ lattice
    assert value(kernel, x, moved) == pytest.approx(value(kernel, x, x), abs=1e-10)
    slopes = Sites.at(x, rng.normal(size=(5, 3)))
    assert kernel.variance(slopes) == pytest.approx(Matern52(LENGTHS).variance(slopes))


def test_a_rotation_is_periodic_and_keeps_short_distances():
    rng, angle = np.random.default_rng(1), 2 * np.pi / 5
    kernel = SquaredExponential([0.4, 0.4, 0.9], symmetry=Symmetry([[0, 0, 2.0]], Rotation(angle)))
    x = rng.normal(size=(8, 3))
    turn = np.array(
        [[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]]
    )
    assert value(kernel, x, x @ turn + [0, 0, 2]) == pytest.approx(value(kernel, x, x), abs=1e-12)
    slopes = Sites.at(x, rng.normal(size=(8, 3)))
    assert kernel.variance(slopes) == pytest.approx(
        SquaredExponential([0.4, 0.4, 0.9]).variance(slopes)
    )
