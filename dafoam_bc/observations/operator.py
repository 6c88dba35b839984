"""The sparse operator from a flow to what the probes would read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.walls.bubbles import Crossing, bubble_end

_MATRIX = ("data", "indices", "indptr", "shape")


@dataclass(frozen=True)
class Operator:
    """channels = matrix @ flow.in_cells + offset.

    A value is one channel, the norm of three, or an end of the bubble that a row of them shows.

    Attributes:
        channel: (values,), each value's channel, or its first.
        is_norm: (values,) booleans.
        bubbles: (n, 3), for each end of a bubble: its value's number, its count of channels, and
            which end it is.
        positions: those of all the bubbles' channels, in that order.
    """

    matrix: sparse.csr_array
    offset: np.ndarray
    channel: np.ndarray
    is_norm: np.ndarray
    bubbles: np.ndarray = field(default_factory=lambda: np.empty((0, 3), int))
    positions: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __call__(self, flow: Flow, absent: float | None = None) -> np.ndarray:
        """What the probes would read in `flow`, (values,).

        A bubble's end that does not exist is given as `absent`, if that is a number or NaN.
        """
        channels = self.matrix @ flow.in_cells + self.offset
        values = channels[self.channel]
        triples = channels[self.channel[self.is_norm, None] + np.arange(3)]
        values[self.is_norm] = np.linalg.norm(triples, axis=1)
        for row, _, found in self._crossings(channels):
            values[row] = found.position if found.exists or absent is None else absent
        return values

    def jacobian(self, flow: Flow) -> sparse.csr_array:
        """The derivatives (values, 4 cells) of those readings by `flow.in_cells`."""
        channels = self.matrix @ flow.in_cells + self.offset
        plain = np.setdiff1d(np.flatnonzero(~self.is_norm), self.bubbles[:, 0])
        # A norm |c| has the gradient c / |c|.
        triples = self.channel[self.is_norm, None] + np.arange(3)
        norms = np.linalg.norm(channels[triples], axis=1, keepdims=True)
        slopes = channels[triples] / np.where(norms > 0, norms, 1)
        parts = [
            (plain, self.channel[plain], np.ones(len(plain))),
            (np.repeat(np.flatnonzero(self.is_norm), 3), triples.ravel(), slopes.ravel()),
            *((0 * own + row, own, found.slopes) for row, own, found in self._crossings(channels)),
        ]
        rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
        shape = len(self.channel), len(channels)
        return sparse.csr_array((weights, (rows, columns)), shape) @ self.matrix

    def _crossings(self, channels: np.ndarray) -> Iterator[tuple[int, np.ndarray, Crossing]]:
        """For each end of a bubble: its value's number, its channels' numbers, and where it is."""
        positions = np.split(self.positions, np.cumsum(self.bubbles[:, 1]))
        for (row, count, end), places in zip(self.bubbles, positions, strict=False):
            own = self.channel[row] + np.arange(count)
            yield row, own, bubble_end(channels[own], places, end)

    @classmethod
    def joined(cls, parts: Sequence["Operator"]) -> "Operator":
        """One that gives the values of all these, in turn."""
        channels, values = np.cumsum(
            [[0, 0], *([len(p.offset), len(p.channel)] for p in parts)], 0
        ).T
        return cls(
            sparse.csr_array(sparse.vstack([p.matrix for p in parts])),
            np.concatenate([p.offset for p in parts]),
            np.concatenate([p.channel + n for p, n in zip(parts, channels, strict=False)]),
            np.concatenate([p.is_norm for p in parts]),
            np.vstack([p.bubbles + (n, 0, 0) for p, n in zip(parts, values, strict=False)]),
            np.concatenate([p.positions for p in parts]),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """The operator as plain arrays, for `from_arrays`."""
        own = {name: value for name, value in vars(self).items() if name != "matrix"}
        return own | {name: np.asarray(getattr(self.matrix, name)) for name in _MATRIX}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Operator":
        *parts, shape = (arrays[name] for name in _MATRIX)
        own = {name: value for name, value in arrays.items() if name not in _MATRIX}
        return cls(sparse.csr_array(tuple(parts), tuple(shape)), **own)
