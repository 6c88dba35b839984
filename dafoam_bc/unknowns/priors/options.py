"""What a prior is built from, and what comes of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from dafoam_bc.prior import RandomField
from dafoam_bc.prior.root import SquareRoot

LOCAL = "local"
"""The `kernel` that takes its scales from the flow."""
Box = list[list[float]]
"""The lowest corner and the highest."""


class KernelTerm(NamedTuple):
    """One of the kernels that are added up. `length_scales` has one to three numbers."""

    kernel: str
    sigma: float
    length_scales: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class PriorOptions:
    """The keys of a study's [prior] table, which docs/study-file.md explains."""

    kernel: str
    sigma: float
    common_sigma: float | None
    length_scales: Sequence[float] | None
    add: Sequence[KernelTerm]
    coverage: float
    boundaries: Mapping[str, str]
    region: Box | None
    wall_layer: float | None
    sigma_field: Path | None
    known: Path | None
    max_modes: int
    max_memory_gb: float


class PatchRecord(TypedDict):
    """A patch's row in `prior.json`. `violation` is None where it is not measured."""

    patch: str
    faces: int
    constraint: str
    source: str
    violation: float | None


class PriorRecord(TypedDict):
    """What `prior.json` holds. Only the local prior has `typical_length` and `focus`,
    and it has no scales.

    Attributes:
        typical_length: the median of its length scale where turbulence is produced, in m.
        focus: a box round that production, if the rest of the domain is idle.
        transfer: the summary's entry of that name, if a correction is carried over.
    """

    modes: int
    coverage: float
    variance_removed: float
    length_scales: list[float] | None
    sigma: float
    region: Box | None
    wall_layer: float | None
    patches: list[PatchRecord]
    warnings: list[str]
    typical_length: NotRequired[float]
    focus: NotRequired[Box | None]
    transfer: NotRequired[dict[str, Any]]


def focus_of(record: PriorRecord) -> Box | None:
    """The part of the domain that figures show, and that probes are suggested for."""
    return record["region"] or record.get("focus")


@dataclass(frozen=True, eq=False, kw_only=True)
class CasePrior:
    """The Gaussian field delta = mean + root w in the cells, and an account of how it was made.

    Attributes:
        mean: (cells,).
        common: (cells,), a change in delta that is about 1 as far as the constraints allow.
        lengths: its length scales along x, y and z, in m: (3,), or (cells, 3).
        field: for the paper's kernels, the same field, which can be evaluated anywhere.
    """

    mean: np.ndarray
    root: SquareRoot
    common: np.ndarray
    lengths: np.ndarray
    record: PriorRecord
    field: RandomField | None = None
