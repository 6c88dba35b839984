"""ES-MDA (Emerick and Reynolds, 2013) in square-root form, with steps chosen from the misfit.

The data are assimilated in shares that add up to one. A share's size follows the data-misfit
controller of Iglesias and Yang (2021), or is larger if that would not finish in time.
"""

import numpy as np

from dafoam_bc.inversion.data import TINY
from dafoam_bc.inversion.ensemble.sampling import refilled
from dafoam_bc.inversion.ensemble.update import (
    Ensemble,
    Memory,
    Proposal,
    anomalies,
    ensemble_method,
)

_NEARLY_ALL = 0.9
"""Past this, the rest of the data is not worth an ensemble of its own."""


def esmda(solved: Ensemble, memory: Memory) -> Proposal:
    """Assimilate the next share of the data: as if once, with a noise of sigma / sqrt(share)."""
    done = float(memory.get("assimilated", 0.0))
    if done >= 1:
        return Proposal(solved.coefficients, converged=True, memory=memory)
    w, residuals = solved.coefficients[solved.good], solved.residuals[solved.good]

    # share = 1 / mean(r^2), or what a geometric rise to one in the iterations left needs.
    iterations_left = max(solved.max_iterations - solved.iteration, 1)
    controlled = done + 1 / max(float(np.mean(residuals**2)), TINY)
    geometric = done ** (1 - 1 / iterations_left) if done else float(iterations_left == 1)
    total = max(controlled, geometric)
    total = 1.0 if total > _NEARLY_ALL else total
    share = total - done

    # With A and Y = U S V' the anomalies of w and of r, the mean moves by
    # -A'U share S (I + share S^2)^-1 V' mean(r), and U'A shrinks by (I + share S^2)^-1/2.
    U, s, Vt = np.linalg.svd(anomalies(residuals), full_matrices=False)
    informed = U.T @ anomalies(w)  # (rank, M)
    gain = share * s / (1 + share * s**2)
    shift = -(Vt @ residuals.mean(axis=0) * gain) @ informed
    shrink = (U * ((1 + share * s**2) ** -0.5 - 1)) @ informed * np.sqrt(len(w) - 1)
    return Proposal(
        refilled(solved.rng, w + shift + shrink, solved.good),
        converged=False,
        inflation=max(1.0, total**-0.5 / 2),  # half the noise that the data have had so far
        memory={"assimilated": np.array(total)},
    )


METHOD = ensemble_method(esmda)
