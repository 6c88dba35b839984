import numpy as np
import pytest

from dafoam_bc.foam.case.equations import read_equations
from dafoam_bc.linear_flow.coarsening import bytes_needed, cells_that_fit, merged_groups
from dafoam_bc.linear_flow.linearised import LinearisedFlow
from dafoam_bc.mesh.flow import Flow, relative_difference


@pytest.mark.parametrize(("ratio", "allowed"), [(2, 0.06), (4, 0.15), (8, 0.3)])
def test_merged_hills_are_closed_cells_with_nearly_the_same_sensitivities(hills, ratio, allowed):
    equations, nut, volumes = read_equations(hills), hills.values("nut"), hills.mesh.volumes
    groups = merged_groups(equations, hills.flow, 3000 // ratio)
    grid = equations.grid.merged(groups)
    assert 0.9 * 3000 / ratio < grid.cell_count <= 3000 / ratio
    assert np.abs(grid.outflow(grid.areas)).max() < 1e-14
    assert grid.volumes @ grid.centres == pytest.approx(volumes @ hills.mesh.centres[:, :2])
    assert not set(groups[:100]) & set(groups[100:200])  # the wall's layer is spared

    change = nut * np.cos(hills.mesh.centres @ [2 * np.pi / 9, 2, 0])
    fine, merged = (
        Flow(
            LinearisedFlow(equations, each, hills.flow, {"nut": nut}).tangent(
                {"nut": change[None]}
            )[0],
            3000,
        )
        for each in (np.arange(3000), groups)
    )
    assert 0 < relative_difference(merged.U, fine.U, volumes) < allowed


def test_the_cells_chosen_are_the_most_that_fit_and_their_factors_do_fit(hills):
    equations = read_equations(hills)
    cells = cells_that_fit(equations, 2e7)
    assert bytes_needed(equations, cells) <= 2e7 < bytes_needed(equations, cells + 1)
    assert cells_that_fit(equations, 1e9) == 3000
    groups = merged_groups(equations, hills.flow, cells)
    factors = LinearisedFlow(
        equations, groups, hills.flow, {"nut": hills.values("nut")}
    )._lu._factors
    assert 2e7 / 5 < 8 * factors.factor_nnz < 2e7
