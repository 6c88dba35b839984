"""The sparse operator from a flow to what the probes would read."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Operator:
    """`matrix @ flow + offset` are channels. A probe reads one, or the norm of three in a row.

    A flow is U (cells, 3), flattened, and then p (cells,).
    """

    matrix: sparse.csr_array
    offset: np.ndarray
    channel: np.ndarray
    is_norm: np.ndarray

    def __call__(self, flow: np.ndarray) -> np.ndarray:
        channels = self.matrix @ flow[: self.matrix.shape[1]] + self.offset
        values = channels[self.channel]
        triples = channels[self.channel[self.is_norm, None] + np.arange(3)]
        values[self.is_norm] = np.linalg.norm(triples, axis=1)
        return values

    def arrays(self) -> dict[str, np.ndarray]:
        parts = ("data", "indices", "indptr", "shape")
        own = {name: value for name, value in vars(self).items() if name != "matrix"}
        return own | {name: np.asarray(getattr(self.matrix, name)) for name in parts}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Operator":
        parts = arrays["data"], arrays["indices"], arrays["indptr"]
        matrix = sparse.csr_array(parts, tuple(arrays["shape"]))
        return cls(matrix, arrays["offset"], arrays["channel"], arrays["is_norm"])
