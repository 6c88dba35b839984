"""Where the flow along a wall separates and reattaches, from the friction at its stations."""

from typing import NamedTuple

import numpy as np

SEPARATION, REATTACHMENT = 0, 1


class Crossing(NamedTuple):
    """An end of a bubble, and its derivatives (stations,) by the friction.

    If it does not `exist`, the position is the nearest thing to it: where the bubble runs off
    the wall, or where the friction is least. A fit can then still compare it with a measurement.
    """

    position: float
    slopes: np.ndarray
    exists: bool


def bubble_end(friction: np.ndarray, positions: np.ndarray, end: int) -> Crossing:
    """Find the SEPARATION or the REATTACHMENT of the longest stretch of reversed flow."""
    slopes = np.zeros(len(friction))
    edges = np.flatnonzero(np.diff(friction < 0, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return Crossing(float(positions[np.argmin(friction)]), slopes, False)
    lengths = np.abs(positions[edges[:, 1] - 1] - positions[edges[:, 0]])
    after = int(edges[lengths.argmax(), end])
    if after in (0, len(friction)):
        return Crossing(float(positions[-1 if after else 0]), slopes, False)
    # x = x0 + (x1 - x0) f0 / (f0 - f1)
    (f0, f1), (x0, x1) = friction[after - 1 : after + 1], positions[after - 1 : after + 1]
    slopes[after - 1 : after + 1] = np.array([-f1, f0]) * (x1 - x0) / (f0 - f1) ** 2
    return Crossing(float(x0 + (x1 - x0) * f0 / (f0 - f1)), slopes, True)
