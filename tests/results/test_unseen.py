"""What a run says of values that it has not seen, beside real refits and closed forms."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.common import edit
from benchmarks.references import write
from dafoam_bc.inversion.data import Data
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.shared_errors import LEVEL, SharedError
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.results.held_out import chance_of_so_few
from dafoam_bc.results.unseen import _levelled
from dafoam_bc.store.predictions import FITTED, read_predictions
from tests.foam import ducts
from tests.helpers import append, cli, linearising, summary

STUDY = """\
case = "case"
output = "run"
[prior]
kernel = "local"
sigma = 0.5
[inflow]
[wall]
[observations]
file = "taps.csv"
pressure_reference = "unknown"
[validation]
file = "all.csv"
[inversion]
method = "gauss-newton"
members = 10
"""


def test_leaving_a_tap_out_agrees_with_fitting_again_without_it(foam, tmp_path):
    """The taps' level is unknown, so it trades off against the flow's own pressure."""
    case = ducts.solved(tmp_path / "whole/case", foam)
    x = np.linspace(0.2, 1.8, 6)
    places = Measurements.at(np.column_stack([x, 0.1 + 0 * x, 0.005 + 0 * x]), "p")
    p = 1.15 * Prober(case).operator(places)(case.flow) + 3 + 0.004 * np.sin(7 * x)

    def fitted_without(folder, left_out):
        kept = np.setdiff1d(np.arange(len(x)), left_out)
        write(folder / "taps.csv", "x,y,p [m2/s2],sigma", x[kept], 0.1, p[kept], 0.001)
        write(folder / "all.csv", "x,y,p [m2/s2],sigma", x, 0.1, p, 0.001)
        (folder / "study.toml").write_text(STUDY)
        cli("run", cwd=folder, draws=False)
        table = read_predictions(folder / "run/predictions.csv")
        is_fitted = table["use"] == FITTED
        return (table["posterior"][~is_fitted] + table["shared"][is_fitted][0] - p) / 0.001

    in_the_fit = fitted_without(tmp_path / "whole", [])
    said = np.load(tmp_path / "whole/run/left_out.npz")["point"]
    for tap in (0, 5):
        shutil.copytree(tmp_path / "whole/case", tmp_path / f"{tap}/case")
        real = fitted_without(tmp_path / str(tap), [tap])[tap]
        assert said[tap] == pytest.approx(real, rel=0.1)
        assert abs(real) > 1.5 * abs(in_the_fit[tap])


def test_the_baseline_gets_no_better_level_of_the_pressure_than_the_fit():
    level = SharedError(LEVEL, "taps", 100.0, np.arange(3), np.ones(3))
    probes = replace(probes_with_noise(4), shared=[level])
    ours, theirs = np.array([7.0, 8, 9, 1]), np.array([0.0, 0, 6, 2])
    alone = _levelled(probes, [np.array([row]) for row in range(4)], ours, theirs)
    together = _levelled(probes, [np.arange(3), np.array([3])], ours, theirs)
    assert alone == pytest.approx(np.array([[7, 8, 9, 1], [-3, -3, 6, 2]]))
    assert together == pytest.approx(np.array([[-1, 0, 1, 1], [-2, -2, 4, 2]]))


def probes_with_noise(count):
    measured = replace(Measurements.at(np.zeros((count, 3)), "Ux"), sigma=np.full(count, 0.01))
    return Probes(measured, Data(np.zeros(count), 0.01), None, False, [])


def test_the_chance_of_few_inside_is_the_binomials_for_as_many_as_are_independent():
    rng = np.random.default_rng(0)
    apart = rng.normal(size=(4000, 60))
    together = np.repeat(apart[:, :10], 6, axis=1)
    found = [chance_of_so_few(0.7, probes_with_noise(60), each) for each in (apart, together)]
    assert np.log(found) == pytest.approx(binom.logcdf([42, 7], [60, 10], 0.9), rel=0.07)


def test_bands_that_miss_and_a_fit_that_kriging_beats_are_not_green(study, channel):
    """No eddy viscosity can make a ripple, and nothing in this study allows for one."""
    y = np.linspace(0.2, 0.9, 60)
    U = np.interp(y, channel.mesh.centres[:, 1], channel.values("U")[:, 0]) + 0.02 * np.sin(40 * y)
    write(study / "probes.csv", "y,Ux,sigma", y[::2], U[::2], 0.002)
    write(study / "unseen.csv", "y,Ux,sigma", y[1::2], U[1::2], 0.002)
    append(linearising(study) / "study.toml", '[validation]\nfile = "unseen.csv"')
    edit(study / "study.toml", "max_iterations = 10", "max_iterations = 1")
    edit(study / "study.toml", '"probes.csv"', '"probes.csv"\nmesh_error = 0.3')
    shown = cli("run", cwd=study)
    found = summary(study)
    assert {"outside-bands", "kriging-better"} <= {each["code"] for each in found["warnings"]}
    assert (
        found["held_out"]["within_90_percent_band"] < 0.5 and found["held_out"]["over_kriging"] > 2
    )

    table = read_predictions(study / "run/predictions.csv")
    misses = (table["posterior"] - table["measured"])[table["use"] == FITTED] / 0.002
    assert found["misfit_as_stated"]["posterior"] == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert found["misfit_as_stated"]["posterior"] > found["misfit"]["posterior"]
    assert sum(each["share"] for each in found["error_terms"]) == pytest.approx(1)
    assert "In your own sigmas" in shown and "% to the noise of probes.csv" in shown
    assert "<td>The noise of probes.csv</td>" in (study / "run/report.html").read_text()
