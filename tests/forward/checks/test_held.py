"""Gauss-Newton on cases whose sources, conditions or fluid are held at their baseline effect."""

import shutil

import numpy as np
import pytest

from dafoam_bc.foam.case.case import Case
from tests.foam import ducts
from tests.helpers import append, cli, coefficients, summary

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


def test_a_source_that_steers_the_flow_fails_the_test_and_the_ensemble_is_named(foam, tmp_path):
    ducts.proposed_study(tmp_path, foam, **ducts.VARIANTS["clamped"])
    append(tmp_path / "study.toml", "[execution]\ntune = false")
    cli("run", cwd=tmp_path, draws=False)
    message = warned(tmp_path)["poorly-held"]
    assert "vectorFixedValueConstraint" in message and 'method = "enrml"' in message


def test_a_source_on_the_turbulence_is_left_out_of_the_frozen_case(foam, tmp_path):
    ducts.proposed_study(tmp_path, foam, **ducts.VARIANTS["stirred"])
    assert "Held" not in cli("check", cwd=tmp_path)
    frozen = tmp_path / "run/work/frozen"
    assert not Case(frozen, frozen, foam).dictionary("constant/fvOptions")
