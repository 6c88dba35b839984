"""Each member's first guess at its flow, predicted from the flows already solved."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from dafoam_bc.files import whole
from dafoam_bc.foam.solve.relaxation import Relaxation
from dafoam_bc.forward.linear import FoamLinearisation
from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import labels_of
from dafoam_bc.forward.shifts import Shifts, StoredFlows
from dafoam_bc.inversion.ensemble.sensitivity import regression
from dafoam_bc.inversion.model import Members

_RIDGE = 1e-3
"""Directions in which the members hardly differ would show only the solver's error."""
_LARGEST_CORRECTION = 2.0
"""The norm of a row of weights, by which it magnifies the solver's error in the flows."""
_VALUES_AT_ONCE = 2**24
"""128 MB of the flows."""
_GROUP = 1000
"""Members that are blended among themselves. Their weights grow as the square of this."""
_DOUBLE = np.dtype("<f8")


@dataclass(frozen=True)
class StartWriter:
    """Writes a batch's starts for the `pool`'s workers, in one of three ways.

    Each takes the `relaxation` that will solve them, and adds its shift. `coefficients` are the
    batch's, (members, M), and `variances` the model's, (M,).
    """

    pool: SolverPool
    shifts: Shifts
    variances: np.ndarray

    def copied(self, label: str, count: int, relaxation: Relaxation) -> None:
        """So many times the flow of one stored solve."""
        self._write([self.shifts.flow_vector(label)] * count, count, relaxation)

    def predicted(
        self, linear: FoamLinearisation, coefficients: np.ndarray, relaxation: Relaxation
    ) -> None:
        """The flows that a linearisation predicts."""
        flows = (flow.vector for flow in linear.starts(coefficients))
        self._write(flows, len(coefficients), relaxation)

    def blended(self, near: Members, coefficients: np.ndarray, relaxation: Relaxation) -> None:
        """Blends of the flows of members that were kept."""
        flows = StoredFlows(self.shifts, labels_of(near))
        shift = self.shifts.of(relaxation.name).flow
        write_starts(self.pool.work.starts, coefficients, near, self.variances, flows, shift)

    def _write(self, flows: Iterable[np.ndarray], count: int, relaxation: Relaxation) -> None:
        shift = self.shifts.of(relaxation.name).flow
        starts = (flow + shift for flow in flows)
        write_each_start(self.pool.work.starts, count, self.pool.frozen.flow_size, starts)


def start_weights(coefficients: np.ndarray, near: Members, variances: np.ndarray) -> np.ndarray:
    """Weights (members, good ones of `near`) that blend the latter's flows into starts.

    start = own flow + (d flow / d w) (w - own w), with the slope regressed over `near`. A member's
    own is the one in the same row; if there is none, their mean stands in.

    Args:
        coefficients: (members, M), the w that are to be solved.
        near: members that have been solved.
        variances: (M,), as for `regression`.
    """
    good = near.good
    own = np.flatnonzero(good[: len(coefficients)])
    mean = near.coefficients[good].mean(axis=0)
    origins = np.tile(mean, (len(coefficients), 1))
    origins[own] = near.coefficients[own]
    slopes = regression(near.coefficients[good] - mean, variances, _RIDGE)
    weights = (coefficients - origins) @ slopes.T
    # Each row must add up to one in the end, so that boundary values and continuity carry over.
    weights -= weights.mean(axis=1, keepdims=True)
    weights /= np.maximum(np.linalg.norm(weights, axis=1, keepdims=True) / _LARGEST_CORRECTION, 1)
    weights[own, np.arange(len(own))] += 1
    weights[np.setdiff1d(np.arange(len(coefficients)), own)] += 1 / np.count_nonzero(good)
    return weights


def write_starts(
    path: Path,
    coefficients: np.ndarray,
    near: Members,
    variances: np.ndarray,
    flows: Sequence[np.ndarray],
    shift: np.ndarray | float = 0.0,
) -> None:
    """Blend `flows`, those of the good ones of `near`, into a .npy file of starts, plus `shift`.

    It holds the weights of one group of members, and a block of their flows, at a time.
    """
    size = len(flows[0])
    good = np.flatnonzero(near.good)
    shift = np.broadcast_to(shift, size)
    with _table(path, len(coefficients), size) as stream:
        origin = stream.tell()
        for start in range(0, len(coefficients), _GROUP):
            rows = np.arange(start, min(start + _GROUP, len(near.good)))
            rows = rows if near.good[rows].any() else good[:_GROUP]
            group = Members(near.coefficients[rows], near.predictions[rows], near.batch[rows])
            weights = start_weights(coefficients[start : start + _GROUP], group, variances)
            own = np.searchsorted(good, rows[group.good]).tolist()
            block = max(_VALUES_AT_ONCE // len(own), 1)
            for first in range(0, size, block):
                # Each piece is copied at once, as a view would keep its file open.
                pieces = np.array([flows[number][first : first + block].copy() for number in own])
                blends = weights @ pieces + shift[first : first + block]
                for member, row in enumerate(blends, start):
                    stream.seek(origin + _DOUBLE.itemsize * (member * size + first))
                    stream.write(row.astype(_DOUBLE).tobytes())


def write_each_start(path: Path, count: int, size: int, starts: Iterable[np.ndarray]) -> None:
    """Write `count` flows' vectors of this `size` as a .npy file, one at a time."""
    with _table(path, count, size) as stream:
        for start in starts:
            stream.write(start.astype(_DOUBLE).tobytes())


@contextmanager
def _table(path: Path, rows: int, columns: int) -> Iterator[IO[bytes]]:
    with whole(path) as stream:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": _DOUBLE.str, "fortran_order": False, "shape": (rows, columns)}
        )
        yield stream
