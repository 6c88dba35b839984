"""Probes where `suggest` puts them, beside a grid and random places, by real runs against DNS.

They read the DNS exactly, so that no layout is lucky in its noise.
"""

import math
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from benchmarks.references import against
from benchmarks.scorecard.flows import SEED, Field, Trial
from benchmarks.scorecard.studies import Product
from dafoam_bc.observations.kinds import VELOCITY

COUNTS = (8, 20)
WAYS = ("suggest", "grid", "random")
_RANDOM_LAYOUTS = 3


def suggested(product: Product, folder: Path, trial: Trial) -> np.ndarray:
    """The cells that `suggest` chooses before any measurement, best first."""
    if not (places := folder / "places.csv").exists():
        folder.mkdir(parents=True, exist_ok=True)
        product.propose(folder, trial, None)
        flags = "--count", max(COUNTS), "--sigma", trial.dns.sigma["Ux"]
        product.command(folder, "suggest", *flags)
    return KDTree(trial.dns.mesh.centres).query(np.loadtxt(places, delimiter=",", skiprows=1))[1]


def grid(dns: Field, count: int) -> np.ndarray:
    """The middle cells of `count` parts of equal volume, in rows and columns, of a 2-D mesh."""
    centres, volumes = dns.mesh.centres, dns.mesh.volumes
    along, across = np.argsort(-np.ptp(centres, axis=0), kind="stable")[:2]
    rows = max(n for n in range(1, math.isqrt(count) + 1) if count % n == 0)

    def split(cells: np.ndarray, axis: int, parts: int) -> list[np.ndarray]:
        cells = cells[np.argsort(centres[cells, axis], kind="stable")]
        passed = np.cumsum(volumes[cells]) / volumes[cells].sum()
        return np.split(cells, np.searchsorted(passed, np.arange(1, parts) / parts))

    columns = split(np.arange(len(volumes)), along, count // rows)
    parts = [part for column in columns for part in split(column, across, rows)]
    middles = [np.average(centres[part], axis=0, weights=volumes[part]) for part in parts]
    return KDTree(centres).query(middles)[1]


def layouts(product: Product, folder: Path, trial: Trial, count: int) -> dict[str, list]:
    """For each of the WAYS of placing probes, the cells of one layout or several."""
    dns, rng = trial.dns, np.random.default_rng([SEED, count])
    return {
        "suggest": [suggested(product, folder / "places", trial)[:count]],
        "grid": [grid(dns, count)],
        "random": [
            rng.choice(len(dns.U), count, replace=False, p=dns.by_volume)
            for _ in range(_RANDOM_LAYOUTS)
        ],
    }


def field_score(product: Product, folder: Path, trial: Trial, cells: np.ndarray) -> np.ndarray:
    """The error in U over the baseline's, by volume, and the share of the volume in the band."""
    folder.mkdir(parents=True, exist_ok=True)
    dns = trial.dns
    # `suggest` is told of one sigma for all components.
    alike = Field(dns.mesh, dns.U, dict.fromkeys(dns.sigma, dns.sigma["Ux"]))
    product.run(folder, trial, alike.write(folder / "probes.csv", cells))
    axes = [VELOCITY.index(kind) for kind in dns.sigma]
    before, after, covered = against(folder / "run", lambda _: dns.U, {"U": axes})["U"]
    return np.array([after / before, covered])
