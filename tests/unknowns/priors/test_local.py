"""The local prior on meshes, against the Matern covariance and the conditions that it promises."""

import numpy as np
import pytest
from scipy import special
from scipy.spatial.transform import Rotation

from dafoam_bc import InputError
from dafoam_bc.config.unknowns import PriorSettings
from dafoam_bc.foam.io.fields import Field, plain_conditions
from dafoam_bc.observations.prober import Prober
from dafoam_bc.unknowns.case_prior import build_prior
from dafoam_bc.unknowns.stress import Stress
from dafoam_bc.unknowns.unknown import NutPrior
from tests.helpers import CUBE, block_case, cube_patches
from tests.linear_flow import cases
from tests.taylor import check_map


def options(**keys):
    return PriorSettings.model_construct(kernel="local", **keys).options()


def columns(case, **keys):
    """The whole square root, (cells, m)."""
    root = build_prior(case, options(**keys)).root
    return root.apply(np.eye(len(root.variances))).T


def even_scale(monkeypatch, length):
    monkeypatch.setattr(
        "dafoam_bc.unknowns.priors.local.mixing_lengths",
        lambda case: np.full(case.mesh.cell_count, length / 2),
    )


def correlations(S, cell):
    return S @ S[cell] / np.linalg.norm(S, axis=1) / np.linalg.norm(S[cell])


def test_a_periodic_box_has_materns_correlation_three_times_longer_along_the_flow(
    foam, tmp_path, monkeypatch
):
    even_scale(monkeypatch, 0.04)
    patches = cube_patches(x="cyclic", y="cyclic", z="empty")
    case = block_case(tmp_path / "c", foam, CUBE * [3, 1, 1], "64 64 1", patches)
    S = columns(case, sigma=0.5)
    assert S.shape[1] < 0.3 * len(S)
    assert np.linalg.norm(S, axis=1) == pytest.approx(0.5, rel=0.15)
    offsets = (case.mesh.centres - case.mesh.centres[0])[:, :2] / [3, 1]
    r = np.maximum(np.linalg.norm(offsets - np.round(offsets), axis=1) / 0.04, 1e-6)
    assert correlations(S, 0) == pytest.approx(r**3 * special.kv(3, r) / 8, abs=0.08)


def test_samples_meet_each_condition_more_closely_as_the_mesh_is_refined(
    foam, tmp_path, monkeypatch
):
    even_scale(monkeypatch, 0.1)
    kinds = {"y0": "fixed", "y1": "zero-gradient", "x0": "fixed-and-zero-gradient", "x1": "free"}
    found = []
    for n in (80, 160):
        case = block_case(tmp_path / str(n), foam, CUBE, f"{n} {n} 1", cube_patches(z="empty"))
        root = build_prior(case, options(boundaries=kinds)).root
        g = root.apply(np.random.default_rng(0).standard_normal((100, len(root.variances))))
        g = g.reshape(-1, n, n)
        usual_slope = np.diff(g[:, n // 2 : n // 2 + 2, n // 2 :], axis=1).std()
        slope = np.diff(g[:, -2:, n // 2 :], axis=1).std() / usual_slope
        found.append([g[:, 0].std(), slope, g[:, :, 0].std() * n, g[:, n // 2, n // 2 :].std()])
    (fixed, slope, both, middle), finer = found
    assert fixed < 0.25 and finer[0] < 0.6 * fixed
    assert slope < 0.4 and finer[1] < 0.7 * slope
    assert finer[2] < 0.6 * both
    assert middle == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("kind", ["cyclic", "cyclicAMI"])
def test_a_sector_is_as_smooth_across_its_pair_as_inside_unless_that_is_freed(
    foam, tmp_path, monkeypatch, kind
):
    even_scale(monkeypatch, 0.03)
    sector = cases.turning(kind)
    case = block_case(tmp_path / "c", foam, sector["corners"], "6 6 60", sector["patches"])

    def step_across(S):
        g = (S / np.linalg.norm(S, axis=1, keepdims=True)).reshape(60, 36, -1)
        return np.linalg.norm(g[0] - g[-1]) / np.linalg.norm(np.diff(g, axis=0), axis=(1, 2)).max()

    assert step_across(columns(case)) < 1.1
    assert step_across(columns(case, boundaries={kind: "free"})) > 3


@pytest.mark.parametrize("kind", ["empty", "wedge"])
def test_it_does_not_depend_on_the_axes_or_the_unit_of_length(foam, tmp_path, monkeypatch, kind):
    corners = CUBE + [0, 1, -0.5]
    corners[:, 2] *= 0.08 * (corners[:, 1] if kind == "wedge" else 1)
    about_the_flow, found = Rotation.from_rotvec([0.7, 0, 0]).as_matrix(), []
    for scale, turn in ((1, np.eye(3)), (0.01, about_the_flow)):
        even_scale(monkeypatch, 0.05 * scale)
        moved = scale * corners @ turn
        case = block_case(tmp_path / str(scale), foam, moved, "12 12 1", cube_patches(z=kind))
        found.append(columns(case))
    assert found[0] == pytest.approx(found[1], abs=0.01)


def test_the_stress_has_its_own_sigma_and_its_adjoint_is_its_tangents_transpose(hills):
    nut = NutPrior(own := options(sigma=0.1), build_prior(hills, own))
    stress, rng = Stress(**Stress.build(hills, Stress.Options(), nut)), np.random.default_rng(0)
    assert stress.root.std().max() == pytest.approx(0.2, rel=0.01)
    for term in stress.terms().values():
        check_map(term, rng.standard_normal(len(stress.variances)))


def test_every_sample_has_the_known_value_and_slope(channel, tmp_path):
    path = tmp_path / "nut.csv"
    path.write_text("y,nut,dnut_dy\n0.3,0.006,0.02\n0.6,,0\n")
    built = build_prior(channel, options(sigma=0.3, known=path))
    delta = built.mean + built.root.apply(np.random.default_rng(0).standard_normal((20, 90)))
    y, nuts = channel.mesh.centres[:, 1], channel.values("nut") * np.exp(delta)
    at = Prober(channel).scalar(channel.mesh.centres[0] * [1, 0, 1] + [[0, 0.3, 0], [0, 0.6, 0]])
    assert (at @ nuts.T)[0] == pytest.approx(0.006, rel=0.002)
    assert np.abs(at @ np.gradient(nuts, y, axis=1).T - [[0.02], [0]]).max() < 0.002
    assert (at @ nuts.T)[1].std() > 0.01 * (at @ nuts.T)[1].mean()
    path.write_text("y,nut\n0.3,0.006\n0.3,0.007\n")
    with pytest.raises(InputError, match="nut.csv: the exact values contradict"):
        build_prior(channel, options(known=path))


def test_a_region_and_a_sigma_field_shape_it_and_other_scales_are_refused(hills, tmp_path):
    x, y = hills.mesh.centres.T[:2]
    conditions = plain_conditions(hills.mesh.patches)
    Field.build("s", "[0 0 0 0 0 0 0]", 1 + x / 9, conditions).write(tmp_path / "s")
    plain = columns(hills)
    assert np.allclose(columns(hills, sigma_field=tmp_path / "s"), plain * (1 + x[:, None] / 9))
    boxed = columns(hills, region=[[1, 0, 0], [8, 2, 0]])
    assert not boxed[(x < 1) | (x > 8) | (y > 2)].any()
    middle = np.hypot(x - 4.5, y - 0.8) < 0.2
    assert boxed[middle] == pytest.approx(plain[middle], rel=0.15)
    with pytest.raises(InputError, match="holds no cell"):
        columns(hills, region=[[20, 0, 0], [30, 2, 0]])
    with pytest.raises(InputError, match="prior.length_scales and prior.wall_layer cannot go"):
        columns(hills, length_scales=[1.0], wall_layer=0.1)
