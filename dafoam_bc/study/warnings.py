"""Whether to trust a run, in words that say what to change."""

from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.forward.tuning import SOLVER_SHARE
from dafoam_bc.inversion import diagnostics
from dafoam_bc.inversion.driver import State
from dafoam_bc.study.problem import Problem

DRIFT_LIMIT = 0.01
RUNAWAY_FACTOR = 100
_PLACES_NAMED = 5


def warnings_for(problem: Problem, state: State, summary: dict[str, Any]) -> list[dict[str, str]]:
    settings, data, measured = problem.settings, problem.probes.data, problem.probes.measured
    coefficients, predictions = state.coefficients[state.good], state.predictions[state.good]
    history, misfit, found = summary["history"], summary["misfit"], {}

    norm, out_of_reach = diagnostics.too_far_for_prior(coefficients), history[0]["beyond_reach"]
    if norm or out_of_reach:
        evidence = (
            f"the mean coefficients have norm {norm:.1f}, where the prior expects about "
            f"{coefficients.shape[1] ** 0.5:.1f}"
            if norm
            else f"{out_of_reach} of {len(measured)} values lie far outside its predictions"
        )
        found["prior-too-narrow"] = (
            f"The prior cannot reach the data: {evidence}. The error bars are then too small. "
            "Raise prior.sigma, shorten the length scales, or check the measurements' sigmas and "
            "units."
        )
    if (
        diagnostics.collapsed(coefficients, predictions, data.sigma)
        or settings.inversion.method == "enkf"
    ):
        cure = (
            'Use method = "enrml".'
            if settings.inversion.method != "enrml"
            else "Raise inversion.members."
        )
        found["collapsed"] = f"The ensemble has collapsed, so its spread is no error bar. {cure}"
    if history[0]["spread"] < 1e-3:
        found["insensitive"] = (
            "The predictions hardly differ between members, so the measurements say nothing "
            "about nut. Measure where the flow is sheared, or check prior.region and prior.sigma."
        )
    log_ratio = problem.prior.log_ratio(coefficients.mean(axis=0))
    if abs(extreme := log_ratio[np.abs(log_ratio).argmax()]) > np.log(RUNAWAY_FACTOR):
        place = ", ".join(f"{x:.3g}" for x in problem.case.mesh.centres[np.abs(log_ratio).argmax()])
        found["runaway"] = (
            f"nut has run away: it is {np.exp(min(extreme, 700)):.2g} times the baseline at "
            f"({place}). Raise the measurements' sigmas to include the model's own error, or "
            "lower prior.sigma."
        )
    missed = np.flatnonzero(diagnostics.unfitted(predictions, data.values, data.sigma))
    if len(missed):
        gaps = np.abs(predictions.mean(axis=0) - data.values) / data.sigma
        worst = missed[np.argsort(-gaps[missed])][:_PLACES_NAMED]
        places = "; ".join(
            f"{Path(measured.place(i)).name}, {measured.kinds[i]} ({gaps[i]:.0f} sigmas)"
            for i in worst
        )
        found["unfitted"] = (
            f"{len(missed)} of {len(measured)} values cannot be fitted: {places}. Check them, "
            "raise their sigmas, or shorten the length scales."
        )
    if (error := history[-1]["solver_error"]) > 2 * SOLVER_SHARE:
        cure = (
            "Raise inversion.max_iterations."
            if history[-1]["inflation"] > 2
            else (
                "The flow does not settle: converge the case better, use steadier schemes, or "
                "raise the sigmas."
            )
        )
        found["solver-error"] = (
            f"The solver's error is not small beside sigma: up to {error:.2g} sigmas at the "
            f"probes. {cure}"
        )
    if not state.converged and history[-1]["misfit"] > 1.5:
        found["unconverged"] = (
            "The run reached max_iterations before the members fitted the data. Raise it and run "
            "again to go on."
        )
    if misfit["posterior"] > max(3, 2 * misfit["ensemble_mean"]):
        found["nonlinear"] = (
            f"The flow in posterior/ misses the data by {misfit['posterior']:.2g} sigmas, and the "
            f"members' mean flow by {misfit['ensemble_mean']:.2g}: the flow is far from linear in "
            "log nut. Use UMean, or add measurements to narrow the posterior."
        )
    held_out = summary.get("held_out")
    if held_out and held_out["posterior"] > max(held_out["baseline"], 1.5):
        found["held-out-worse"] = (
            "The held-out values are fitted worse than by the baseline. Lengthen the length "
            "scales, or raise the sigmas."
        )
    if (drift := summary["baseline_drift"]) > DRIFT_LIMIT:
        found["baseline-moved"] = baseline_moved(drift)
    return [{"code": code, "message": message} for code, message in found.items()]


def baseline_moved(drift: float) -> str:
    return (
        f"The baseline's U moved by {drift:.1%} with nut frozen, so the case had not converged. "
        "Solve it further for a sounder baseline."
    )
