"""A robust fit, as a user meets it: on the channel, with values from its exact flow."""

import numpy as np
import pytest

from benchmarks.common import edit
from benchmarks.quadrature import Channel
from benchmarks.references import write
from dafoam_bc import Study
from dafoam_bc.store.predictions import HELD_OUT, read_predictions
from tests.helpers import append, linearising

HEIGHTS, SIGMA = np.linspace(0.1, 0.9, 24), 0.004


@pytest.fixture(scope="module")
def true(channel):
    exact = Channel(channel, channel.viscosity)
    nut = channel.values("nut") * np.exp(0.3 * np.sin(np.pi * exact.y / 2))
    return exact.velocity(nut) @ exact.probes(HEIGHTS)


@pytest.fixture
def robust(study):
    append(linearising(study) / "study.toml", "robust = true\nwiden = true")
    return study


def measure(path, values, noise=1.0, seed=0):
    noisy = np.random.default_rng(seed).normal(values, noise * SIGMA)
    write(path, "y,Ux,sigma", HEIGHTS, noisy, SIGMA)


def run(study):
    """Its summary, its warnings by their codes, and its predictions."""
    result = Study.from_file(study / "study.toml").run()
    warnings = {each["code"]: each["message"] for each in result["warnings"]}
    return result, warnings, read_predictions(study / "run/predictions.csv")


def test_a_bad_value_is_named_and_does_not_bend_the_fit(robust, true):
    measure(robust / "probes.csv", true + 0.1 * (np.arange(len(true)) == 10))
    _, warnings, found = run(robust)
    assert list(warnings) == ["outliers"]
    assert "1 of 24 values" in warnings["outliers"] and "row 12" in warnings["outliers"]
    assert found["posterior"] == pytest.approx(true, abs=SIGMA)


def test_each_file_learns_its_noise_and_held_out_values_get_that_of_their_kind(robust, true):
    for seed, (name, noise) in enumerate({"probes": 2.5, "sound": 1, "unseen": 1}.items()):
        measure(robust / f"{name}.csv", true, noise, seed)
    edit(robust / "study.toml", '"probes.csv"', '"probes.csv"\nfiles = [{ file = "sound.csv" }]')
    append(robust / "study.toml", '[validation]\nfile = "unseen.csv"')
    result, _, found = run(robust)
    assert result["widening"]["files"] == {"probes.csv": pytest.approx(2.5, rel=0.3)}
    pooled = np.sqrt((result["widening"]["files"]["probes.csv"] ** 2 + 1) / 2)
    assert found["band_sigma"][found["use"] == HELD_OUT] == pytest.approx(pooled * SIGMA)


@pytest.mark.parametrize(("speed", "codes"), [(1.02, []), (1.1, ["inflow-moved"])])
def test_an_inflow_that_is_far_from_the_cases_is_spoken_of(robust, true, speed, codes):
    measure(robust / "probes.csv", speed * true)
    append(robust / "study.toml", "[inflow]")
    result, warnings, _ = run(robust)
    assert list(warnings) == codes
    assert result["inflow"]["speed"]["posterior"] == pytest.approx(speed, abs=0.01)


def test_the_local_prior_is_never_told_to_change_its_length_scales(study):
    edit(linearising(study) / "study.toml", "length_scales = 0.25", 'kernel = "local"')
    (study / "probes.csv").write_text("y,Ux,sigma\n0.5,1.0,0.001\n0.5,1.1,0.001")
    warnings = run(study)[1]
    assert "unfitted" in warnings and "length scales" not in " ".join(warnings.values())
