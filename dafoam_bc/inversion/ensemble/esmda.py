"""ES-MDA (Emerick and Reynolds, 2013) in square-root form, with steps chosen from the misfit.

The data are assimilated in shares that add up to one. A share's size follows the data-misfit
controller of Iglesias and Yang (2021), or is larger if that would not finish in time. With too few
members, each update is that of `exploring.py`.
"""

import numpy as np

from dafoam_bc.inversion.ensemble.exploring import explore, must_explore, next_total
from dafoam_bc.inversion.ensemble.update import (
    Ensemble,
    Memory,
    Proposal,
    anomalies,
    ensemble_method,
)
from dafoam_bc.inversion.sampling import refilled


def esmda(solved: Ensemble, memory: Memory) -> Proposal:
    """Assimilate the next share of the data: as if once, with a noise of sigma / sqrt(share)."""
    done = float(memory.get("assimilated", 0.0))
    if done >= 1:
        return Proposal(solved.coefficients, converged=True, memory=memory)
    w = solved.coefficients[solved.good]
    residuals = solved.residuals[solved.good]

    total = next_total(residuals, done, solved.max_iterations - solved.iteration)
    share = total - done
    inflation = max(1.0, total**-0.5 / 2)  # half the noise that the data have had so far
    if "inputs" in memory or (not memory and must_explore(solved)):
        members, _, learnt = explore(solved, memory, total)
        return Proposal(members, converged=False, inflation=inflation, memory=learnt)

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
        inflation=inflation,
        memory={"assimilated": np.array(total)},
    )


METHOD = ensemble_method(esmda)
