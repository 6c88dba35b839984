"""Where the flow along a wall separates and reattaches, from the friction at its stations."""

from typing import NamedTuple

import numpy as np

SEPARATION = 0
REATTACHMENT = 1
_EDDY = 0.1
"""Of the two reversed stretches that it parts. A shorter forward one is an eddy in one bubble."""


class Crossing(NamedTuple):
    """An end of a bubble, and its derivatives (stations,) by the friction.

    If it does not `exist`, the position is the nearest thing to it: where the bubble runs off
    the wall, or where the friction is least. A fit can then still compare it with a measurement.
    """

    position: float
    slopes: np.ndarray
    exists: bool


def bubble_end(friction: np.ndarray, positions: np.ndarray, end: int) -> Crossing:
    """Find the SEPARATION or the REATTACHMENT of the longest stretch of reversed flow.

    Args:
        friction: (stations,), positive where the flow is attached, in any unit.
        positions: (stations,), along the wall, in the order that attached flow passes them.
    """
    slopes = np.zeros(len(friction))
    edges = np.flatnonzero(np.diff(friction < 0, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return Crossing(float(positions[np.argmin(friction)]), slopes, False)
    edges = _bridged(edges, positions)
    lengths = np.abs(positions[edges[:, 1] - 1] - positions[edges[:, 0]])
    after = int(edges[lengths.argmax(), end])
    if after in (0, len(friction)):
        return Crossing(float(positions[-1 if after else 0]), slopes, False)
    # x = x0 + (x1 - x0) f0 / (f0 - f1)
    f0, f1 = friction[after - 1 : after + 1]
    x0, x1 = positions[after - 1 : after + 1]
    slopes[after - 1 : after + 1] = np.array([-f1, f0]) * (x1 - x0) / (f0 - f1) ** 2
    return Crossing(float(x0 + (x1 - x0) * f0 / (f0 - f1)), slopes, True)


def _bridged(edges: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Join the stretches (n, 2) that only an eddy parts. It is also shorter than either of them."""
    first = positions[edges[:, 0]]
    last = positions[edges[:, 1] - 1]
    lengths = np.abs(last - first)
    gaps = np.abs(first[1:] - last[:-1])
    before = lengths[:-1]
    after = lengths[1:]
    parts = gaps >= np.minimum(_EDDY * (before + after), np.minimum(before, after))
    return np.column_stack([edges[np.append(True, parts), 0], edges[np.append(parts, True), 1]])
