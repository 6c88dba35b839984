"""The lines that profiles of the velocity and the turbulence are drawn along."""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.mesh.directions import thin_axes
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.channels import UNCHANGED, Conditions
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.kinds import TURBULENCE, VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.profiles import in_order
from dafoam_bc.views.framing import Framing
from dafoam_bc.views.traverses import Traverse, evenly, stray_allowed, traverses

_MOST_TRAVERSES = 36
"""Four figures of them."""
_MOST_STATIONS = 6
"""For scattered probes, which each have a line of their own."""
_LINE_POINTS = 241
"""About one for every two pixels of a panel's height."""
_OVERSHOOT = 0.5
"""How far a line goes on past each end of its traverse, as a share of that traverse's length."""
_ON_THE_LINE = 1e-3
"""Of a line's length: under a pixel. A probe so near to it is on it."""
_ON_THE_WALL = 1e-6
"""Likewise for a point of the line, to be on a wall."""


@dataclass(frozen=True)
class Lines:
    """Points along straight lines, and the operator that reads the velocity there.

    Attributes:
        points: (lines, points, 3), in m.
        inside: (lines, points), whether each is in the fluid.
        kinds: those that are read, with the main one first.
        reach: how far a probe may be from a line that it belongs to, in m.
        places, operator: each kind at each point inside, and what reads them.
    """

    points: np.ndarray
    inside: np.ndarray
    kinds: list[str]
    reach: float
    places: Measurements
    operator: Operator

    def __call__(self, flow: Flow, conditions: Conditions = UNCHANGED) -> np.ndarray:
        """Read a flow, (kinds, lines, points), with NaN outside the fluid."""
        return self._spread(self.operator.under(conditions)(flow))

    def jumps(self, jumps: Jumps) -> np.ndarray:
        """Likewise its jumps between neighbouring cells."""
        return self._spread(jumps.at(self.places))

    def arrays(self) -> dict[str, np.ndarray]:
        """For `view.npz`. Earlier releases read only the first line's axis, and the main kind."""
        return {
            "line_points": self.points,
            "line_axis": np.array(np.ptp(self.points[0, 1:], axis=0).argmax()),
            "line_kind": np.array(self.kinds[0]),
            "line_kinds": np.array(self.kinds),
            "line_reach": np.array(self.reach),
        }

    def _spread(self, values: np.ndarray) -> np.ndarray:
        spread = np.full((len(self.kinds), *self.inside.shape), np.nan)
        spread[:, self.inside] = values.reshape(len(self.kinds), -1)
        return spread


def lines_through(
    prober: Prober, measured: Measurements, framing: Framing, speed_average: str | None = None
) -> Lines:
    """Lay a line along each traverse. Scattered probes get lines across the flow."""
    velocities = measured[np.isin(measured.kinds, (*VELOCITY, *TURBULENCE))]
    guides = velocities if len(velocities) else measured
    probes = np.where(np.isnan(prober.defaults), guides.points, prober.defaults)
    found = []
    if len(velocities) and np.count_nonzero(~thin_axes(prober.mesh)) > 1:
        files = in_order(guides.files.astype(str))
        found = evenly(traverses(probes, files, framing.stream), _MOST_TRAVERSES)
    if found:
        ends = np.array([_ends(each, found, framing.window) for each in found])
    else:
        ends = _across_the_flow(prober, probes, framing)
    ends = ends[np.lexsort(ends[:, 0].T[::-1])]
    points = np.apply_along_axis(lambda pair: np.linspace(pair[0], pair[1], _LINE_POINTS), 1, ends)

    flat = prober.locator.flattened(points.reshape(-1, 3))
    inside = prober.locator.cells(flat).reshape(points.shape[:2]) >= 0
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    inside &= ~_grazes_a_wall(prober, flat.reshape(points.shape), lengths)
    if not inside.any():  # wall probes, on lines that only graze the fluid
        points[0, 0] = prober.mesh.centres[0]
        inside[0, 0] = True
    kinds = _kinds(prober, velocities)
    places = Measurements.joined([Measurements.at(points[inside], kind) for kind in kinds])
    jitter = max((each.jitter for each in found), default=0.0)
    reach = max(_ON_THE_LINE * lengths.min(), stray_allowed(probes) + jitter)
    return Lines(points, inside, kinds, reach, places, prober.operator(places, None, speed_average))


def _grazes_a_wall(prober: Prober, points: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Where lines of these `lengths` (lines,) run along a wall's surface, (lines, points)."""
    if not len(prober.walls):
        return np.zeros(points.shape[:2], bool)
    distances = prober.locator.nearest_faces(points.reshape(-1, 3), prober.walls)[1]
    touches = distances.reshape(points.shape[:2]) <= _ON_THE_WALL * lengths[:, None]
    padded = np.pad(touches, [(0, 0), (1, 1)])
    return np.asarray(touches & (padded[:, :-2] | padded[:, 2:]))


def _kinds(prober: Prober, velocities: Measurements) -> list[str]:
    """Those measured, with the main component first, or else the speed."""
    sizes = prober.mesh.volumes @ np.abs(prober.case.values("U"))
    kinds = [kind for kind in VELOCITY if kind in velocities.kinds] or [VELOCITY[sizes.argmax()]]
    ranks = dict(zip(VELOCITY, [*sizes, sizes.max() / 2], strict=True))
    main = max(kinds, key=lambda kind: ranks[kind])
    others = [kind for kind in (*VELOCITY, *TURBULENCE) if kind in velocities.kinds]
    return [main, *(kind for kind in others if kind != main)]


def _ends(traverse: Traverse, found: list[Traverse], window: np.ndarray) -> np.ndarray:
    """Those (2, 3) of its line. Parallel lines along an axis share their range."""
    start, direction, length, _ = traverse
    is_along_an_axis = np.count_nonzero(direction) == 1
    alike = [each for each in found if is_along_an_axis and each.direction @ direction == 1]
    offsets = [((each.start - start) @ direction, each.length) for each in alike] or [(0, length)]
    low = min(offset for offset, _ in offsets)
    high = max(offset + own_length for offset, own_length in offsets)

    moving = direction != 0
    to_sides = np.sort((window - start)[:, moving] / direction[moving], axis=0)
    overshoot = _OVERSHOOT * (high - low)
    first = np.clip(to_sides[0].max(), low - overshoot, low)
    last = np.clip(to_sides[1].min(), high, high + overshoot)
    return start + np.outer([first, last], direction)


def _across_the_flow(prober: Prober, probes: np.ndarray, framing: Framing) -> np.ndarray:
    """The ends (lines, 2, 3) of lines through the probes, along the axis that needs the fewest."""
    window = framing.window
    if not len(probes):
        shares = np.linspace(-0.4, 0.4, _MOST_STATIONS)
        probes = window.mean(axis=0) + np.outer(shares, np.ptp(window, axis=0) * framing.stream)
        probes = np.where(np.isnan(prober.defaults), probes, prober.defaults)

    def stations(axis: int) -> np.ndarray:
        return np.unique(probes * (np.arange(3) != axis), axis=0)

    wide = np.flatnonzero(~thin_axes(prober.mesh)).tolist()
    across = [axis for axis in wide if not framing.stream[axis]] or wide or [0]
    axis = min(across, key=lambda each: (len(stations(each)), not framing.up[each]))
    starts = np.array(evenly(list(stations(axis)), _MOST_STATIONS))
    ends = np.repeat(starts[:, None], 2, axis=1)
    reached = np.append(window[:, axis], probes[:, axis])
    ends[..., axis] = reached.min(), reached.max()
    return ends
