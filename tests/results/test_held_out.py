from dataclasses import replace

import numpy as np
import pytest

from dafoam_bc.inversion.data import Data
from dafoam_bc.measured.probes import Probes
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.results.held_out import error_over_kriging
from dafoam_bc.store.predictions import Predictions


def probes_and_predictions(kinds, baseline, posterior):
    """Six values of each kind, all measured as 0, and predicted as these."""
    points = np.tile(np.outer(np.arange(6), [1, 0, 0]), (len(kinds), 1))
    zeros = np.zeros(len(points))
    measured = replace(Measurements.at(points, np.repeat(kinds, 6)), sigma=zeros + 1e-6)
    flows = {"baseline": np.repeat(baseline, 6), "posterior": np.repeat(posterior, 6)}
    rest = dict.fromkeys(("mean", "std", "shared", "band_sigma"), zeros)
    probes = Probes(measured, Data(zeros, 1e-6), None, False, [])
    return probes, Predictions(measured=measured, **flows, **rest)


@pytest.mark.parametrize(
    ("kinds", "ratio"),
    [(["Ux", "Uy"], np.hypot(0.5, 0.08) / np.hypot(1, 0.01)), (["Ux", "k"], np.sqrt(0.5 * 8))],
)
def test_only_one_instruments_components_are_pooled_against_kriging(kinds, ratio):
    """The fitted residuals are next to nothing, so kriging leaves the baseline's errors."""
    fitted = probes_and_predictions(kinds, [1e-9, 1e-9], [0, 0])
    held_out = probes_and_predictions(kinds, [1, 0.01], [0.5, 0.08])
    assert error_over_kriging(*fitted, *held_out) == pytest.approx(ratio, rel=1e-5)
