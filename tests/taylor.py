"""The one test of a derivative: Taylor's for the tangent, and the dot product for its adjoint."""

import numpy as np
import pytest

_ROUNDING = 10 * np.finfo(float).eps


def taylor_order(function, x, step, slope, size=1e-3):
    """The power of h with which f(x + h step) - f(x) - h slope falls, from h = `size` to a tenth.

    It is 2 for the true slope and 1 for any other, or infinite if only rounding is left over.
    """
    value, slope = np.ravel(function(x)), np.ravel(slope)
    far, near = (
        np.linalg.norm(np.ravel(function(x + h * step)) - value - h * slope)
        for h in (size, size / 10)
    )
    magnitude = np.linalg.norm(value) + np.linalg.norm(slope) * np.abs(x).max() / np.abs(step).max()
    return np.inf if near <= _ROUNDING * magnitude else np.log10(far / near)


def check_derivative(function, x, tangent, adjoint=None, *, size=1e-3, scale=1.0, seed=0):
    """Test the products of `function`'s Jacobian at `x` (m,), on random steps of this `scale`.

    Args:
        tangent: from steps (k, m) to changes (k, n).
        adjoint: from gradients (k, n) to gradients (k, m).
    """
    rng = np.random.default_rng(seed)
    steps = scale * rng.standard_normal((2, len(x)))
    changes = tangent(steps)
    for step, slope in zip(steps, changes, strict=True):
        order = taylor_order(function, x, step, slope, size)
        assert order > 1.9, f"the remainder falls with the order {order:.2f}, and not 2"
    if adjoint:
        gradients = rng.standard_normal((3, changes.shape[1]))
        forwards = gradients @ changes.T
        expected = pytest.approx(forwards, abs=1e-9 * np.abs(forwards).max())
        assert adjoint(gradients) @ steps.T == expected, "the adjoint is not the transpose"


def check_map(map, x, **options):
    """Likewise for a `Map`, which must also give one value by every route."""
    about = map.about(x)
    np.testing.assert_array_equal(about.value, map(x))
    rounding = 1e-12 * np.abs(about.value).max()
    np.testing.assert_allclose(map(np.array([0 * x, x]))[1], about.value, 0, rounding)
    check_derivative(map, x, about.tangent, about.adjoint, **options)


def check_inputs(unknowns, w):
    """Likewise for each input that `Unknowns` makes. Returns their names."""
    derivatives = unknowns.input_derivatives(w)
    sizes = {name: each.size for name, each in unknowns.linear_inputs(w).items()}
    for name in sizes:
        check_derivative(
            lambda w, name=name: unknowns.linear_inputs(w)[name],
            w,
            lambda steps, name=name: derivatives.tangent(steps)[name],
            lambda by_input, name=name: derivatives.adjoint(
                {key: np.zeros((len(by_input), n)) for key, n in sizes.items()} | {name: by_input}
            ),
        )
    return set(sizes)
