"""The prior of log(nut / baseline) for a case, and the proof that it meets its constraints."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import BOTH, FIXED, PERIODIC, Implied
from dafoam_bc.mesh.directions import solved_directions, thin_axes
from dafoam_bc.mesh.periodicity import Coupling, couplings
from dafoam_bc.mesh.polymesh import Mesh, Patch
from dafoam_bc.observations.probing import Prober
from dafoam_bc.prior import Matern32, Matern52, PriorTooLarge, RandomField, SquaredExponential
from dafoam_bc.prior.kernels import Kernel
from dafoam_bc.study.config.settings import PriorSettings
from dafoam_bc.unknowns import amplitudes, boundaries
from dafoam_bc.unknowns.known import known_constraints
from dafoam_bc.unknowns.proposals import propose

KERNELS: dict[str, Any] = {
    "squared-exponential": SquaredExponential,
    "matern-5/2": Matern52,
    "matern-3/2": Matern32,
}
_CHUNK = 5000


@dataclass(frozen=True)
class CasePrior:
    field: RandomField
    record: dict[str, Any]
    """What `prior.json` holds."""


def build_prior(case: Case, settings: PriorSettings) -> CasePrior:
    mesh = case.mesh
    chosen = boundaries.choose(case, settings.boundaries)
    warnings = [
        f"Patch {patch.name}: {choice.source}, so '{choice.constraint}' was assumed. Set it under "
        "[prior.boundaries] if that is wrong."
        for patch, choice in chosen.items()
        if choice.assumed
    ]
    constraints = (
        known_constraints(settings.known, Prober(case), warnings) if settings.known else []
    )
    for patch, choice in chosen.items():
        constraints += boundaries.constraints_on(mesh, patch, choice.constraint)

    given, region, layer = settings.length_scales, settings.region, settings.wall_layer
    if given is None:
        proposal = propose(case, region)
        given, region = proposal.length_scales, proposal.region
        layer = proposal.wall_layer if layer is None else layer
    terms = [(settings.kernel, settings.sigma, _three(given, mesh))]
    terms += [(term.kernel, term.sigma, _three(term.length_scales, mesh)) for term in settings.add]
    periodic = [each for each in couplings(mesh) if chosen[each.patch].constraint == PERIODIC]
    symmetry = boundaries.symmetry_of(mesh, periodic)
    kernel: Kernel = reduce(
        add, (KERNELS[name](lengths, sigma, symmetry) for name, sigma, lengths in terms)
    )
    if region is not None:
        kernel = amplitudes.within(kernel, np.array(region), terms[0][2], mesh, periodic)
    fixed = mesh.faces_of([p for p, choice in chosen.items() if choice.constraint in (FIXED, BOTH)])
    if layer and len(fixed):
        kernel = amplitudes.fading(kernel, layer, fixed, mesh, periodic)
    if settings.sigma_field is not None:
        kernel = amplitudes.following(kernel, settings.sigma_field, mesh, periodic)

    try:
        field = RandomField(
            mesh.centres,
            kernel,
            constraints,
            weights=mesh.volumes,
            coverage=settings.coverage,
            max_modes=settings.max_modes,
            max_memory_gb=settings.max_memory_gb,
        )
    except PriorTooLarge as error:
        raise InputError(_too_large(error, settings, terms[0][2], mesh)) from None
    except ValueError as error:
        raise InputError(f"{settings.known or '[prior]'}: {error}.") from None

    shortest = np.min([lengths for _, _, lengths in terms], axis=0)
    sigma = float(np.linalg.norm([sigma for _, sigma, _ in terms]))
    patches: list[dict[str, Any]] = [
        {
            "patch": patch.name,
            "faces": patch.size,
            "constraint": choice.constraint,
            "source": choice.source,
            "violation": _violation(field, mesh, patch, choice, periodic, shortest, sigma),
        }
        for patch, choice in chosen.items()
    ]
    warnings += _coarseness(mesh, chosen, shortest, np.einsum("cm,cm->c", field.modes, field.modes))
    warnings += [
        f"Patch {row['patch']}: a mode misses '{row['constraint']}' by {row['violation']:.1g} "
        "sigma. Is the mesh, and any region, as symmetric as its patches say?"
        for row in patches
        if (row["violation"] or 0) > 1e-3
    ]
    record = {
        "modes": len(field.variances),
        "coverage": field.coverage,
        "variance_removed": field.variance_removed,
        "length_scales": terms[0][2].tolist(),
        "sigma": sigma,
        "region": region,
        "wall_layer": layer,
        "patches": patches,
        "warnings": warnings,
    }
    return CasePrior(field, record)


def _three(given: list[float], mesh: Mesh) -> np.ndarray:
    """One length is for all axes; two are for those that the mesh extends along."""
    thin = thin_axes(mesh)
    if len(given) != 2:
        return np.broadcast_to(given, 3).astype(float)
    if np.count_nonzero(thin) != 1:
        raise InputError(
            "prior.length_scales has two numbers, but this mesh is no 2-D one along the axes. "
            "Give one or three."
        )
    return np.insert(given, np.flatnonzero(thin), max(given))


def _too_large(
    error: PriorTooLarge, settings: PriorSettings, lengths: np.ndarray, mesh: Mesh
) -> str:
    cure = 'Use kernel = "squared-exponential", or set a `wall_layer`'
    if error.stretch:
        fitting = ", ".join(f"{1.05 * length * error.stretch:.2g}" for length in lengths)
        cure = f"length_scales = [{fitting}] would fit; so might a `region`"
    return (
        f"[prior] is too large: {error.why} (max_modes = {settings.max_modes}; max_memory_gb = "
        f"{settings.max_memory_gb:g} for {mesh.cell_count:,} cells). {cure}."
    )


def _violation(
    field: RandomField,
    mesh: Mesh,
    patch: Patch,
    choice: Implied,
    periodic: list[Coupling],
    lengths: np.ndarray,
    sigma: float,
) -> float | None:
    """The largest, over modes and faces, in sigmas; for derivatives, in sigmas per length scale."""
    worst = []
    for start in range(0, patch.size, _CHUNK):
        part = Patch(patch.name, patch.kind, patch.start + start, min(_CHUNK, patch.size - start))
        for constraint in boundaries.constraints_on(mesh, part, choice.constraint):
            modes = field.at(constraint.points, constraint.direction)[1]
            if constraint.direction is not None:
                modes /= np.linalg.norm(constraint.direction / lengths, axis=1, keepdims=True)
            worst.append(np.abs(modes).max())
        for coupling in (each for each in periodic if each.patch == patch):
            points = mesh.face_centres[part.faces]
            worst.append(np.abs(field.at(points)[1] - field.at(coupling.apply(points))[1]).max())
    return float(max(worst)) / sigma if worst else None


def _coarseness(
    mesh: Mesh, chosen: dict[Patch, Implied], lengths: np.ndarray, variance: np.ndarray
) -> list[str]:
    axes = solved_directions(mesh)
    metric = axes.T @ axes / lengths * ~thin_axes(mesh)
    warnings = []
    for patch, choice in chosen.items():
        if boundaries.constraints_on(mesh, patch, choice.constraint):
            faces = mesh.faces_of([patch])
            faces = faces[variance[mesh.owner[faces]] > 0]
            edges = mesh.outlines(faces) - np.roll(mesh.outlines(faces), 1, axis=1)
            if (width := np.linalg.norm(edges @ metric, axis=2).max(initial=0)) > 1:
                warnings.append(
                    f"Patch {patch.name}: faces are up to {width:.2g} length scales wide, so its "
                    "constraint holds only near their centres. Lengthen the scales or refine the "
                    "mesh."
                )
    inner = len(mesh.neighbour)
    steps = np.linalg.norm(
        (mesh.centres[mesh.neighbour] - mesh.centres[mesh.owner[:inner]]) @ metric, axis=1
    )
    coarse = np.union1d(mesh.neighbour[steps > 1], mesh.owner[:inner][steps > 1])
    if (share := mesh.volumes[coarse] @ variance[coarse] / (mesh.volumes @ variance)) > 0.05:
        warnings.append(
            f"Cells coarser than the length scale hold {share:.0%} of the prior's variance, which "
            "they cannot resolve. Lengthen the scales or refine the mesh."
        )
    return warnings
