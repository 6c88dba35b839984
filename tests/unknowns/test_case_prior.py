import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.examples import meshed
from dafoam_bc import InputError
from dafoam_bc.commands.demo import solved_cases
from dafoam_bc.config.unknowns import PriorSettings, Term
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.fields import Field, plain_conditions
from dafoam_bc.observations.prober import Prober
from dafoam_bc.unknowns.case_prior import build_prior
from dafoam_bc.unknowns.priors.boundaries import patch_constraints
from tests.helpers import CUBE, block_case, cube_patches

TILT = Rotation.from_rotvec([0.4, -0.7, 0.5]).as_matrix()


def prior(case, **settings):
    return build_prior(case, PriorSettings.model_construct(**settings).options())


def worst(built):
    return max(row["violation"] or 0 for row in built.record["patches"])


def test_the_channel_has_the_papers_ten_modes_plain_and_nine_conditioned(channel):
    assert (
        prior(channel, sigma=0.1, length_scales=[0.1], boundaries={"*": "free"}).record["modes"]
        == 10
    )
    assert prior(channel, sigma=0.1, length_scales=[0.1]).record["modes"] == 9


def test_the_papers_interior_value_moves_the_mean_and_zeroes_every_mode(hills, foam, tmp_path):
    point, truth = np.array([[8.5, 2.5, 0.05]]), solved_cases("hills", foam) / "truth"
    at = Prober(hills).scalar(point)
    true, baseline = (at @ case.values("nut") for case in (Case(truth, truth, foam), hills))
    (tmp_path / "nut.csv").write_text(f"x,y,nut\n8.5,2.5,{true[0]:.17g}\n")
    built = prior(hills, length_scales=[0.25], known=tmp_path / "nut.csv")
    mean, modes = built.field.at(point)
    assert baseline * np.exp(mean) == pytest.approx(true, rel=1e-8)
    assert true > 2 * baseline
    assert np.abs(modes).max() < 1e-6
    assert worst(built) < 1e-6


def test_a_known_slope_is_met_and_a_point_by_the_wall_is_warned_of(channel, tmp_path):
    path = tmp_path / "nut.csv"
    path.write_text("y,nut,dnut_dy\n0.3,0.006,0.02\n0.6,,0\n")
    built = prior(channel, length_scales=[0.1], known=path)
    y, nut = channel.mesh.centres[:, 1], channel.values("nut") * np.exp(built.field.mean)
    assert np.interp([0.3, 0.6], y, np.gradient(nut, y)) == pytest.approx([0.02, 0], abs=5e-4)
    assert not built.record["warnings"]
    path.write_text("y,nut\n0.004,1e-7\n")
    assert (
        "row 2: the baseline nut is near zero" in prior(channel, known=path).record["warnings"][0]
    )
    path.write_text("y,dnut_dy\n0.3,0.02\n")
    with pytest.raises(InputError, match="row 2.*needs nut in the same row"):
        prior(channel, length_scales=[0.1], known=path)


def test_sums_regions_and_sigma_fields_keep_the_constraints(hills, tmp_path):
    x, y = hills.mesh.centres.T[:2]
    Field.build("s", "[0 0 0 0 0 0 0]", 1 + x / 9, plain_conditions(hills.mesh.patches)).write(
        tmp_path / "s"
    )
    settings = {
        "coverage": 0.999,
        "length_scales": [1.5, 0.5],
        "add": [Term(sigma=0.3, length_scales=[0.6])],
    }
    plain, varied = prior(hills, **settings), prior(hills, sigma_field=tmp_path / "s", **settings)
    boxed = prior(hills, region=[[0, 0, 0], [4, 2, 0.1]], **settings)
    assert max(worst(varied), worst(boxed)) < 1e-6
    assert not boxed.field.modes[(x > 4) | (y > 2)].any()
    middle = np.abs(y - 1.7) < 0.3
    ratio = np.linalg.norm(varied.field.modes, axis=1) / np.linalg.norm(plain.field.modes, axis=1)
    assert ratio[middle] == pytest.approx(1 + x[middle] / 9, rel=0.02)


@pytest.mark.parametrize("axes", ["x", "xy", "xyz"])
def test_oblique_periods_are_found_from_the_mesh(foam, tmp_path, axes):
    edges = np.array([[2, 0, 0], [0.7, 1.5, 0], [0.3, -0.4, 1.2]]) @ TILT
    case = block_case(
        tmp_path / "c", foam, CUBE @ edges, "6 6 6", cube_patches(**dict.fromkeys(axes, "cyclic"))
    )
    built = prior(case, length_scales=[0.5, 0.7, 0.6])
    points = case.mesh.centres[:20]
    for edge in edges[: len(axes)]:
        assert built.field.at(points + edge)[1] == pytest.approx(built.field.modes[:20], abs=1e-6)
    assert worst(built) < 1e-6


def test_the_rotation_of_pipe_cyclic_is_found_from_the_mesh(foam, tmp_path):
    folder = meshed("pipeCyclic", tmp_path / "c")
    case = Case(folder, folder, foam)
    built = prior(case, length_scales=[3.0, 0.2, 0.2])
    turned = case.mesh.centres @ Rotation.from_rotvec([np.pi / 2, 0, 0]).as_matrix()
    assert built.field.at(turned)[1] == pytest.approx(built.field.modes, abs=1e-6)
    assert worst(built) < 1e-6


@pytest.mark.parametrize("kind", ["empty", "wedge"])
def test_a_tilted_empty_or_wedge_direction_is_dropped(foam, tmp_path, kind):
    corners = CUBE + [0, 1, -0.5]
    corners[:, 2] *= 0.08 * (corners[:, 1] if kind == "wedge" else 1)
    case = block_case(tmp_path / "c", foam, corners @ TILT, "8 8 1", cube_patches(z=kind))
    built = prior(case, length_scales=[0.3, 0.4, 0.5])
    assert built.field.at(case.mesh.centres + 3 * TILT[2])[1] == pytest.approx(
        built.field.modes, abs=1e-6
    )
    assert worst(built) < 1e-6


@pytest.fixture
def every_kind(foam, tmp_path):
    own = {
        "x0": {"type": "fixedValue", "value": "uniform 1"},
        "x1": {"type": "inletOutlet"},
        "y1": {"type": "fixedGradient", "gradient": "uniform 2"},
        "z1": {"type": "homeMade"},
    }
    patches = cube_patches(x="patch", y1="patch", z0="symmetry", z1="patch")
    return block_case(tmp_path / "c", foam, CUBE, "4 4 4", patches, conditions={"nuTilda": own})


def test_patches_map_to_constraints_and_an_unknown_type_is_warned_of(every_kind):
    built = prior(every_kind, length_scales=[0.2])
    assert [row["constraint"] for row in built.record["patches"]] == [
        "fixed", "zero-gradient", "fixed",
        "fixed-and-zero-gradient", "zero-gradient", "zero-gradient",
    ]  # fmt: skip
    text = " ".join(built.record["warnings"])
    assert "z1: nuTilda is homeMade" in text
    assert "'zero-gradient' was assumed" in text
    assert "length scales wide" in text
    assert "Cells coarser" in text
    assert worst(built) < 1e-6


def test_a_name_overrides_a_group_and_a_group_a_pattern(every_kind):
    chosen = patch_constraints(
        every_kind, {"x1": "free", "wall": "zero-gradient", "(x|y).": "fixed"}
    )
    assert [choice.constraint for choice in chosen.values()][:4] == [
        "fixed",
        "free",
        "zero-gradient",
        "fixed",
    ]
    with pytest.raises(InputError, match="'x11' matches no patch.*'x1'"):
        patch_constraints(every_kind, {"x11": "free"})


def test_too_many_modes_are_refused_with_lengths_that_fit(hills):
    with pytest.raises(
        InputError, match=r"max_modes = 50.*length_scales = \[(.*)\] would fit"
    ) as refusal:
        prior(hills, length_scales=[0.2], max_modes=50)
    lengths = json.loads(str(refusal.value).split("length_scales = ")[1].split(" would")[0])
    assert prior(hills, length_scales=lengths, max_modes=50).record["modes"] > 10


def test_a_wall_layer_meets_the_constraints_and_keeps_the_variance_near_the_walls(
    every_kind, hills
):
    assert worst(prior(every_kind, length_scales=[0.5], wall_layer=0.1)) < 1e-3
    plain, layered = (prior(hills, length_scales=[3.0], wall_layer=layer) for layer in (None, 0.1))
    assert worst(layered) < 1e-6
    middle = np.abs(hills.mesh.centres[:, 1] - 1.8) < 0.2
    assert np.linalg.norm(plain.field.modes[middle], axis=1).max() < 0.1
    assert np.linalg.norm(layered.field.modes[middle], axis=1) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("rate", [0, 2])
def test_a_sigma_field_that_slopes_across_a_symmetry_plane_fails_the_check(channel, tmp_path, rate):
    y = channel.mesh.centres[:, 1]
    amplitude = np.exp(rate * (y - 1)) if rate else 2 + np.cos(np.pi * y)
    conditions = plain_conditions(channel.mesh.patches)
    Field.build("s", "[0 0 0 0 0 0 0]", amplitude, conditions).write(tmp_path / "s")
    built = prior(channel, length_scales=[0.3], sigma_field=tmp_path / "s", coverage=0.9999)
    in_cells = np.linalg.norm(built.field.modes[-1] - built.field.modes[-2]) / (y[-1] - y[-2])
    assert worst(built) == pytest.approx(0.3 * in_cells, abs=0.15)
    assert any("should have no gradient" in each for each in built.record["warnings"]) == bool(rate)


def test_a_wall_layer_leaves_no_slope_on_a_patch_that_must_have_none(channel):
    both = {"wall": "fixed-and-zero-gradient"}
    built = prior(channel, length_scales=[0.3], wall_layer=0.02, boundaries=both)
    assert 0.3 * np.linalg.norm(built.field.modes[0]) / channel.mesh.centres[0, 1] < 0.05
