"""Each member's first guess at its flow, predicted from the flows already solved."""

from collections.abc import Iterator

import numpy as np

from dafoam_bc.files import whole
from dafoam_bc.forward.worker import flow_of
from dafoam_bc.inversion.driver import State
from dafoam_bc.inversion.ensemble.sensitivity import regression
from dafoam_bc.study.store.folder import RunFolder

_RIDGE = 1e-3
_LARGEST_CORRECTION = 2.0
_VALUES_AT_ONCE = 2**24


def member_label(round_number: int, member: int | np.integer) -> str:
    return f"round{round_number}-member{member}"


def accepted_labels(state: State) -> list[str]:
    return [member_label(state.solved_in[member], member) for member in np.flatnonzero(state.good)]


def flow_blocks(
    folder: RunFolder, labels: list[str], size: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """The first `size` entries of the flows, in blocks (members, some) that fit in memory."""
    step = max(_VALUES_AT_ONCE // len(labels), 1)
    for start in range(0, size, step):
        part = slice(start, min(start + step, size))
        yield part, np.array([np.array(flow_of(folder, label)[part]) for label in labels])


def write_starts(folder: RunFolder, state: State, variances: np.ndarray, size: int) -> None:
    """A member's own last flow, plus the linear effect of its change in coefficients."""
    good, members = state.good, len(state.good)
    mean = state.coefficients[good].mean(axis=0)
    slopes = regression(state.coefficients[good] - mean, variances, _RIDGE)
    weights = (state.proposal - np.where(good[:, None], state.coefficients, mean)) @ slopes.T
    weights -= weights.mean(
        axis=1, keepdims=True
    )  # so that boundary values and continuity carry over
    # Large weights would magnify the solver's error in the flows.
    weights /= np.maximum(np.linalg.norm(weights, axis=1, keepdims=True) / _LARGEST_CORRECTION, 1)
    weights += np.where(good[:, None], np.eye(members)[:, good], 1 / np.count_nonzero(good))
    with whole(folder.work / "starts.npy") as stream:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<f8", "fortran_order": False, "shape": (members, size)}
        )
        origin = stream.tell()
        for part, block in flow_blocks(folder, accepted_labels(state), size):
            for member, row in enumerate(weights @ block):
                stream.seek(origin + 8 * (member * size + part.start))
                stream.write(row.astype("<f8").tobytes())
