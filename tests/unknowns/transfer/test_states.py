import numpy as np
import pytest

from dafoam_bc.foam.io.fields import Field, plain_conditions
from dafoam_bc.unknowns.transfer.states import FlowStates, wall_distance
from tests.helpers import CUBE, block_case, cube_patches


def log_layer(folder, foam, cells, growth=0):
    """Over the wall y = 0, with a friction velocity of 1, and a k that may grow from there."""
    patches = cube_patches(x="cyclic", y1="patch", z="empty")
    case = block_case(folder, foam, CUBE, f"2 {cells} 1", patches)
    y = case.mesh.centres[:, 1]
    fields = {"U": np.outer(np.log(y / 1e-3) / 0.41, [1, 0, 0]), "nut": 0.41 * y}
    for name, values in (fields | {"k": (1 + growth * y) / 0.3}).items():
        conditions = plain_conditions(case.mesh.patches, "zeroGradient")
        Field.build(name, "[0 0 0 0 0 0 0]", values, conditions).write(folder / "1" / name)
    return case, y


@pytest.mark.parametrize("cells", [40, 160])
def test_a_log_layer_has_its_textbook_state_on_any_mesh(foam, tmp_path, monkeypatch, cells):
    case, y = log_layer(tmp_path / "case", foam, cells)
    monkeypatch.setattr(type(case), "model", "kEpsilon")
    flow, inside = FlowStates.of(case), (y > 0.2) & (y < 0.9)
    intensity = 1 / (1 + 0.2 * case.values("U")[:, 0] * np.sqrt(0.3))
    np.testing.assert_allclose(flow.states[inside, :2], 0.5, atol=0.002)
    np.testing.assert_allclose(flow.states[:, 2], intensity)
    assert flow.states[y.argmin(), 0] == pytest.approx(0.5, abs=0.06)
    for tensor in flow.tensors[inside, 0]:
        np.testing.assert_allclose(0.3 * tensor, np.diag([1, -1, 0]), atol=0.011)
    assert np.abs(flow.tensors[:, 1]).max() < 1e-9
    assert flow.histogram().sum() == pytest.approx(1)
    assert flow.weights @ flow.looked_up(flow.histogram()) == pytest.approx(
        np.sum(flow.histogram() ** 2)
    )


def test_a_slope_in_k_makes_a_shear_stress(foam, tmp_path, monkeypatch):
    case, y = log_layer(tmp_path / "case", foam, 20, growth=0.5)
    monkeypatch.setattr(type(case), "model", "kEpsilon")
    k, inside = case.values("k"), (y > 0.1) & (y < 0.9)
    epsilon = 0.09 * k**2 / case.values("nut")
    slope = k**1.5 / epsilon * (0.5 / 0.3) / k
    expected = np.multiply.outer(k * slope / np.hypot(1, slope), [[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    found = FlowStates.of(case).tensors[:, 1]
    np.testing.assert_allclose(found[inside], expected[inside], rtol=0.002, atol=1e-9)


def test_the_nearest_wall_may_lie_across_a_periodic_pair(foam, tmp_path):
    patches = cube_patches(x="cyclic", z="empty")
    mesh = block_case(tmp_path / "case", foam, CUBE, "10 10 1", patches).mesh
    floor = mesh.faces_of([patch for patch in mesh.patches if patch.name == "y0"])
    first = floor[[mesh.face_centres[floor, 0].argmin()]]
    x, y, _ = mesh.centres.T
    aside = np.maximum(np.minimum(x - 0.1, 1 - x), 0)
    np.testing.assert_allclose(wall_distance(mesh, first), np.hypot(aside, y))
    assert (wall_distance(mesh, floor[:0]) > 1e3).all()
