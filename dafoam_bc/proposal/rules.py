"""What `init` adds to a prior's defaults: the stress, the inflow, and errors that are shared.

The rules use only counts and ratios, so they depend on neither the units nor the shape of a case.
docs/prior.md says what they write; their thresholds stand here.
"""

import logging
import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from dafoam_bc.config.measurements import UNKNOWN
from dafoam_bc.config.running import InversionSettings
from dafoam_bc.config.unknowns import PriorSettings
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.conditions import is_solid
from dafoam_bc.foam.equations import inlets
from dafoam_bc.foam.sources.entries import driven_velocities
from dafoam_bc.inversion.data import rms
from dafoam_bc.linear_flow.memory import Size
from dafoam_bc.mesh.directions import vector_axes
from dafoam_bc.mesh.polymesh import Mesh, Patch
from dafoam_bc.observations.averaging import over_cells
from dafoam_bc.observations.kinds import ON_WALLS, PRESSURES, VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.profiles import profile_numbers
from dafoam_bc.prior import tensors
from dafoam_bc.store.carried import Carried
from dafoam_bc.unknowns.inflow import turning_axes
from dafoam_bc.unknowns.joint import COMMON, NUT, STRESS
from dafoam_bc.unknowns.priors.defaults import MODES_AIMED_AT, propose, rounded
from dafoam_bc.unknowns.scales import START
from dafoam_bc.verdict.transfer import LEAST_LIKENESS, about_suitability

_WIDEST = 2.0
"""Times a lone case's sigma. Linear bands mean little beyond it."""
_OF_MODEL = {NUT: START.nut, COMMON: START.common, STRESS: START.stress}
"""The sigmas that go with that of nut, where only that is known of the sources."""
_ANGLE_SIGMA = 0.5
"""In degrees: how well a probe or a model is aligned with a tunnel."""
_ACROSS = 0.5
"""A cosine. A face whose normal is this near to a direction is in its way."""
_ROOM = 2
"""Times the modes that the length scales aim at, as their estimate is rough."""
_LAPTOP_BYTES = 6e9
"""What the linearisation may take for speed's sake. It takes more only if it must."""
_PROFILE_POINTS = 8
"""With fewer, a row of points is more likely a few probes than a traverse."""
_OFFSET_SHARE = 0.5
"""Of the noise's sigma."""
_LARGEST_GAIN = 0.05
"""Noise that is larger than this share of the signal says nothing of the calibration."""
_PLANE_POINTS, _SMOOTH, _LONGEST = 200, 0.8, 2
"""Noise is taken as correlated in so many points or more, whose second differences are under this
share of independent noise's. The length is at most so many spacings, as in overlapping windows."""
_LARGE_FILE = 20_000
"""Values. Averaging them costs some accuracy, so a smaller file is fitted as it is."""
_EVEN = 0.05
"""How far, in spacings, a point may lie from the middle of its two neighbours."""
log = logging.getLogger(__name__)


def modal_prior(case: Case) -> dict[str, Any]:
    """The keys of [prior] for an ensemble, which can inform only a few hundred modes."""
    proposal = propose(case)
    return {
        "kernel": "squared-exponential",
        "sigma": START.nut,
        "length_scales": proposal.length_scales,
        "region": proposal.region,
        "wall_layer": proposal.mixing_length,
        "max_memory_gb": memory_limit(case.mesh.cell_count),
    }


def predicted_sigma(carried: Carried, name: str = NUT, lone: float = START.nut) -> float:
    """That of an unknown, in a case with no measurements. A case by itself would have `lone`.

    A twin of the sources has as much of its own as they had. The less like them it is, the more
    it has, up to all that a lone case has where they stop being its relatives.
    """
    theirs = lone
    if name in _OF_MODEL:
        peculiar = rms(np.array([each.peculiar for each in carried.sources]))
        theirs = _OF_MODEL[name] * peculiar / START.nut
    theirs = (carried.sigmas or {}).get(name, theirs)
    distance = (1 - carried.likeness) / (1 - LEAST_LIKENESS)
    if any(about_suitability(carried)):
        distance = 1
    unlike = min(distance**2, 1 - carried.by_position**2)
    variance = theirs**2 + unlike * max(lone**2 - theirs**2, 0)
    return rounded(min(math.sqrt(variance), _WIDEST * lone))


def predicted_mesh_error(carried: Carried) -> float:
    """That of a case with no measurements: the most that its relatives left room for."""
    shown = [each.mesh_error or START.mesh_error for each in carried.sources]
    if any(about_suitability(carried)):
        return START.mesh_error
    return rounded(min(max(shown), START.mesh_error))


def stress_components(case: Case) -> int:
    """How many a stress correction would have. None fits a mesh that solves one direction."""
    return len(tensors.trace_free_basis(vector_axes(case.mesh)))


def inflow_notes(case: Case) -> list[str]:
    """A sentence for each inflow that is not inferred, or only with its profile fixed."""
    notes = [*inlets.obstacles(case).values(), *inlets.caveats(case)]
    if not (notes or inlets.inferable(case) or any(driven_velocities(case))):
        return [f"No inflow is inferred. {inlets.why_none(case)}"]
    return notes


def inflow_keys(case: Case) -> dict[str, Any]:
    """The keys of [inflow]: none if the case has no inflow that could be inferred."""
    for note in inflow_notes(case):
        log.info(note)
    given = inlets.inferable(case)
    if not given and not any(driven_velocities(case)):
        return {}
    keys: dict[str, Any] = {"speed_sigma": START.inflow}
    if given.keys() != inlets.given_velocities(case).keys():
        keys["patches"] = [patch.name for patch in given]
    if len(axes := turning_axes(case, given)):
        mean = np.vstack([velocities for _, velocities in given.values()]).mean(axis=0)
        if not _is_guided(case, list(given), np.cross(axes, mean / np.linalg.norm(mean))):
            keys["angle_sigma"] = _ANGLE_SIGMA
    return keys


def _is_guided(case: Case, entries: list[Patch], sideways: np.ndarray) -> bool:
    """Whether a symmetry plane, or a wall that meets an inlet, stops a turn `sideways` (n, 3)."""
    mesh = case.mesh

    def corners(patch: Patch) -> np.ndarray:
        return mesh.corners[mesh.offsets[patch.start] : mesh.offsets[patch.start + patch.size]]

    on_inlets = np.concatenate([corners(patch) for patch in entries])
    for patch in (patch for patch in mesh.patches if patch.size and patch not in entries):
        faces = mesh.faces_of([patch])
        if not patch.is_symmetry:
            if not is_solid(case, patch):
                continue
            owners = np.repeat(faces, np.diff(mesh.offsets)[faces])
            faces = owners[np.isin(corners(patch), on_inlets)]
        if (np.abs(mesh.normals(faces) @ sideways.T) > _ACROSS).any():
            return True
    return False


def memory_limit(cells: int) -> int | None:
    """A `max_memory_gb` that the proposed prior fits in, if the default is too little."""
    needed = math.ceil(8 * cells * _ROOM * MODES_AIMED_AT / 1e9)
    return needed if needed > PriorSettings().max_memory_gb else None


def linear_memory_limit(mesh: Mesh) -> int | None:
    """A `linear_memory_gb` for the mesh's own cells, if the default is too little."""
    size = Size.of(mesh)
    if size.is_flat:
        needed = min(size.direct_bytes, _LAPTOP_BYTES)
    else:
        needed = max(size.iterative_bytes(1), min(size.iterative_bytes(4), _LAPTOP_BYTES))
    limit = math.ceil(needed / 1e9)
    return limit if limit > InversionSettings().linear_memory_gb else None


def values_in_cells(measured: Measurements, prober: Prober) -> int:
    """How many values to fit: those left by averaging in the cells, if that halves a large file."""
    if len(measured) < _LARGE_FILE or np.isin(measured.kinds, ON_WALLS).any():
        return len(measured)
    cells = prober.locator.cells(prober.locator.flattened(measured.points))
    left = len(over_cells(measured, cells, None))
    return left if 2 * left <= len(measured) else len(measured)


def error_keys(measured: Measurements) -> dict[str, Any]:
    """The keys of [observations] for the errors that these values, of one file, seem to share."""
    keys: dict[str, Any] = {}
    velocities = measured[np.isin(measured.kinds, VELOCITY)]
    if len(velocities) and _are_traverses(velocities):
        sigma, largest = np.median(velocities.sigma), np.abs(velocities.values).max()
        keys = {
            "shared_by": "profile",
            "gain_sigma": rounded(sigma / max(largest, sigma / _LARGEST_GAIN)),
            "offset_sigma": {
                str(kind): rounded(
                    _OFFSET_SHARE * np.median(velocities.sigma[velocities.kinds == kind])
                )
                for kind in VELOCITY
                if kind in velocities.kinds
            },
        }
    elif len(velocities) and (length := _correlation_length(velocities)):
        keys = {"correlation_length": rounded(length)}
    if np.count_nonzero(np.isin(measured.kinds, PRESSURES)) > 2:
        keys["pressure_reference"] = UNKNOWN
    return keys


def _are_traverses(measured: Measurements) -> bool:
    """Whether there are several profiles, each of which was probably set up by itself.

    One gain for all the values would only compete with the inflow's speed.
    """
    profiles = profile_numbers(measured)
    firsts = np.unique(measured.points, axis=0, return_index=True)[1]
    return bool(profiles.any() and np.median(np.bincount(profiles[firsts])) >= _PROFILE_POINTS)


def _correlation_length(measured: Measurements) -> float | None:
    """That of the noise on an even grid, if it is smoother than independent noise would be.

    With a correlation r between neighbours, a second difference has the variance
    sigma^2 (6 - 8 r + 2 r^2). The flow's own curvature only adds to that.
    """
    one = measured[measured.kinds == measured.kinds[0]]
    if len(one) < _PLANE_POINTS:
        return None
    tree = KDTree(one.points)
    spacings, pairs = tree.query(one.points, [2])
    ahead, spacings = pairs[:, 0], spacings[:, 0]
    off, behind = tree.query(2 * one.points - one.points[ahead])
    if (even := off < _EVEN * spacings).mean() < 0.5:
        return None
    bends = (one.values[ahead] + one.values[behind] - 2 * one.values) / one.sigma
    spread = np.median(np.abs(bends[even])) / ndtri(0.75)
    if spread > _SMOOTH * np.sqrt(6):
        return None
    r = min(2 - np.sqrt(1 + spread**2 / 2), np.exp(-1 / _LONGEST))
    return float(-np.median(spacings) / np.log(r))
