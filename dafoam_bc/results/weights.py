"""The measurements' errors as a run uses them, where that is not as they were stated."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dafoam_bc.inversion.method import ErrorSources
from dafoam_bc.inversion.newton.robust import GUESS_FACTORS, lowered_noise
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.shared_errors import SharedError
from dafoam_bc.store.summary import Widened


def with_wandering(probes: Probes, wandering: np.ndarray) -> Probes:
    """Add to each value's noise how far the baseline wanders there, (K,)."""
    data = probes.data.scaled(np.hypot(1, wandering / probes.data.sigma))
    return replace(probes, data=data, measured=replace(probes.measured, sigma=data.sigma))


def error_sources(probes: Probes) -> ErrorSources:
    """What a robust fit needs to know of the fitted `probes`."""
    kinds = sorted({each.name for each in probes.shared if each.is_gain})
    return ErrorSources(
        files=np.full(len(probes.measured), -1) if probes.origins is None else probes.origins,
        gains=np.array([kinds.index(e.name) if e.is_gain else -1 for e in probes.shared], int),
        sigmas=np.array([each.sigma for each in probes.shared]),
        guessed=_guessed(probes),
    )


def _guessed(probes: Probes) -> np.ndarray:
    """The mesh's share of each variance (K,), in the files where it mostly outweighs the noise.

    There a rule of thumb would overrule the instrument, so it has to stand up to the data.
    """
    shares = np.broadcast_to(probes.mesh_sigma / probes.data.sigma, len(probes.measured)) ** 2
    guessed = np.zeros(len(shares))
    for _, rows in probes.by_file():
        if len(rows) and np.median(shares[rows]) > 0.5:
            guessed[rows] = shares[rows]
    return guessed


def finest_sigma(probes: Probes) -> np.ndarray:
    """What a solver's error at each probe is measured against, (K,): the finest that is fitted."""
    data = probes.data
    return data.resolution * data.sigma * lowered_noise(_guessed(probes), GUESS_FACTORS[-1])


def as_fitted(probes: Probes, posterior: Posterior) -> Probes:
    """The fitted `probes` with the errors that a robust fit gave them, less `widening.noise`."""
    if (scales := posterior.error_scales) is None:
        return probes
    common = posterior.widening.noise
    shared = _scaled(probes.shared, scales.shared / common)
    measured = replace(probes.measured, sigma=probes.measured.sigma * scales.outliers)
    data = scales.applied(probes.data, common)
    return replace(probes, measured=measured, data=data, shared=shared)


def held_out_sigma(held_out: Probes, fitted: Probes, posterior: Posterior) -> np.ndarray:
    """The whole error of each value that was held out, less any unknown level.

    After a robust fit their noise is as stated, and their gains stray as the fitted ones do.
    """
    if posterior.error_scales is None:
        return posterior.widening.noise * held_out.band_sigma
    gains = _gain_factors(fitted, posterior.error_scales.shared)
    factors = np.array([gains.get(each.name, 1.0) for each in held_out.shared])
    return replace(held_out, shared=_scaled(held_out.shared, factors)).band_sigma


def widened(probes: Probes, posterior: Posterior) -> Widened:
    """The summary's account of it."""
    if (scales := posterior.error_scales) is None:
        return Widened(**posterior.widening._asdict())
    files = {
        Path(account.path).name: float(scales.noise[rows[0]])
        for account, rows in probes.by_file()
        if len(rows) and scales.noise[rows[0]] > 1
    }
    gains = _gain_factors(probes, scales.shared)
    mesh = float(scales.guess[0]) if scales.guess[0] < 1 else None
    return Widened(**posterior.widening._asdict(), files=files, gains=gains or None, mesh=mesh)


def _gain_factors(probes: Probes, factors: np.ndarray) -> dict[str, float]:
    """Those above 1, by the kind of gain."""
    pairs = zip(probes.shared, factors.tolist(), strict=True)
    return {each.name: factor for each, factor in pairs if factor > 1}


def _scaled(errors: list[SharedError], factors: np.ndarray) -> list[SharedError]:
    pairs = zip(errors, factors.tolist(), strict=True)
    return [each._replace(sigma=factor * each.sigma) for each, factor in pairs]
