"""Each quantity before and after, with its error bar, beside what is known of it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dafoam_bc.mesh.flow import Flow
from dafoam_bc.quantities.quantity import ENDS, Quantity
from dafoam_bc.study.store.summary import Answer
from dafoam_bc.study.truth import Truth
from dafoam_bc.study.verdict.advice import Cure, Finding

_FAR = 3
"""Standard deviations: chance exceeds so many once in 370 times."""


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


def with_fitted(
    quantities: Sequence[Quantity], samples: np.ndarray, predictions: np.ndarray
) -> np.ndarray:
    """Put the method's own `predictions` (samples, K) in place for the quantities that it fitted.

    A linear sample keeps to a measured reattachment only to first order. Found anew in its flow,
    that point would scatter far more than the measurement allows.
    """
    fitted, samples = (
        [n for n, each in enumerate(quantities) if each.wanted.is_fitted],
        samples.copy(),
    )
    if fitted:
        own = predictions[:, -len(fitted) :]
        samples[:, fitted] = np.where(np.isnan(samples[:, fitted]), np.nan, own)
    return samples


def missed(found: Mapping[str, Answer]) -> Iterator[Finding]:
    """Warn of each quantity that was measured and held out, if the two error bars are far apart."""
    for name, each in found.items():
        if each.measured is None or each.fitted:
            continue
        reach = _FAR * np.hypot(each.std or 0, each.sigma or 0)
        if each.posterior is None or abs(each.posterior - each.measured) > reach:
            yield Finding(
                "quantity-missed",
                f"{name!r} comes out as {each.result}, but was measured as "
                f"{each.written(each.measured, each.sigma)}, so its error bar does not hold.",
                [Cure("check that measurement"), Cure("fit it by removing its held_out")],
            )
