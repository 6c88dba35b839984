"""Made-up measurements of a known flow, for twin experiments."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dafoam_bc.files import write_text
from dafoam_bc.observations.kinds import PRESSURES, SHEAR
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober


def synthetic(
    prober: Prober,
    stations: Measurements,
    relative: float,
    absolute: float,
    rng: np.random.Generator,
) -> Measurements:
    """Measure the prober's case at `stations`, with noise.

    Args:
        relative, absolute: the noise's sigma, as for `Measurements.usual_sigma`.
    """
    true = replace(stations, values=prober.operator(stations)(prober.case.flow))
    sigma = true.usual_sigma(relative, absolute)
    return replace(true, values=true.values + sigma * rng.standard_normal(len(true)), sigma=sigma)


def write_measurements(path: Path, measured: Measurements) -> None:
    """Write a CSV file with a row for each value."""
    kinds = list(dict.fromkeys(measured.kinds))
    titles = [f"{kind} [m2/s2]" if kind in (*PRESSURES, *SHEAR) else kind for kind in kinds]
    lines = [",".join(["x", "y", "z", *titles, "sigma"])]
    for point, kind, value, sigma in zip(
        measured.points, measured.kinds, measured.values, measured.sigma, strict=True
    ):
        cells = [f"{value:.10g}" if each == kind else "" for each in kinds]
        lines.append(",".join([*(f"{x:.10g}" for x in point), *cells, f"{sigma:.4g}"]))
    write_text(path, "\n".join(lines) + "\n")
