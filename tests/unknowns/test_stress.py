"""The stress correction: its tensors, its force, and runs that infer it."""

import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import shapes
from benchmarks.common import edit
from benchmarks.quadrature import Channel
from dafoam_bc.config.unknowns import PriorSettings, Term
from dafoam_bc.foam.case.case import Case
from dafoam_bc.unknowns.case_prior import build_prior
from dafoam_bc.unknowns.joint import Unknowns
from dafoam_bc.unknowns.stress import Stress
from dafoam_bc.unknowns.unknown import NutPrior
from tests.helpers import (
    CUBE,
    append,
    block_case,
    cli,
    cube_patches,
    linearising,
    summary,
    wrapped_solver,
)
from tests.linear_flow import cases

FULL = [[0, 1, 2], [1, 3, 4], [2, 4, 5]]


def stress_on(case, length=0.5, **keys):
    options = PriorSettings(length_scales=[length], boundaries={"wall": "free"}, **keys).options()
    nut = NutPrior(options, build_prior(case, options))
    return Stress(**Stress.build(case, Stress.Options(), nut))


def tensors(stress, count=200):
    """Samples, (count, cells, 3, 3)."""
    w = np.random.default_rng(0).standard_normal((count, len(stress.variances)))
    return stress.terms()["stress"](w).reshape(count, -1, 6)[..., FULL]


def unit_k(monkeypatch):
    monkeypatch.setattr(
        "dafoam_bc.unknowns.stress.kinetic_energy", lambda case: np.ones(case.mesh.cell_count)
    )


@pytest.mark.parametrize("nut_sigma", [1.0, 0.1])
def test_its_size_does_not_depend_on_nuts_with_added_kernels(
    foam, tmp_path, monkeypatch, nut_sigma
):
    unit_k(monkeypatch)
    case = block_case(tmp_path / "c", foam, CUBE, "6 6 1", cube_patches(z="empty"))
    added = [Term(sigma=0.3, length_scales=[0.3])]
    T = tensors(stress_on(case, sigma=nut_sigma, add=added))
    assert T[..., 0, 1].std() == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize(("sides", "cells", "rank"), [("empty", "6 6 1", 2), ("wall", "5 5 5", 5)])
def test_it_is_trace_free_of_the_stated_size_with_all_the_components_that_can_act(
    foam, tmp_path, monkeypatch, sides, cells, rank
):
    unit_k(monkeypatch)
    T = tensors(stress_on(block_case(tmp_path / "c", foam, CUBE, cells, cube_patches(z=sides))))
    assert np.abs(np.trace(T, axis1=2, axis2=3)).max() < 1e-12
    assert np.linalg.matrix_rank(T[:, 7].reshape(-1, 9)) == rank
    assert T[..., 0, 1].std() == pytest.approx(0.2, rel=0.1)


def test_a_tilted_symmetry_plane_carries_no_shear_but_keeps_the_other_components(
    foam, tmp_path, monkeypatch
):
    unit_k(monkeypatch)
    tilt = Rotation.from_rotvec([0.4, -0.7, 0.5]).as_matrix()
    patches = cube_patches(y0="symmetryPlane")
    case = block_case(tmp_path / "c", foam, CUBE @ tilt, "4 12 4", patches, "1 60 1")
    T = tilt @ tensors(stress_on(case)) @ tilt.T
    beside = case.mesh.centres @ tilt[1] < 0.005
    spread = T[:, beside].std(axis=(0, 1))
    assert max(spread[0, 1], spread[1, 2]) < 0.002
    assert min(spread[0, 2], spread[1, 1]) > 0.15


def test_it_turns_as_a_tensor_from_one_side_of_a_sector_to_the_other(foam, tmp_path, monkeypatch):
    unit_k(monkeypatch)
    sector = cases.turning("cyclic")
    case = block_case(tmp_path / "c", foam, sector["corners"], "3 3 60", sector["patches"])
    T, turn = tensors(stress_on(case, 1.0), 20), Rotation.from_rotvec([0.5, 0, 0]).as_matrix()
    first, last = T[:, :9], T[:, -9:]
    assert np.abs(turn @ first @ turn.T - last).max() < 0.15 * np.abs(first - last).max()


@pytest.mark.parametrize("shape", ["box", "wedge"])
def test_the_force_is_minus_the_divergence(foam, tmp_path, monkeypatch, shape):
    """Beside NumPy's differences on an even grid, with the terms of curvature in a wedge."""
    unit_k(monkeypatch)
    corners = CUBE + [0, 1, -0.5]
    corners[:, 2] *= 0.02 * corners[:, 1] if shape == "wedge" else 1
    patches = cube_patches(z="wedge" if shape == "wedge" else "empty")
    case = block_case(tmp_path / "c", foam, corners, "40 40 1", patches)
    stress = stress_on(case)
    w = np.random.default_rng(0).standard_normal(len(stress.variances))
    T = stress.terms()["stress"](w).reshape(-1, 6)[:, FULL].reshape(40, 40, 3, 3)
    expected = -np.gradient(T[..., 0], 1 / 40, axis=1) - np.gradient(T[..., 1], 1 / 40, axis=0)
    if shape == "wedge":
        bend = [T[..., 0, 1], T[..., 1, 1] - T[..., 2, 2], 2 * T[..., 1, 2]]
        expected -= np.stack(bend, axis=-1) / case.mesh.centres[:, 1].reshape(40, 40, 1)
    gap = (stress.terms()["force"](w).reshape(40, 40, 3) - expected)[1:-1, 1:-1]
    assert np.abs(gap).max() < 0.005 * np.abs(expected).max()


def test_a_duct_gets_a_secondary_flow_that_plain_simplefoam_keeps(foam, tmp_path):
    case = shapes.square_duct(tmp_path / "case", cells=12)
    foam.run(["simpleFoam"], case, "duct")
    (tmp_path / "probes.csv").write_text(
        "y,z,Uy,Uz,sigma\n0.25,0.25,-0.01,-0.01,0.0005\n0.1,0.5,0.001,0.012,0.0005\n"
    )
    cli("init", "case", "--observations", "probes.csv", cwd=tmp_path)
    # The stress is to make all of the secondary flow, and no discrepancy a part of it.
    edit(tmp_path / "study.toml", "[discrepancy]\nsigma", "# sigma")
    cli("run", cwd=tmp_path)
    result = summary(tmp_path)
    assert result["misfit"]["posterior"] < 1 < 10 < result["misfit"]["baseline"]
    assert result["linearisation"]["mismatch"] < 0.1

    moved = shutil.copytree(tmp_path / "run/posterior", tmp_path / "moved")
    posterior = Case(moved, tmp_path, foam)
    U, times = posterior.values("U"), {posterior.time.name}
    assert posterior.values("stress").shape == posterior.values("stressStd").shape == (144, 6)
    for _ in range(2):  # the second starts from what the first wrote
        append(
            moved / "system/controlDict",
            f"endTime {max(map(int, times)) + 200}; writeInterval 1; purgeWrite 1;",
        )
        foam.run(["simpleFoam"], moved, "posterior")
        carried_on = Case(moved, tmp_path, foam)
        times.add(carried_on.time.name)
        assert carried_on.values("U") == pytest.approx(U, abs=5e-4)
    assert len(times) == 3 and np.abs(U[:, 1]).max() > 0.008


# A force on one rank is also in test_unknown.py.
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_an_ensemble_has_the_exact_channels_response_to_it(study, channel, ranks):
    edit(study / "study.toml", "max_iterations = 2", "max_iterations = 1")
    append(study / "study.toml", f"[stress]\n[execution]\nranks_per_member = {ranks}\ntune = false")
    cli("run", cwd=study, env={"OMPI_MCA_mpi_yield_when_idle": "1"}, draws=False)
    unknowns = Unknowns.open(study / "run/prior.npz", channel.values("nut"))
    ensemble, exact = np.load(study / "run/ensemble.npz"), Channel(channel, channel.viscosity)
    inputs = [unknowns.linear_inputs(w) for w in ensemble["coefficients"]]
    nuts, forces = (np.array([each[key] for each in inputs]) for key in ("nut", "force"))
    forced, unforced = (
        exact.velocity(nuts, f) @ exact.probes([0.1, 0.8]) for f in (forces[..., 0], 0)
    )
    assert ensemble["predictions"] == pytest.approx(forced, abs=0.004)  # one sigma
    assert np.abs(forced - unforced).max() > 0.02


def test_a_solver_that_ignores_the_force_stops_the_run(study):
    append(linearising(study) / "study.toml", "[stress]")
    deaf = "sed -i 's/\\bfrequency\\b.*;/frequency 0;/' constant/fvOptions"
    output = cli("run", cwd=study, code=1, env=wrapped_solver(study, deaf))
    assert "applied 0% of a body force" in output.replace("-0%", "0%")
    assert not (study / "run/posterior").exists()
