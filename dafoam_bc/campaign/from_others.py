"""A measured case, as the other cases alone predict it.

Its prior is what they say of it, so that prediction is the solve with all coefficients at zero.
"""

import numpy as np

from dafoam_bc.files import write_arrays
from dafoam_bc.inversion.posterior import BAND
from dafoam_bc.results.weights import as_fitted
from dafoam_bc.store.campaign import FromOthers
from dafoam_bc.store.folder import FROM_OTHERS, RunFolder
from dafoam_bc.study.invert import Inversion
from dafoam_bc.study.model import Model


def predicted_from_others(
    folder: RunFolder, model: Model, inversion: Inversion
) -> FromOthers | None:
    """Solve it, and write `from_others.npz`. None if that solve fails."""
    assert inversion.fit is not None
    problem, forward = model.problem, model.forward
    mean = np.zeros(len(forward.variances))
    (solve,) = forward.solve_samples(mean[None], "from-others")
    forward.pool.ledger.save()
    folder.clear(FROM_OTHERS)
    if not solve.solved:
        return None

    probes = problem.probes
    predictions = forward.shifts.predictions(solve)
    baseline, levelled = (
        e + probes.levels(e) for e in (model.baseline.solve.predictions, predictions)
    )
    sigma = as_fitted(probes, inversion.posterior.error_scales).band_sigma
    std = np.hypot(np.linalg.norm(inversion.fit.jacobian.reduced, axis=1), sigma)
    measured = probes.measured
    arrays = {"measured": measured.values, "baseline": baseline, "mean": levelled, "std": std}
    write_arrays(folder / FROM_OTHERS, arrays | {"kinds": measured.kinds.astype(str)})

    flow, conditions = forward.flow(solve.label), problem.unknowns.conditions(mean)
    values = {each.wanted.name: each(flow, conditions) for each in problem.quantities}
    return FromOthers(
        misfit=probes.data.misfit(predictions),
        inside=float(np.mean(np.abs(levelled - measured.values) <= BAND * std)),
        quantities={name: value for name, value in values.items() if np.isfinite(value)},
    )
