import numpy as np
import pytest

from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.forward.algebra import Algebra
from dafoam_bc.linear_flow.coarsening import merged_groups
from dafoam_bc.linear_flow.memory import Size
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
            Algebra(equations=equations, groups=each)
            .linearised(hills.flow, {"nut": nut})
            .tangent({"nut": change[None]})[0],
            3000,
        )
        for each in (np.arange(3000), groups)
    )
    assert 0 < relative_difference(merged.U, fine.U, volumes) < allowed


def test_the_cells_chosen_are_the_most_that_fit_and_their_factors_do_fit(hills):
    equations = read_equations(hills)
    merged = Size.of(hills.mesh).merged_to_fit(2e7)
    assert merged.direct_bytes <= 2e7 < Size(merged.cells + 1, 2, is_flat=True).direct_bytes
    assert Size.of(hills.mesh).merged_to_fit(1e9).cells == 3000
    algebra = Algebra(
        equations=equations, groups=merged_groups(equations, hills.flow, merged.cells)
    )
    factors = algebra.linearised(hills.flow, {"nut": hills.values("nut")}).solver._factors
    assert 2e7 / 5 < 8 * factors.factor_nnz < 2e7
