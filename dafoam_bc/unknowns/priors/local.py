"""The local prior on a case: H = l^2 (I + 8 t t'), with l and t from the baseline.

l is two mixing lengths, and t the direction of the flow, so correlations are three times longer
along it. The field has no gradient across any boundary, and is faded out towards fixed ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import BOTH, FIXED, PERIODIC, PatchConstraint
from dafoam_bc.mesh.directions import solved_directions
from dafoam_bc.mesh.gradient import midpoint_gradient
from dafoam_bc.mesh.periodicity import Coupling, couplings
from dafoam_bc.mesh.polymesh import Mesh, Patch
from dafoam_bc.observations.prober import Prober
from dafoam_bc.prior import Constraint, Identity
from dafoam_bc.prior.constraints import Known
from dafoam_bc.prior.local.cells import Cells
from dafoam_bc.prior.local.root import MOST_NODES, LocalRoot
from dafoam_bc.unknowns.priors import amplitudes
from dafoam_bc.unknowns.priors.defaults import production_of, productive_region, quantile
from dafoam_bc.unknowns.priors.options import CasePrior, PatchRecord, PriorOptions, PriorRecord
from dafoam_bc.unknowns.priors.turbulence import mixing_lengths

NODES_AFTER_SOLVE = MOST_NODES // 2
"""The most for a field that only readings see. Five such add under half to the coefficients."""
_MIXING_LENGTHS = 2
"""In l. The correlation falls to a half over nearly three l: one side of a shear layer."""
_STRETCH = 3
"""How much longer correlations are along the flow, which carries the model's errors with it."""
_SLOW = 0.1
"""Of the flow's usual speed. Where it is slower, its direction means little."""
_LONGEST, _SHORTEST = 0.25, 0.1
"""Limits on l, for fluid with no shear or no nut: shares of the domain, and of a cell's height."""
_FLAT = 1e-6
"""Centres that spread along a direction by less than this share of the domain lie in a plane."""


@dataclass(frozen=True)
class _Scales:
    """l (cells,) in m, and t (cells, 3), which is shorter than one where the flow is slow."""

    lengths: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, case: Case) -> "_Scales":
        mesh = case.mesh
        U = case.values("U")
        widest = np.ptp(mesh.centres @ solved_directions(mesh).T, axis=0).max()
        sides = abs(mesh.cell_faces) @ np.linalg.norm(mesh.face_areas, axis=1)
        lengths = np.minimum(_MIXING_LENGTHS * mixing_lengths(case), _LONGEST * widest)
        squares = np.sum(U**2, axis=1)
        usual = np.average(squares, weights=mesh.volumes) or 1.0
        return cls(
            np.maximum(lengths, _SHORTEST * 2 * mesh.volumes / sides),
            U / np.sqrt(squares + _SLOW**2 * usual)[:, None],
        )

    def along(self, cells: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """sqrt(n' H n) in these `cells` (...,), for unit `normals` (..., 3)."""
        cosines = np.sum(self.directions[cells] * normals, axis=-1)
        return self.lengths[cells] * np.sqrt(1 + (_STRETCH**2 - 1) * cosines**2)


@dataclass(frozen=True)
class LocalFields:
    """What any field of the local prior is made from, on one case."""

    mesh: Mesh
    scales: _Scales
    cells: Cells

    @classmethod
    def of(cls, case: Case, periodic: list[Coupling] | None = None) -> "LocalFields":
        """Those that repeat across the `periodic` pairs, or else across all the mesh's."""
        mesh = case.mesh
        scales = _Scales.of(case)
        periodic = couplings(mesh) if periodic is None else periodic
        return cls(mesh, scales, _cells(mesh, scales, periodic))

    def root(self, std: np.ndarray, most_nodes: int = MOST_NODES) -> LocalRoot:
        """That of a field with this standard deviation, (cells,)."""
        dimensions = _dimensions(self.mesh)
        return LocalRoot.on(self.cells, self.scales.lengths, std, dimensions, most_nodes)

    def fading(self, faces: np.ndarray) -> np.ndarray:
        """A share (cells,) that is 0 on these boundary `faces`, and 1 far from them."""
        mesh = self.mesh
        if not len(faces):
            return np.ones(mesh.cell_count)
        return self.fading_from(mesh.owner[faces], mesh.face_centres[faces], mesh.normals(faces))

    def fading_from(
        self, starts: np.ndarray, places: np.ndarray, normals: np.ndarray
    ) -> np.ndarray:
        """Likewise from faces at `places` (n, 3), each of which bounds a cell of `starts` (n,)."""
        depths = np.abs(np.sum((places - self.mesh.centres[starts]) * normals, axis=1))
        return self.cells.fading(starts, depths, self.scales.along(starts, normals))


def local_prior(
    case: Case,
    options: PriorOptions,
    chosen: Mapping[Patch, PatchConstraint],
    known: Sequence[Constraint],
) -> CasePrior:
    """Build it, with the constraint `chosen` for each patch and what is `known` inside."""
    _refuse_other_scales(options)
    mesh = case.mesh
    periodic = [each for each in couplings(mesh) if chosen[each.patch].constraint == PERIODIC]
    fields = LocalFields.of(case, periodic)
    scales = fields.scales
    common = _amplitude(fields, options, chosen)
    std = options.sigma * common
    if not std.any():
        raise InputError("prior.sigma_field is zero in all of prior.region. Change one of them.")
    root = fields.root(std)
    mean = np.zeros(len(std))
    left = std
    if known:
        readings, targets, errors = _readings(Prober(case), known)
        try:
            if options.common_sigma:  # the field takes back what that would do to the known values
                common = common - root.conditioned(readings, readings @ common, errors)[0]
            mean, root = root.conditioned(readings, targets, errors)
        except ValueError as error:
            raise InputError(f"{options.known}: {error}.") from None
        left = root.std()

    production = production_of(case)
    record = PriorRecord(
        modes=len(root.variances),
        coverage=1.0,
        variance_removed=max(1 - float(mesh.volumes @ left**2 / (mesh.volumes @ std**2)), 0.0),
        length_scales=None,
        sigma=options.sigma,
        region=options.region,
        wall_layer=None,
        patches=[
            PatchRecord(
                patch=patch.name,
                faces=patch.size,
                constraint=choice.constraint,
                source=choice.source,
                violation=None,
            )
            for patch, choice in chosen.items()
        ],
        warnings=[],
        typical_length=quantile(scales.lengths, 0.5, production),
        focus=productive_region(mesh, production),
    )
    lengths = np.broadcast_to(scales.lengths[:, None], (len(std), 3))
    return CasePrior(mean=mean, root=root, common=common, lengths=lengths, record=record)


def _refuse_other_scales(options: PriorOptions) -> None:
    given = {
        "length_scales": options.length_scales,
        "wall_layer": options.wall_layer,
        "add": options.add,
    }
    if keys := [f"prior.{key}" for key, value in given.items() if value]:
        raise InputError(
            f'{" and ".join(keys)} cannot go with kernel = "local", which takes its scales from '
            'the flow. Remove what is named, or set kernel = "squared-exponential".'
        )


def _dimensions(mesh: Mesh) -> int:
    """Along how many directions the mesh has more than one cell."""
    along = mesh.centres @ solved_directions(mesh).T
    spreads = np.linalg.svd(along - along.mean(axis=0), compute_uv=False)
    return max(int(np.count_nonzero(spreads > _FLAT * spreads[0])), 1)


def _cells(mesh: Mesh, scales: _Scales, periodic: list[Coupling]) -> Cells:
    """Link the cells across inner faces, and across each periodic face to its nearest twin."""
    inner = np.arange(len(mesh.neighbour))
    outer = mesh.faces_of([coupling.patch for coupling in periodic])
    twins = np.concatenate([outer[:0], *(coupling.twins(mesh) for coupling in periodic)])
    faces = np.hstack([[inner, inner], [outer, twins]])
    ends = mesh.owner[faces].astype(int)
    ends[1, inner] = mesh.neighbour
    areas = np.linalg.norm(mesh.face_areas[faces[0]], axis=1)
    areas[len(inner) :] /= 2  # each periodic pair is met from both sides
    faces = faces[:, areas > 0]
    ends = ends[:, areas > 0]
    areas = areas[areas > 0]
    normals = mesh.normals(faces)
    return Cells(
        centres=mesh.centres,
        volumes=mesh.volumes,
        ends=ends,
        places=mesh.face_centres[faces],
        normals=normals,
        areas=areas,
        lengths=scales.along(ends, normals).mean(axis=0),
    )


def _amplitude(
    fields: LocalFields,
    options: PriorOptions,
    chosen: Mapping[Patch, PatchConstraint],
) -> np.ndarray:
    """The share of sigma (cells,) that the patches, a `region` and a `sigma_field` leave."""
    mesh = fields.mesh
    cells = fields.cells
    amplitude = np.ones(len(cells))
    for constraint, power in ((FIXED, 1), (BOTH, 2)):  # a square has no slope at its zero
        faces = mesh.faces_of([p for p, each in chosen.items() if each.constraint == constraint])
        amplitude *= fields.fading(faces) ** power
    if options.region is not None:
        inside = amplitudes.cells_within(np.array(options.region), mesh)
        edge = inside[cells.ends] & ~inside[cells.ends[::-1]]
        fading = fields.fading_from(cells.ends[edge], cells.places[edge], cells.normals[edge])
        amplitude *= inside * fading
    if options.sigma_field is not None:
        amplitude *= amplitudes.read_amplitude(options.sigma_field, mesh)
    return amplitude


def _readings(
    prober: Prober, constraints: Sequence[Constraint]
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """What is known, as a matrix (r, cells) on the field, its targets (r,) and their errors."""
    known = Known.joined([each.through(Identity()) for each in constraints])
    at = prober.scalar(prober.locator.flattened(known.sites.points))
    readings = sparse.diags_array(known.sites.weights) @ at
    gradient = midpoint_gradient(prober.mesh)
    shape = (prober.mesh.cell_count,) * 2
    for components, levers in zip(known.sites.directions.T, gradient.levers.T, strict=True):
        across = sparse.csr_array((levers, (gradient.rows, gradient.across)), shape)
        slope = across - sparse.diags_array(across.sum(axis=1))
        readings = readings + sparse.diags_array(components) @ at @ slope
    return sparse.csr_array(readings), known.targets, np.sqrt(known.noise.diagonal())
