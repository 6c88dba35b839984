"""The sparse operator from a flow to what the probes would read."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dafoam_bc.mesh.flow import Flow


@dataclass(frozen=True)
class Operator:
    """channels = matrix @ flow.in_cells + offset. A value is one channel, or the norm of three.

    Attributes:
        channel: (values,), each value's channel, or the first of its three.
        is_norm: (values,) booleans.
    """

    matrix: sparse.csr_array
    offset: np.ndarray
    channel: np.ndarray
    is_norm: np.ndarray

    def __call__(self, flow: Flow) -> np.ndarray:
        """What the probes would read in `flow`, (values,)."""
        channels = self.matrix @ flow.in_cells + self.offset
        values = channels[self.channel]
        triples = channels[self.channel[self.is_norm, None] + np.arange(3)]
        values[self.is_norm] = np.linalg.norm(triples, axis=1)
        return values

    def jacobian(self, flow: Flow) -> sparse.csr_array:
        """The derivatives (values, 4 cells) of those readings by `flow.in_cells`."""
        # A norm |c| has the gradient c / |c|.
        channels, plain = self.matrix @ flow.in_cells + self.offset, np.flatnonzero(~self.is_norm)
        triples = self.channel[self.is_norm, None] + np.arange(3)
        norms = np.linalg.norm(channels[triples], axis=1, keepdims=True)
        slopes = channels[triples] / np.where(norms > 0, norms, 1)
        rows = np.concatenate([plain, np.repeat(np.flatnonzero(self.is_norm), 3)])
        columns = np.concatenate([self.channel[plain], triples.ravel()])
        entries = np.concatenate([np.ones(len(plain)), slopes.ravel()]), (rows, columns)
        return sparse.csr_array(entries, (len(self.channel), len(channels))) @ self.matrix

    def arrays(self) -> dict[str, np.ndarray]:
        """The operator as plain arrays, for `from_arrays`."""
        parts = ("data", "indices", "indptr", "shape")
        own = {name: value for name, value in vars(self).items() if name != "matrix"}
        return own | {name: np.asarray(getattr(self.matrix, name)) for name in parts}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Operator":
        parts = arrays["data"], arrays["indices"], arrays["indptr"]
        matrix = sparse.csr_array(parts, tuple(arrays["shape"]))
        return cls(matrix, arrays["offset"], arrays["channel"], arrays["is_norm"])
