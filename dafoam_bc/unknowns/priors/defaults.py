"""Length scales, a region and a wall layer for the prior, from the baseline flow alone.

The rules use only ratios of the case's own lengths, so they do not depend on its units. They are
the defaults of a study that has no `length_scales`, so changing a number here changes its result.
"""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.mesh.directions import thin_axes
from dafoam_bc.mesh.geometry import TINY
from dafoam_bc.mesh.gradient import midpoint_gradient, strain_rate
from dafoam_bc.mesh.periodicity import couplings
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.prior import Identity, SquaredExponential
from dafoam_bc.prior.kernels import Kernel
from dafoam_bc.prior.limits import stretch_to_fit
from dafoam_bc.prior.pivots import Pivots, cross, pivoted_cholesky
from dafoam_bc.prior.sites import Sites
from dafoam_bc.unknowns.priors.boundaries import constraints_on, patch_constraints, symmetry_of

_SHARE_OF_BASELINE_LENGTH = 0.5
"""The model's error may vary faster than the baseline nut itself."""
_SHARE_OF_EXTENT = 0.25
"""A longer scale leaves little variance between constrained boundaries."""
_MIXING_LENGTHS = 5
"""A shear layer is about ten mixing lengths thick, and its two sides must be free to differ."""
_THICK_LAYERS = 0.8
"""The quantile of the mixing length, by production, that passes over the thin layers on walls."""
MODES_AIMED_AT, _COVERAGE = 200, 0.99
"""A few times the usual ensemble: more modes than that it cannot inform."""
_IDLE_DOMAIN = 0.25
"""Turbulence is produced in less than this share of a domain that has a large, idle far field."""
_STRAY_PRODUCTION = 0.02
"""The share left out at each side of the region, so that a few far cells cannot widen it."""
_MARGIN, _MARGIN_LIMITS = 0.12, (0.3, 2)
"""Room for sigma to rise from zero: a share of the box's longest side, within these multiples of
each side's own length."""
_LEAST_VARIANCE_LEFT = 0.25
"""If conditioning would halve sigma where turbulence is produced, a wall layer takes its place."""
_CELLS_SAMPLED, _FACES_SAMPLED = 500, 1500
"""Enough for that yes or no, in a fraction of a second on any mesh."""
_ROUNDING = 1e-13
"""The share of a constraint's variance below which the others imply it."""
_NEARLY_ZERO = 1e-100
"""Added to what is divided by. Unlike TINY, it can be squared."""


@dataclass(frozen=True)
class ProposedPrior:
    """Values for the [prior] keys of the same names, rounded as a person would write them.

    `wall_layer` is None unless the patches would take most of the variance. The `mixing_length` is
    the thickness that suits one in any case.
    """

    length_scales: list[float]
    region: list[list[float]] | None
    wall_layer: float | None
    mixing_length: float


def propose(case: Case, region: list[list[float]] | None = None) -> ProposedPrior:
    """Propose the scales, inside `region` if the user has given one.

    Along each axis, take half the length over which the baseline nut changes by its own size.
    Shorten all three to suit the layers that produce the turbulence, then lengthen them until
    about 200 modes are enough.
    """
    mesh = case.mesh
    nut = case.values("nut")
    gradient = midpoint_gradient(mesh)
    strain = strain_rate(mesh, case.values("U")) + _NEARLY_ZERO
    production = production_of(case)
    region = region or productive_region(mesh, production)
    weights = volumes_within(mesh, region)

    lengths = _lengths_of(mesh, nut, gradient(nut), weights)
    # Thin shear layers in a turbulent free stream hardly show in those, but do in the mixing
    # length, sqrt(nut / S).
    if mixing := quantile(np.sqrt(nut / strain), _THICK_LAYERS, production):
        lengths *= min(_MIXING_LENGTHS * mixing / lengths.min(), 1)
    kernel = SquaredExponential(lengths, 1.0, symmetry_of(mesh, couplings(mesh)))
    cells = Sites.at(mesh.centres)
    stretch = stretch_to_fit(kernel, cells, weights, _COVERAGE, MODES_AIMED_AT)

    rng = np.random.default_rng(0)
    productive = cells[rng.choice(len(cells), _CELLS_SAMPLED, p=production / production.sum())]
    left = _variance_left(case, kernel.stretched(stretch), productive)
    mixing = rounded(mixing, 2)
    layer = mixing if left < _LEAST_VARIANCE_LEFT and mixing else None
    scales = [rounded(stretch * length, 2) for length in lengths]
    return ProposedPrior(scales, region, layer, mixing)


def production_of(case: Case) -> np.ndarray:
    """The turbulence that each cell produces, (cells,): its volume times nut strain^2."""
    strain = strain_rate(case.mesh, case.values("U")) + _NEARLY_ZERO
    return case.mesh.volumes * case.values("nut") * strain**2 + TINY


def volumes_within(mesh: Mesh, region: list[list[float]] | None) -> np.ndarray:
    """The cells' volumes, with zero for those outside the region, unless that leaves none."""
    if region is None:
        return mesh.volumes
    inside = ((mesh.centres >= region[0]) & (mesh.centres <= region[1])).all(axis=1)
    return mesh.volumes * (inside if inside.any() else 1)


def productive_region(mesh: Mesh, production: np.ndarray) -> list[list[float]] | None:
    """Find a box, with a margin, round nearly all of the production; None if it is not small."""
    shares = (_STRAY_PRODUCTION, 1 - _STRAY_PRODUCTION)
    box = np.array([[quantile(x, share, production) for x in mesh.centres.T] for share in shares])
    size = np.ptp(box, axis=0)
    thin = thin_axes(mesh)
    margin = np.clip(_MARGIN * size.max(), *(limit * size for limit in _MARGIN_LIMITS))
    margin[thin] = np.inf
    low = mesh.points.min(axis=0)
    high = mesh.points.max(axis=0)
    box = np.array([np.maximum(box[0] - margin, low), np.minimum(box[1] + margin, high)])
    if np.prod((np.ptp(box, axis=0) / (high - low))[~thin]) >= _IDLE_DOMAIN:
        return None
    return [[rounded(value, 4) for value in corner] for corner in box]


def _lengths_of(
    mesh: Mesh, nut: np.ndarray, grad_nut: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Length scales (3,) from how far along each axis nut takes to change by its own size."""
    # length_i = sqrt(mean(nut^2) / mean((d nut / d x_i)^2))
    lengths = np.sqrt((weights @ nut**2 + _NEARLY_ZERO) / (weights @ grad_nut**2 + _NEARLY_ZERO))
    extent = np.ptp(mesh.centres[weights > 0], axis=0)
    lengths = np.minimum(_SHARE_OF_BASELINE_LENGTH * lengths, _SHARE_OF_EXTENT * extent)
    free = ~thin_axes(mesh) & (lengths > 0)
    lengths[~free] = lengths[free].max(initial=0) or np.ptp(mesh.points, axis=0).max()
    return lengths


def _variance_left(case: Case, kernel: Kernel, cells: Sites) -> float:
    """Estimate the share of the variance that conditioning on the patches leaves in these cells."""
    parts = [
        constraint.through(Identity()).sites
        for patch, choice in patch_constraints(case, {}).items()
        for constraint in constraints_on(case.mesh, patch, choice.constraint)
    ]
    if not parts:
        return 1.0
    faces = Sites.joined(parts)
    faces = faces[np.random.default_rng(0).permutation(len(faces))[:_FACES_SAMPLED]]
    faces = faces.scaled(1 / np.sqrt(kernel.variance(faces) + TINY))
    rows, factor = pivoted_cholesky(cross(kernel, faces, faces), _ROUNDING)
    return 1 - float(np.sum(Pivots(kernel, faces[rows], factor).features(cells) ** 2) / len(cells))


def quantile(values: np.ndarray, share: float, weights: np.ndarray) -> float:
    """The value that this `share` of the weight lies below."""
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def rounded(value: float, digits: int = 2) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")
