import numpy as np
import pytest

from dafoam_bc.inversion.data import Data
from dafoam_bc.inversion.jacobian import Jacobian
from dafoam_bc.inversion.newton.evidence import LARGEST_WIDENING, widening
from dafoam_bc.inversion.posterior import Widening
from dafoam_bc.inversion.whitened import WhitenedJacobian


@pytest.mark.parametrize(
    ("true", "expected"),
    [
        ((1, 1), (1, 1)),
        ((0.3, 0.5), (1, 1)),
        ((2, 1), (2, 1)),
        ((1, 1.7), (1, 1.7)),
        ((0.5, 2), (1, 2)),
        ((30, 1), (LARGEST_WIDENING, 1)),
    ],
)
def test_the_data_widen_what_is_too_narrow_up_to_a_limit_and_narrow_nothing(true, expected):
    rng = np.random.default_rng(0)
    J, w = rng.normal(size=(900, 300)), rng.normal(size=300)
    values = J @ (true[0] * rng.normal(size=300)) + true[1] * rng.normal(size=900)
    whitened = WhitenedJacobian.of(Jacobian.of(J), Data(values, 1.0))
    found = widening(whitened, w, J @ w - values, Widening())
    assert found == pytest.approx(expected, rel=0.1)
    assert min(found) >= 1
