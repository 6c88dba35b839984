"""A study's terms of the error, and how far its keys let the data scale each of them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dafoam_bc.config.running import InversionSettings
from dafoam_bc.inversion.terms import ErrorModel, Scale, Term
from dafoam_bc.measured.probes import Probes
from dafoam_bc.unknowns.joint import INFLOW, TRANSFER, Unknowns

PRIOR, NOISE, MESH = "prior", "noise", "mesh"
"""The names of the scales of `widen`, for the whole prior and all the noise; and the mesh's."""
LEAST_FACTOR = 0.1
_MOST_FACTOR = 3.0
"""A larger one would hide a wrong unit or a wrong case, which should end in a warning."""
_WIDEST_GAIN = 0.2
"""Likewise, as a sigma."""
_SPREAD = 0.5
"""Of each scale's logarithm before the data: a starting value is good to a factor of about 1.6."""


def error_model(wanted: InversionSettings, probes: Probes, unknowns: Unknowns) -> ErrorModel:
    """That of the fitted `probes`."""
    files = np.full(len(probes.measured), -1) if probes.origins is None else probes.origins
    terms = (
        *_of_the_prior(wanted, unknowns),
        *_of_the_noise(wanted, probes, files),
        *_of_shared_errors(wanted, probes),
    )
    return ErrorModel(terms, files, has_outliers=wanted.robust)


def noise_scale(file: int) -> str:
    """The name of the scale that a file's noise has to itself."""
    return f"{NOISE}{file}"


def _of_the_prior(wanted: InversionSettings, unknowns: Unknowns) -> Iterator[Term]:
    if unknowns.informed and unknowns.informed.is_sized:  # no value is to count twice in a scale
        wanted = InversionSettings()
    for name, share in unknowns.shares.items():
        scale = Scale()
        # An inflow is one number, which says nothing of its own sigma; sources have given theirs.
        if wanted.learn_scales and name not in (INFLOW, TRANSFER):
            scale = Scale(name, LEAST_FACTOR, _MOST_FACTOR, _SPREAD)
        elif wanted.widen and not wanted.learn_scales:
            scale = Scale(PRIOR, highest=_MOST_FACTOR)
        yield Term(title=unknowns.titles[name], scale=scale, coefficients=share)


def _of_the_noise(wanted: InversionSettings, probes: Probes, files: np.ndarray) -> Iterator[Term]:
    highest = _MOST_FACTOR if wanted.widen else 1
    variances = probes.stated.sigma**2
    for number, (account, rows) in enumerate(probes.by_file()):
        scale = _with_all_errors(wanted)
        # A stated sigma is never lowered. It also covers a bias, which varies too smoothly to be
        # told from the flow, so the scatter of the values alone would understate it.
        if wanted.learn_scales:
            scale = Scale(noise_scale(number), 1, _MOST_FACTOR, _SPREAD)
        elif wanted.robust:
            scale = Scale(noise_scale(number), highest=highest)
        title = f"the noise of {Path(account.path).name}"
        if len(rows):
            yield Term(title=title, scale=scale, rows=rows, variances=variances[rows])
    if len(rows := np.flatnonzero(files < 0)):
        title = "the noise of the measured quantities"
        scale = _with_all_errors(wanted)
        yield Term(title=title, scale=scale, rows=rows, variances=variances[rows])
    if np.any(probes.mesh_sigma):
        scale = _with_all_errors(wanted)
        if wanted.learn_scales:
            scale = Scale(MESH, LEAST_FACTOR, _MOST_FACTOR, _SPREAD)
        elif wanted.robust:
            scale = Scale(MESH, LEAST_FACTOR, highest)
        rows = np.arange(len(files))
        yield Term(title="the mesh's error", scale=scale, rows=rows, variances=probes.mesh_sigma**2)


def _of_shared_errors(wanted: InversionSettings, probes: Probes) -> Iterator[Term]:
    """All the gains of a kind have one scale."""
    names = np.array([each.name for each in probes.shared])
    for name in dict.fromkeys(names.tolist()):
        columns = np.flatnonzero(names == name)
        errors = [probes.shared[column] for column in columns]
        highest = max(_WIDEST_GAIN / max(each.sigma for each in errors), 1)
        scale = _with_all_errors(wanted)
        if errors[0].is_gain and wanted.learn_scales:
            scale = Scale(name, LEAST_FACTOR, highest, _SPREAD)
        elif errors[0].is_gain and wanted.robust:
            scale = Scale(name, highest=highest)
        yield Term(title=f"the {name}", scale=scale, shared=columns)


def _with_all_errors(wanted: InversionSettings) -> Scale:
    """`widen` by itself has one factor for all of the measurements' errors."""
    is_alone = wanted.widen and not (wanted.robust or wanted.learn_scales)
    return Scale(NOISE, highest=_MOST_FACTOR) if is_alone else Scale()
