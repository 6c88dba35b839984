"""The measurements' errors as a run uses them, where that is not as they were stated."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dafoam_bc.inversion.data import rms
from dafoam_bc.inversion.gap import Explained
from dafoam_bc.inversion.terms import Scales
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.shared_errors import LEVEL, SharedError
from dafoam_bc.problem.error_model import LEAST_FACTOR, MESH, NOISE, PRIOR, noise_scale
from dafoam_bc.problem.problem import Problem
from dafoam_bc.store.summary import ErrorTerm, Widened


def with_wandering(probes: Probes, wandering: np.ndarray) -> Probes:
    """Add to each value's noise how far the baseline wanders there, (K,)."""
    data = probes.data.scaled(np.hypot(1, wandering / probes.data.sigma))
    return replace(probes, data=data, measured=replace(probes.measured, sigma=data.sigma))


def finest_sigma(probes: Probes) -> np.ndarray:
    """What a solver's error at each probe is measured against, (K,).

    In a file whose sigmas are mostly the mesh's error, the data may take most of that away.
    """
    data = probes.data
    shares = np.broadcast_to(probes.mesh_sigma / data.sigma, len(probes.measured)) ** 2
    left = np.ones(len(shares))
    for _, rows in probes.by_file():
        if len(rows) and np.median(shares[rows]) > 0.5:
            left[rows] = 1 - shares[rows] * (1 - LEAST_FACTOR**2)
    return data.resolution * data.sigma * np.sqrt(left)


def as_fitted(probes: Probes, scales: Scales | None) -> Probes:
    """The fitted `probes`, with the errors that the data gave them."""
    if not (scales and scales.model.learns):
        return probes
    stated = probes.data
    sigma = probes.measured.sigma * scales.on_noise(stated) * scales.outliers
    return replace(
        probes,
        measured=replace(probes.measured, sigma=sigma),
        data=scales.applied(stated),
        shared=_scaled(probes.shared, scales.on_shared(stated)),
    )


def mesh_factor(scales: Scales | None) -> float:
    """That on the mesh's error in every band.

    Probes seldom lie where the mesh is worst, so the bands follow the fit's factor only upwards.
    """
    factors = scales.factors if scales else {}
    return max(factors.get(MESH, factors.get(NOISE, 1.0)), 1.0)


def as_learnt(held_out: Probes, fitted: Probes, scales: Scales | None) -> Probes:
    """Give the `held_out` values the errors that were learnt of the `fitted` ones' instruments.

    A value's instrument is taken to be that of the fitted values of its kind.
    """
    if not (scales and scales.model.learns):
        return held_out
    common = scales.factors.get(NOISE, 1.0)
    theirs = np.full(len(fitted.measured), common)
    for number, (_, rows) in enumerate(fitted.by_file()):
        theirs[rows] = scales.factors.get(noise_scale(number), common)
    kinds = held_out.measured.kinds
    noise = np.full(len(kinds), common)
    for kind in np.intersect1d(kinds, fitted.measured.kinds):
        noise[kinds == kind] = rms(theirs[fitted.measured.kinds == kind])
    sigma = np.hypot(noise * held_out.stated.sigma, mesh_factor(scales) * held_out.mesh_sigma)
    shared = np.array([scales.factors.get(each.name, common) for each in held_out.shared])
    return replace(
        held_out,
        data=held_out.data.scaled(sigma / held_out.data.sigma, shared),
        shared=_scaled(held_out.shared, shared),
    )


def error_terms(problem: Problem, scales: Scales, explained: Explained) -> list[ErrorTerm]:
    """Each term's scale, and its share of the misfit of the prior's mean, the largest first.

    That misfit is a sum of parts, and a part's share is its projection on the sum, in sigmas. An
    unknown level of the pressure is no misfit.
    """
    probes = problem.probes
    unknowns = problem.unknowns
    sizes = {title: unknowns.size_of(name) for name, title in unknowns.titles.items()}
    parts = explained.parts()
    rows = [
        (term.title, scales.of(term) * sizes.get(term.title, 1), part)
        for term, part in parts.items()
    ]
    if np.any(np.greater(scales.outliers, 1)):
        rows.append(("outliers", 1.0, explained.d - sum(parts.values())))
    rows = [(name, factor, part / probes.data.sigma) for name, factor, part in rows]
    rows = [row for row in rows if row[0] != f"the {LEVEL}"]
    whole = np.sum([part for *_, part in rows], axis=0)
    found = [
        ErrorTerm(name=name, factor=factor, share=part @ whole / (whole @ whole or 1))
        for name, factor, part in rows
    ]
    return sorted(found, key=lambda each: -each.share)


def widened(probes: Probes, scales: Scales) -> Widened:
    """The summary's account of what `widen` and `robust` did."""
    factors = scales.factors
    prior = factors.get(PRIOR, 1.0)
    if not scales.model.has_outliers:
        return Widened(prior=prior, noise=factors.get(NOISE, 1.0))
    files = {
        Path(account.path).name: factors.get(noise_scale(number), 1.0)
        for number, account in enumerate(probes.accounts)
    }
    gains = {each.name: factors.get(each.name, 1.0) for each in probes.shared}
    return Widened(
        prior=prior,
        noise=min(files.values(), default=1.0),
        files={name: factor for name, factor in files.items() if factor > 1},
        gains={name: factor for name, factor in gains.items() if factor > 1} or None,
        mesh=None if factors.get(MESH, 1) == 1 else factors[MESH],
    )


def _scaled(errors: list[SharedError], factors: np.ndarray) -> list[SharedError]:
    pairs = zip(errors, factors.tolist(), strict=True)
    return [each._replace(sigma=factor * each.sigma) for each, factor in pairs]
