"""Gauss-Newton on cases whose sources, conditions or fluid are held at their baseline effect."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.differences import Reference
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.equations.equations import read_equations
from dafoam_bc.forward.checks.reaction import secant_drag
from tests.foam import ducts
from tests.helpers import cli, coefficients, summary

HELD = {
    "sheared top": "U on the patch roof (fixedShearStress)",
    "mapped": "U on the patch inlet (mapped)",
    "pressure inlet": "U on the patch inlet (pressureInletVelocity)",
    "Carreau": "the viscosity (BirdCarreau)",
    "limit": "the source s (limitVelocity)",
    "fan": "p on the patch front (fan)",
}


def warned(folder):
    return {each["code"]: each["message"] for each in summary(folder)["warnings"]}


@pytest.mark.parametrize("name", HELD)
def test_what_is_held_is_named_and_tested_in_a_run_of_few_solves(foam, tmp_path, name):
    ducts.proposed_study(tmp_path, foam, **ducts.VARIANTS[name])
    cli("run", cwd=tmp_path, draws=False)
    found = summary(tmp_path)
    assert found["settings"]["inversion"]["method"] == "gauss-newton" and found["solves"] <= 15
    assert found["misfit"]["posterior"] < found["misfit"]["baseline"]
    assert found["linearisation"]["held"][0] == HELD[name]
    assert found["linearisation"]["held_mismatch"] < 0.1 and "poorly-held" not in warned(tmp_path)


def test_a_disks_thrust_goes_with_the_inflow_in_the_error_bars(foam, tmp_path):
    """All of this flow scales with the speed, so that alone gives each cell the same share."""
    ducts.proposed_study(tmp_path, foam, **ducts.VARIANTS["disk"])
    text = (tmp_path / "study.toml").read_text()
    assert "the source s (actuationDiskSource)" in cli("check", cwd=tmp_path)
    (tmp_path / "study.toml").write_text(
        'case = "case"\noutput = "run"\n[prior]\nkernel = "local"\nsigma = 0.001\n'
        f'[inflow]\n[observations]\nfile = "probes.csv"\n[inversion]{text.split("[inversion]")[1]}'
    )
    cli("run", cwd=tmp_path)
    posterior = Case(tmp_path / "run/posterior", tmp_path, foam)
    shares = posterior.values("UStd")[:, 0] / posterior.values("U")[:, 0]
    assert posterior.values("U")[280:320, 0].min() < 0.9 * posterior.values("U")[280, 0]
    assert np.ptp(shares) < 0.1 * shares.mean()
    assert "actuationDiskSource" in (tmp_path / "run/report.html").read_text()

    before = coefficients(tmp_path)
    for name in ("work", "posterior"):
        shutil.rmtree(tmp_path / "run" / name)
    cli("run", cwd=tmp_path, draws=False)
    assert coefficients(tmp_path) == pytest.approx(before, abs=0.05)


def test_a_source_that_answers_to_the_flow_in_its_cells_is_corrected_from_a_solve(foam, tmp_path):
    ducts.proposed_study(tmp_path, foam, **ducts.VARIANTS["unread resistance"])
    cli("run", cwd=tmp_path, draws=False)
    drag = np.load(tmp_path / "run/work/solves/held-effects.npz")["drag"]
    assert len(drag) == 10 and np.median(np.trace(drag, axis1=1, axis2=2)) > 0
    assert "poorly-held" not in warned(tmp_path)


def test_the_secant_drag_recovers_a_linear_resistance(foam, tmp_path):
    text = f"""type vectorSemiImplicitSource; {ducts.ZONE} volumeMode specific;
        injectionRateSuSp {{ U ((0 0 0) -0.5); }}"""
    case = ducts.solved(tmp_path / "case", foam, **ducts.source(text))
    reference = Reference(case, tmp_path / "frozen")
    known = read_equations(case)
    held = replace(known, porous=(), held_cells=np.flatnonzero(known.porous[0].share))
    solves = [(reference.solve(w), {"nut": reference.nut * np.exp(w)}) for w in (0.0, 0.5)]
    drag = secant_drag(held, *solves)
    assert drag == pytest.approx(np.tile(0.5 * np.eye(2), (10, 1, 1)), abs=0.075)


def test_a_source_that_steers_the_flow_fails_the_test_and_the_ensemble_is_named(foam, tmp_path):
    ducts.proposed_study(tmp_path, foam, **ducts.VARIANTS["reached limit"])
    cli("run", cwd=tmp_path, draws=False)
    message = warned(tmp_path)["poorly-held"]
    assert "velocityDampingConstraint" in message and 'method = "enrml"' in message


def test_a_source_on_the_turbulence_is_left_out_of_the_frozen_case(foam, tmp_path):
    ducts.proposed_study(tmp_path, foam, **ducts.VARIANTS["stirred"])
    assert "Held" not in cli("check", cwd=tmp_path)
    frozen = tmp_path / "run/work/frozen"
    assert not Case(frozen, frozen, foam).dictionary("constant/fvOptions")
