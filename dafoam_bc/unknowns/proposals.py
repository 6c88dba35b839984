"""Length scales, a region and a wall layer for the prior, from the baseline flow alone.

The rules use only ratios of the case's own lengths, so they do not depend on its units.
"""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.mesh.directions import thin_axes
from dafoam_bc.mesh.gradient import midpoint_gradient
from dafoam_bc.mesh.periodicity import couplings
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.prior import Identity, SquaredExponential
from dafoam_bc.prior.kernels import Kernel
from dafoam_bc.prior.limits import stretch_to_fit
from dafoam_bc.prior.pivots import Pivots, cross, pivoted_cholesky
from dafoam_bc.prior.sites import Sites
from dafoam_bc.unknowns.boundaries import choose, constraints_on, symmetry_of

_SHARE_OF_BASELINE_LENGTH = 0.5
_MIXING_LENGTHS = 5
_LEAST_VARIANCE_LEFT = 0.25
_MODES_AIMED_AT = 200


@dataclass(frozen=True)
class Proposal:
    length_scales: list[float]
    region: list[list[float]] | None
    wall_layer: float | None


def propose(case: Case, region: list[list[float]] | None = None) -> Proposal:
    mesh, nut = case.mesh, case.values("nut")
    gradient = midpoint_gradient(mesh)
    slopes = np.stack([gradient(component) for component in case.values("U").T], axis=1)
    strain = np.sqrt(np.sum((slopes + slopes.transpose(0, 2, 1)) ** 2, axis=(1, 2)) / 2) + 1e-100
    production = mesh.volumes * nut * strain**2 + 1e-300
    if region is None:
        box, extent = _box_round(mesh, production), np.ptp(mesh.points, axis=0)
        # Only a flow with a large, idle far field needs a region.
        if np.prod((np.minimum(np.ptp(box, axis=0), extent) / extent)[~thin_axes(mesh)]) < 0.25:
            region = [[_rounded(value, 4) for value in corner] for corner in box]
    inside: np.ndarray | np.bool = np.ones(mesh.cell_count, bool)
    if region is not None:
        inside = ((mesh.centres >= region[0]) & (mesh.centres <= region[1])).all(axis=1)
    weights = mesh.volumes * (inside if inside.any() else 1)

    # The length over which the baseline nut changes by its own size, along each axis.
    extent = np.ptp(mesh.centres[weights > 0], axis=0)
    lengths = np.sqrt((weights @ nut**2 + 1e-100) / (weights @ gradient(nut) ** 2 + 1e-100))
    lengths = np.minimum(_SHARE_OF_BASELINE_LENGTH * lengths, extent / 4)
    free = ~thin_axes(mesh) & (lengths > 0)
    lengths[~free] = lengths[free].max(initial=0) or np.ptp(mesh.points, axis=0).max()
    # Thin shear layers in a turbulent free stream hardly show in that, but do in the mixing length.
    if mixing := _quantile(np.sqrt(nut / strain), 0.8, production):
        lengths *= min(_MIXING_LENGTHS * mixing / lengths.min(), 1)
    kernel = SquaredExponential(lengths, 1.0, symmetry_of(mesh, couplings(mesh)))
    cells = Sites.at(mesh.centres)
    stretch = stretch_to_fit(kernel, cells, weights, 0.99, _MODES_AIMED_AT)
    sample = cells[
        np.random.default_rng(0).choice(len(cells), 500, p=production / production.sum())
    ]
    left = _variance_left(case, kernel.stretched(stretch), sample)
    layer = _rounded(mixing, 2) if left < _LEAST_VARIANCE_LEFT and mixing else None
    return Proposal([_rounded(stretch * length, 2) for length in lengths], region, layer)


def _variance_left(case: Case, kernel: Kernel, cells: Sites) -> float:
    """Roughly, the share that conditioning on the boundaries leaves in these cells."""
    parts = [
        constraint.through(Identity()).sites
        for patch, choice in choose(case, {}).items()
        for constraint in constraints_on(case.mesh, patch, choice.constraint)
    ]
    if not parts:
        return 1.0
    faces = Sites.joined(parts)
    faces = faces[np.random.default_rng(0).permutation(len(faces))[:1500]]
    faces = faces.scaled(1 / np.sqrt(kernel.variance(faces) + 1e-300))
    rows, factor = pivoted_cholesky(cross(kernel, faces, faces), 1e-13)
    return 1 - float(np.sum(Pivots(kernel, faces[rows], factor).features(cells) ** 2) / len(cells))


def _quantile(values: np.ndarray, share: float, weights: np.ndarray) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def _box_round(mesh: Mesh, weights: np.ndarray) -> np.ndarray:
    """Corners (2, 3) of a box, with a margin, round nearly all of the weight."""
    box = np.array(
        [[_quantile(x, share, weights) for x in mesh.centres.T] for share in (0.02, 0.98)]
    )
    size = np.ptp(box, axis=0)
    margin = np.clip(0.12 * size.max(), 0.3 * size, 2 * size)
    margin[thin_axes(mesh)] = np.inf
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    return np.array([np.maximum(box[0] - margin, low), np.minimum(box[1] + margin, high)])


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
