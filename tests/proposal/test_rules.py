from dataclasses import replace

import numpy as np
import pytest

from dafoam_bc.inversion.correlation import correlation
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.proposal import rules
from dafoam_bc.unknowns.priors.defaults import MODES_AIMED_AT
from tests.helpers import CUBE, block_case, cube_patches


def grid(columns, rows, noise=0.0, kind="Ux"):
    points = np.array([(x, y, 0) for x in range(columns) for y in range(rows)], float)
    values = 10 + np.sin(points[:, 0] / 20) + noise
    return replace(Measurements.at(points, kind), values=values, sigma=0 * values + 0.1)


def in_other_units(measured):
    return replace(
        measured,
        points=1e-3 * measured.points,
        values=100 * measured.values,
        sigma=100 * measured.sigma,
    )


def test_traverses_get_a_gain_and_an_offset_in_their_own_units_and_a_few_probes_do_not():
    for measured, offset in ((grid(3, 20), 0.05), (in_other_units(grid(3, 20)), 5)):
        assert rules.error_keys(measured) == {
            "shared_by": "profile",
            "gain_sigma": 0.0099,
            "offset_sigma": {"Ux": offset},
        }
    assert rules.error_keys(grid(4, 5)) == rules.error_keys(grid(1, 20)) == {}
    assert rules.error_keys(grid(9, 1, kind="p_wall")) == {"pressure_reference": "unknown"}


def test_a_plane_gets_a_correlation_length_only_if_its_noise_shows_one():
    points, white = grid(40, 30).points / 1.5, np.random.default_rng(0).normal(0, 0.1, 1200)
    smooth = np.linalg.cholesky(correlation(points[:, None], points) + 0.01 * np.eye(1200)) @ white
    assert rules.error_keys(grid(40, 30, white)) == {}
    for measured, length in (
        (grid(40, 30, smooth), 1.5),
        (in_other_units(grid(40, 30, smooth)), 1.5e-3),
    ):
        assert rules.error_keys(measured) == {"correlation_length": pytest.approx(length, 0.3)}


@pytest.mark.parametrize(
    ("sides", "has_angle"),
    [
        ({"y": "patch", "z": "empty"}, True),
        ({"y": "patch", "z": "patch"}, True),
        ({"y": "wall", "z": "empty"}, False),
        ({"y0": "symmetryPlane", "y1": "patch", "z": "patch"}, False),
    ],
)
def test_no_angle_is_proposed_that_a_duct_or_a_symmetry_plane_rules_out(
    foam, tmp_path, sides, has_angle
):
    conditions = {
        "U": {"x0": {"type": "fixedValue", "value": "uniform (1 0 0)"}},
        "p": {"x1": {"type": "fixedValue", "value": "uniform 0"}},
    }
    cells = "3 3 1" if sides["z"] == "empty" else "3 3 3"
    patches = cube_patches(x="patch", **sides)
    case = block_case(tmp_path / "c", foam, CUBE, cells, patches, conditions=conditions)
    assert ("angle_sigma" in rules.inflow_keys(case)) == has_angle


def test_a_driven_flow_is_taken_as_metered_and_an_inlet_is_not(hills, step_case):
    assert rules.inflow_keys(hills) == {"speed_sigma": 0.05}
    assert rules.inflow_keys(step_case) == {"speed_sigma": 0.05}


def test_a_prior_for_millions_of_cells_gets_the_memory_that_it_needs():
    assert rules.memory_limit(1_000_000) is None
    for cells in (2_500_000, 30_000_000):
        assert rules.memory_limit(cells) > 1.5 * 8 * cells * MODES_AIMED_AT / 1e9


def test_only_a_large_file_is_averaged_to_the_mesh(hills):
    rng, prober = np.random.default_rng(0), Prober(hills)
    points = rng.uniform([3, 1, 0], [4, 2, 0], (20_000, 3))
    measured = replace(Measurements.at(points, "Ux"), sigma=np.ones(len(points)))
    assert rules.values_in_cells(measured, prober) < 200
    assert rules.values_in_cells(measured[np.arange(5000)], prober) == 5000
