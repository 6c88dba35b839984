"""Each quantity before and after, with its error bar, beside what is known of it."""

from collections.abc import Mapping, Sequence

import numpy as np

from dafoam_bc.mesh.flow import Flow
from dafoam_bc.quantities.quantity import ENDS, Quantity
from dafoam_bc.study.store.summary import Answer
from dafoam_bc.study.truth import Truth


def answers(
    quantities: Sequence[Quantity],
    flows: Mapping[str, Flow],
    samples: np.ndarray,
    truth: Truth | None,
) -> dict[str, Answer]:
    """`flows` are the baseline and the posterior. `samples` is (samples, quantities)."""
    found = {}
    for quantity, values in zip(quantities, samples.T, strict=True):
        wanted, existing = quantity.wanted, values[np.isfinite(values)]
        numbers = {name: quantity(flow) for name, flow in flows.items()}
        # The others would need the truth's viscosity on the wall, and whether its p includes 2k/3.
        if truth and wanted.kind in ENDS:
            numbers["truth"] = quantity(Flow.of(truth.U))
        found[wanted.name] = Answer(
            kind=wanted.kind,
            unit=quantity.unit,
            std=existing.std(ddof=1) if len(existing) > 1 else None,
            share=len(existing) / len(values),
            measured=wanted.measured,
            sigma=wanted.sigma,
            fitted=None if wanted.measured is None else wanted.is_fitted,
            **{name: value for name, value in numbers.items() if np.isfinite(value)},
        )
    return found
