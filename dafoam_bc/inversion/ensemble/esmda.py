"""ES-MDA (Emerick and Reynolds, 2013) in square-root form, with steps chosen from the misfit.

The data are assimilated in shares that add up to one. A share's size follows the data-misfit
controller of Iglesias and Yang (2021), or is larger if that would not finish in time.
"""

import numpy as np

from dafoam_bc.inversion.ensemble.sampling import refilled
from dafoam_bc.inversion.ensemble.update import Memory, Round, Step, decomposed


def esmda(solved: Round, memory: Memory) -> Step:
    done = float(memory.get("assimilated", 0.0))
    if done >= 1:
        return Step(solved.coefficients, True, memory=memory)
    members, residuals = solved.coefficients[solved.good], solved.residuals[solved.good]
    left, singular, right, anomalies = decomposed(members, residuals)

    steps_left = max(solved.max_iterations - solved.iteration, 1)
    share = 1 / max(float(np.mean(residuals**2)), 1e-300)
    geometric = done ** (1 - 1 / steps_left) if done else float(steps_left == 1)
    total = min(max(done + share, geometric), 1.0)
    total = 1.0 if total > 0.9 else total
    share = total - done

    reduced = left.T @ anomalies
    gain = share * singular / (1 + share * singular**2)
    shift = -(right @ residuals.mean(axis=0) * gain) @ reduced
    shrink = (left * ((1 + share * singular**2) ** -0.5 - 1)) @ reduced * np.sqrt(len(members) - 1)
    moved = refilled(solved.rng, members + shift + shrink, solved.good)
    return Step(
        moved, False, total**-0.5 / 2 if total < 0.25 else 1.0, {"assimilated": np.array(total)}
    )
