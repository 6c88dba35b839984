"""The paper's prior on a case: the modes of a kernel that is conditioned on its patches."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import FIXED, PERIODIC, PatchConstraint
from dafoam_bc.mesh.directions import thin_axes
from dafoam_bc.mesh.periodicity import couplings
from dafoam_bc.mesh.polymesh import Mesh, Patch
from dafoam_bc.prior import (
    Constraint,
    Matern32,
    Matern52,
    PriorTooLarge,
    RandomField,
    SquaredExponential,
    Stationary,
)
from dafoam_bc.prior.kernels import Kernel
from dafoam_bc.prior.root import Modes
from dafoam_bc.unknowns.priors import amplitudes, boundaries, checks
from dafoam_bc.unknowns.priors.defaults import propose
from dafoam_bc.unknowns.priors.options import CasePrior, KernelTerm, PriorOptions, PriorRecord

KERNELS: dict[str, type[Stationary]] = {
    "squared-exponential": SquaredExponential,
    "matern-5/2": Matern52,
    "matern-3/2": Matern32,
}
_ROUNDING_ROOM = 1.05
"""Length scales that are offered get two digits, and must still fit when rounded down."""


def modal_prior(
    case: Case,
    options: PriorOptions,
    chosen: Mapping[Patch, PatchConstraint],
    known: Sequence[Constraint],
) -> CasePrior:
    """Condition the kernel on the patches and on what is `known` inside, and check the result."""
    mesh = case.mesh
    constraints = list(known)
    for patch, choice in chosen.items():
        constraints += boundaries.constraints_on(mesh, patch, choice.constraint)

    given = options.length_scales
    region = options.region
    layer = options.wall_layer
    if given is None:
        proposed = propose(case, region)
        given = proposed.length_scales
        region = proposed.region
        layer = proposed.wall_layer if layer is None else layer
    terms = [KernelTerm(options.kernel, options.sigma, given), *options.add]
    lengths = [_along_each_axis(term.length_scales, mesh) for term in terms]
    periodic = [each for each in couplings(mesh) if chosen[each.patch].constraint == PERIODIC]
    symmetry = boundaries.symmetry_of(mesh, periodic)
    kernels = (
        KERNELS[t.kernel](own, t.sigma, symmetry) for t, own in zip(terms, lengths, strict=True)
    )
    kernel: Kernel = reduce(add, kernels)
    if region is not None:
        kernel = amplitudes.within(kernel, np.array(region), lengths[0], mesh, periodic)
    # A layer has a slope, so a patch that must have none is left to conditioning.
    fixed = mesh.faces_of([p for p, choice in chosen.items() if choice.constraint == FIXED])
    amplitude = np.ones(mesh.cell_count)
    if layer and len(fixed):
        amplitude = amplitudes.fading(layer, fixed, mesh)
        kernel = amplitudes.cellwise(kernel, amplitude, mesh, periodic, fixed)
    if options.sigma_field is not None:
        own = amplitudes.read_amplitude(options.sigma_field, mesh)
        kernel = amplitudes.cellwise(kernel, own, mesh, periodic, fixed[:0])
        amplitude = amplitude * own

    try:
        field = RandomField(
            mesh.centres,
            kernel,
            constraints,
            weights=mesh.volumes,
            coverage=options.coverage,
            max_modes=options.max_modes,
            max_memory_gb=options.max_memory_gb,
        )
    except PriorTooLarge as error:
        raise InputError(_too_large(error, options, lengths[0], mesh)) from None
    except ValueError as error:
        raise InputError(f"{options.known or '[prior]'}: {error}.") from None

    shortest = np.min(lengths, axis=0)
    sigma = float(np.linalg.norm([t.sigma for t in terms]))
    patches = checks.patch_records(field, mesh, chosen, periodic, shortest, sigma)
    main = lengths[np.argmax([term.sigma for term in terms])]
    conditioned = {p: each for p, each in chosen.items() if not layer or each.constraint != FIXED}
    warnings = checks.coarseness_warnings(field, mesh, conditioned, main)
    warnings += checks.violation_warnings(patches)
    if np.ptp(amplitude):
        slopes = checks.amplitude_slopes(field, mesh, chosen, amplitude, main, sigma)
        warnings += checks.slope_warnings(slopes)
        for row in (row for row in patches if row["patch"] in slopes):
            row["violation"] = max(row["violation"] or 0, slopes[row["patch"]])
    record = PriorRecord(
        modes=len(field.variances),
        coverage=field.coverage,
        variance_removed=field.variance_removed,
        length_scales=lengths[0].tolist(),
        sigma=sigma,
        region=region,
        wall_layer=layer,
        patches=patches,
        warnings=warnings,
    )
    root = Modes(field.modes, field.variances)
    # Any sum of the modes meets the constraints. This one is the nearest to their share of sigma.
    overlaps = root.apply_transposed(mesh.volumes * root.std() / sigma)
    common = root.apply(overlaps / (mesh.volumes.sum() * root.variances))
    return CasePrior(
        mean=field.mean, root=root, common=common, lengths=lengths[0], record=record, field=field
    )


def _along_each_axis(given: Sequence[float], mesh: Mesh) -> np.ndarray:
    """Make three length scales. One is for all axes; two are for those that the mesh spans."""
    thin = thin_axes(mesh)
    if len(given) != 2:
        return np.broadcast_to(given, 3).astype(float)
    if np.count_nonzero(thin) != 1:
        raise InputError(
            "prior.length_scales has two numbers, but this mesh is no 2-D one along the axes. "
            "Give one or three."
        )
    return np.insert(given, np.flatnonzero(thin), max(given))


def _too_large(error: PriorTooLarge, options: PriorOptions, lengths: np.ndarray, mesh: Mesh) -> str:
    cure = 'Use kernel = "squared-exponential", or set a `wall_layer`'
    if error.stretch:
        fitting = ", ".join(f"{_ROUNDING_ROOM * length * error.stretch:.2g}" for length in lengths)
        cure = f"length_scales = [{fitting}] would fit; so might a `region`"
    return (
        f"[prior] is too large: {error.why} (max_modes = {options.max_modes}; max_memory_gb = "
        f"{options.max_memory_gb:g} for {mesh.cell_count:,} cells). {cure}."
    )
