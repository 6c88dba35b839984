"""The 3-D demo, on a mesh with an eighth of its cells, and its report."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import edit
from dafoam_bc.commands import demo
from dafoam_bc.report import bodies, page, profiles
from dafoam_bc.report.camera import area_vectors
from dafoam_bc.report.figures import figures_of
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.taps import rows_of_taps
from dafoam_bc.report.units import quantity_rows
from tests.helpers import cli

pytestmark = pytest.mark.xdist_group("house")
DENSITY = 1.2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("house")
    blocks = shutil.copytree(demo.BUNDLED / "house", root / "house") / "case/system/blockMeshDict"
    halved = re.sub(r"(?m)^(\w+ +)(\d+);", lambda n: f"{n[1]}{int(n[2]) // 2};", blocks.read_text())
    blocks.write_text(halved)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(demo, "BUNDLED", root)
        demo.set_up_demo("house", root / "run")
    edit(root / "run/study.toml", "members = 200", "members = 20\nmax_iterations = 1")
    edit(root / "run/study.toml", '"auto"', '"direct"')
    cli("run", cwd=root / "run", draws=False)
    return root / "run"


@pytest.fixture(scope="module")
def run(folder):
    return StoredRun.read(folder)


def test_the_demo_fits_its_probes_and_comes_nearer_the_true_flow(run):
    assert run.summary.misfit.posterior < min(run.summary.misfit.baseline, 1.5)
    assert run.summary.errors["Uz"].posterior < run.summary.errors["Uz"].baseline


def test_the_page_has_both_planes_of_probes_and_the_house(folder, run, monkeypatch):
    entries = list(figures_of(run))
    few = [each for each in entries if each.name in ("overview", "surface_friction", "taps")]
    monkeypatch.setattr(page, "figures_of", lambda _: few)
    monkeypatch.setattr(page, "available_cores", lambda: 1)
    text = page.write_report(folder).read_text()
    assert text.count("<img") == 3
    assert "on a frontal area of 39 m²" in text
    titles = [each.title for each in entries]
    assert {
        "Walls, probes and cuts", "Streamlines, at y = 0", "Profiles on the geometry, at z = 2",
        "Profiles along z", "Profiles along y", "Surface pressure", "Surface friction",
    } <= set(titles)  # fmt: skip
    assert "Wall pressure and friction" not in titles
    assert run.view["window"][1, 0] < 30  # the mesh goes on to 60


def test_every_velocity_is_on_a_profile_that_passes_through_its_prediction(run):
    is_drawn = np.zeros(len(run.probes["use"]), bool)
    for line, points in enumerate(run.view["line_points"]):
        axis = profiles.line_axes(run)[line]
        for number, kind in enumerate(run.view["line_kinds"]):
            own = profiles.probes_on(run, line, kind)
            curve = run.fields["line_posterior"][number, line]
            drawn = np.interp(run.probes["points"][own, axis], points[:, axis], curve)
            assert drawn == pytest.approx(run.probes["posterior"][own], abs=0.15)
            is_drawn |= own
    (taps,) = (row.values for row in rows_of_taps(run))
    assert np.flatnonzero(~is_drawn).tolist() == taps.tolist()


@pytest.mark.parametrize("flow", ["baseline", "posterior"])
def test_the_pressure_and_friction_drawn_add_up_to_the_drag(run, flow):
    scene = bodies.Scene.of(run)
    areas = area_vectors(scene.outlines[scene.is_body])
    values = run.fields[f"surface_{flow}"][scene.is_body]
    drag = values[:, 0] @ areas[:, 0] + values[:, 1] @ np.linalg.norm(areas, axis=1)
    assert DENSITY * drag == pytest.approx(getattr(run.summary.quantities["drag"], flow))


def test_the_spread_drawn_at_a_tap_is_at_least_that_of_its_prediction(run):
    (taps,) = (row.values for row in rows_of_taps(run))
    centres = bodies.Scene.of(run).outlines.mean(axis=1)
    nearest = np.linalg.norm(centres - run.probes["points"][taps, None], axis=2).argmin(axis=1)
    ratios = run.fields["surface_std"][nearest, 0] / run.probes["std"][taps]
    assert 1 < np.median(ratios) < 10


def test_the_drag_is_also_a_coefficient_on_the_area_that_faces_the_wind(run):
    rows = {row.label: row for row in quantity_rows(run)}
    assert list(rows) == ["drag, in N", "drag coefficient", "lift on the roof, in N"]
    drag = run.summary.quantities["drag"]
    force = DENSITY / 2 * 10**2 * 6 * 6.5
    coefficient = rows["drag coefficient"].answer
    expected = np.array([drag.posterior, drag.std, drag.truth]) / force
    assert [coefficient.posterior, coefficient.std, coefficient.truth] == pytest.approx(
        expected, rel=0.005
    )


@pytest.mark.parametrize(
    ("viscosity", "label", "factor"),
    [(1.5e-5, "drag, in N", 1.2), (1e-6, "drag, in kN", 1), (1e-3, "drag, in N per kg/m³", 1)],
)
def test_without_a_density_only_air_and_water_are_assumed(run, viscosity, label, factor):
    drag = run.summary.quantities["drag"].model_copy(update={"unit": "m4/s2"})
    summary = run.summary.model_copy(update={"quantities": {"drag": drag}, "settings": {}})
    bare = replace(run, summary=summary, view=run.view | {"viscosity": np.array(viscosity)})
    force, coefficient = quantity_rows(bare)
    assert force.label == label
    assert force.answer.std == pytest.approx(factor * drag.std)
    assert coefficient.answer.std == pytest.approx(drag.std / (50 * 39), rel=0.005)


def test_a_3d_run_that_an_earlier_release_stored_is_drawn_on_its_own_cuts(folder, tmp_path):
    for name in ("summary.json", "predictions.csv"):
        shutil.copy(folder / name, tmp_path)
    later = ("origins", "line_kinds", "line_reach", "surface", "force", "minor", "stream", "up")
    for name in ("view.npz", "fields.npz"):
        arrays = np.load(folder / name).items()
        np.savez(tmp_path / name, **{key: a for key, a in arrays if not key.startswith(later)})
    old = StoredRun.read(tmp_path)
    draw = {each.name: each.draw for each in figures_of(old)}
    assert "overview" not in draw
    assert [row.label for row in quantity_rows(old)] == ["drag, in N", "lift on the roof, in N"]
    assert [len(axes.containers) for axes in draw["profiles_1"]().axes] == [1, 1, 1]


def test_a_run_with_no_measurements_still_shows_its_flow(run):
    summary = run.summary.model_copy(update={"observations": 0})
    probes = {key: values[:0] for key, values in run.probes.items()}
    entries = figures_of(replace(run, summary=summary, probes=probes, left_out={}))
    draw = {each.name: each.draw for each in entries}
    assert draw.keys().isdisjoint({"agreement", "history", "taps"})
    for name in ("overview", "profiles_1", "profiles_in_place_1", "surface_pressure"):
        assert draw[name]().axes[0].has_data()
