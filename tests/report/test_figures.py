from dataclasses import replace

import numpy as np
import pytest

from dafoam_bc.report import charts, measured_planes, profiles, streamlines, walls
from dafoam_bc.report.figures import figures_of
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import colour_scale

pytestmark = pytest.mark.xdist_group("demo")


@pytest.fixture
def run(step):
    return StoredRun.read(step[0] / "run")


def test_the_step_has_every_figure_of_a_flow_with_probes(run):
    assert [each.name for each in figures_of(run)] == [
        "streamlines", "profiles_in_place", "profiles", "walls", "velocity",
        "agreement", "left_out", "history", "nut", "stress",
    ]  # fmt: skip


def test_streamlines_keep_out_of_the_step_and_turn_back_only_in_the_bubble(run):
    axes = streamlines.streamlines(run, 0).axes[1]
    lines = axes.collections[1].get_segments()
    x, y = np.vstack(lines).T
    assert not ((x < -0.05) & (y < 0.95)).any()
    backwards = np.concatenate([line[1:, 0][np.diff(line[:, 0]) < 0] for line in lines])
    end = run.summary.quantities["reattachment"].posterior
    assert end - 2 < backwards.max() < end + 0.1
    assert axes.lines[0].get_xdata()[0] == end


def test_the_friction_drawn_crosses_zero_at_the_reported_reattachment(run):
    axes = walls.along_walls(run).axes[1]
    assert axes.get_title() == "friction on floorWall"
    end = run.summary.quantities["reattachment"].posterior
    assert np.interp(end, *axes.lines[1].get_data()) == pytest.approx(0, abs=1e-12)


def test_the_left_out_errors_drawn_are_the_summarys(run):
    drawn = charts.left_out(run).axes[0].lines[1].get_ydata()
    assert np.sqrt(np.mean(drawn**2)) == pytest.approx(run.summary.leave_one_out["point"].posterior)


def test_no_band_of_a_speed_goes_below_zero(run):
    probes = run.probes | {"quantity": np.full(len(run.probes["std"]), "Umag")}
    probes |= {key: np.abs(probes[key]) for key in ("measured", "mean")}
    probes["std"] = np.ones_like(probes["std"])
    fields = run.fields | {"line_std": run.fields["line_std"] + 5}
    view = run.view | {"line_kinds": np.array(["Umag"])}
    speeds = replace(run, probes=probes, fields=fields, view=view)
    bars = charts.agreement(speeds).axes[0].collections
    assert min(np.min(each.get_segments()) for each in bars) == 0
    band = profiles.side_by_side(speeds, np.array([0])).axes[0].collections[0]
    assert band.get_paths()[0].vertices[:, 0].min() == 0


def test_a_plane_gets_maps_and_no_error_bars(run):
    x, y = (each.ravel() for each in np.meshgrid(np.linspace(1, 8, 30), np.linspace(0.1, 2, 20)))
    probes = {key: np.repeat(values[:1], len(x), axis=0) for key, values in run.probes.items()}
    probes |= {"points": np.column_stack([x, y, 0 * x]), "measured": y, "posterior": y - 0.01}
    piv = replace(run, probes=probes)
    assert "planes" in [each.name for each in figures_of(piv)]
    residuals = measured_planes.plane_maps(piv).axes[2].collections[0].get_array()
    assert np.asarray(residuals) == pytest.approx(0.01 / probes["sigma"])
    assert not charts.agreement(piv).axes[0].collections


@pytest.mark.parametrize("count", [60, 5000])
def test_one_outlier_does_not_flatten_a_colour_scale(count):
    assert 0.9 < colour_scale(np.append(np.linspace(0, 1, count), 1e9), signed=False).vmax <= 1
