"""The one set of coefficients whose flow is handed to the user.

It is the posterior's estimate, unless that flow differs from the samples' mean flow. That happens
when much uncertainty is left: a patchy viscosity acts like a smooth one that lies somewhere between
its harmonic and its arithmetic mean. For a lognormal field those are the two ends of

    nut = baseline exp(mean + share variance / 2),  -1 <= share <= 1.

A solve or two more find the share that reproduces the samples' mean predictions. That needs
modes, so with the local prior the estimate always stands.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dafoam_bc.inversion.data import Data, rms
from dafoam_bc.inversion.posterior import Posterior
from dafoam_bc.mesh.flow import Flow, relative_difference
from dafoam_bc.prior.root import Modes
from dafoam_bc.unknowns.joint import NUT, Unknowns
from dafoam_bc.unknowns.nut import cell_blocks

_NOTICEABLE = 0.003
"""A difference in U, relative to its norm, that is a little more than a member's solver error."""
_FIRST_SHARE = 0.5
"""Half-way to the arithmetic mean. The second try is a secant step from there."""
_WORTHWHILE = 0.8
"""A share must cut the gap to this part of what it was, or the plain estimate stands."""


@dataclass(frozen=True)
class Estimate:
    """Coefficients (M,), from the try with this `number`, and their flow."""

    number: int
    coefficients: np.ndarray
    variance_share: float
    flow: Flow


def reported_estimate(
    posterior: Posterior,
    unknowns: Unknowns,
    data: Data,
    *,
    plain_flow: Flow,
    mean_velocity: np.ndarray,
    volumes: np.ndarray,
    measure: Callable[[Flow], np.ndarray],
    solve: Callable[[int, np.ndarray], Flow | None],
    solver_error: float,
) -> Estimate:
    """Choose between the posterior's estimate, which is try 0, and up to two more tries.

    Args:
        plain_flow: the flow of `posterior.estimate`.
        mean_velocity: the samples' mean U, (cells, 3).
        measure: from a flow to its predictions of the data.
        solve: from a try's number and coefficients to its flow, or None if that failed.
        solver_error: in sigmas. A smaller gap at the probes means nothing.
    """
    target = data.residuals(posterior.predictions.mean(axis=0))

    def gap(each: Estimate) -> np.ndarray:
        return data.residuals(measure(each.flow)) - target

    plain = Estimate(0, posterior.estimate, 0.0, plain_flow)
    if not isinstance(root := unknowns.nut.root, Modes):
        return plain
    plain_gap = rms(gap(plain))
    apart = relative_difference(plain_flow.U, mean_velocity, volumes)
    if plain_gap <= 1 and (apart <= _NOTICEABLE or plain_gap <= solver_error):
        return plain
    shift = _half_variance(unknowns, root, posterior.coefficients, volumes)

    def attempt(number: int, share: float) -> Estimate | None:
        coefficients = posterior.estimate + share * shift
        flow = solve(number, coefficients)
        return Estimate(number, coefficients, share, flow) if flow else None

    first = attempt(1, _FIRST_SHARE)
    second = None
    if first and rms(gap(first)) > solver_error and (slope := gap(first) - gap(plain)).any():
        # The least-squares share, if the gap is linear in it.
        share = -_FIRST_SHARE * slope @ gap(plain) / (slope @ slope)
        second = attempt(2, float(np.clip(share, -1, 1)))
    better = [each for each in (first, second) if each and rms(gap(each)) < _WORTHWHILE * plain_gap]
    return min(better, key=lambda each: rms(gap(each)), default=plain)


def _half_variance(
    unknowns: Unknowns, root: Modes, samples: np.ndarray, volumes: np.ndarray
) -> np.ndarray:
    """Project half the variance of log nut on its modes, so that the constraints still hold.

    Returns coefficients (M,), which are zero for any other unknown.
    """
    # The modes are orthogonal by volume: w_m = <variance / 2, mode_m> / <mode_m, mode_m>.
    nut = unknowns.nut
    shift = np.zeros(len(unknowns.variances))
    projection = np.zeros(len(nut.variances))
    for cells in cell_blocks(len(volumes)):
        variance = nut.log_ratio(unknowns.taken_by(NUT, samples), cells).var(axis=0, ddof=1)
        projection += (volumes[cells] * variance / 2) @ root.modes[cells]
    shift[unknowns.shares[NUT]] = projection / (volumes.sum() * nut.variances)
    return shift
