import numpy as np
import pytest

from dafoam_bc.unknowns.informed import Informed
from tests.taylor import check_map


@pytest.mark.parametrize("rank", [0, 1, 4])
def test_the_map_has_its_derivatives_and_their_inverses(rank):
    rng = np.random.default_rng(rank)
    informed = Informed(
        sizes=rng.uniform(0.3, 2, 9),
        mean=rng.standard_normal(9),
        directions=np.linalg.qr(rng.standard_normal((9, rank)))[0].T,
        kept=rng.uniform(0.1, 1, rank),
        coupling=rng.standard_normal((3, rank)),
    )
    points = rng.standard_normal((5, 9 + 3 + 2))
    check_map(informed, points[0])
    np.testing.assert_allclose(informed.inverse(informed(points)), points)
    np.testing.assert_allclose(informed.inverse_adjoint(informed.adjoint(points)), points)
    np.testing.assert_array_equal(informed(points)[:, 9:], points[:, 9:])
