"""The last stage: gather the reasons to doubt a finished run."""

from dafoam_bc.study.deliver import Delivery
from dafoam_bc.study.invert import Inversion
from dafoam_bc.study.load import LoadedStudy
from dafoam_bc.study.model import Model
from dafoam_bc.verdict import numerics
from dafoam_bc.verdict.advice import Finding
from dafoam_bc.verdict.transfer import about_transfer
from dafoam_bc.verdict.warnings import Fit, missed


def judge(
    study: LoadedStudy, model: Model, inversion: Inversion, delivery: Delivery
) -> list[Finding]:
    """Those whose cures matter most come first."""
    findings: list[Finding] = []
    comparison = delivery.comparison
    if delivery.carried:
        findings += about_transfer(delivery.carried, comparison)
    if model.problem.is_measured:
        fit = Fit(
            problem=model.problem,
            expected=study.plan.expected,
            posterior=inversion.posterior,
            history=inversion.history,
            comparison=comparison,
            left_out=delivery.left_out,
        )
        findings += fit.findings()
    findings += missed(comparison.quantities)
    return findings + _about_numerics(model, inversion, delivery)


def _about_numerics(model: Model, inversion: Inversion, delivery: Delivery) -> list[Finding]:
    forward = model.forward
    baseline = model.baseline
    ledger = forward.pool.ledger
    last = inversion.history[-1]
    findings = [
        *numerics.about_solves(last, baseline.solve, delivery.solve, forward.tuning.error_scale),
        *numerics.about_case(model.problem.case),
        *numerics.about_baseline(baseline.drift),
    ]
    if model.held:
        findings += numerics.about_held(model.held, model.held_mismatch)
    findings += numerics.about_failures(ledger.failures, ledger.launches)
    if delivery.failure:
        findings.append(numerics.unsolved_estimate(delivery.failure))
    if delivery.coarse_response:
        findings += numerics.about_coarse_mesh(delivery.coarse_response)
    if forward.linear:
        findings += numerics.about_linearisation(
            forward.linear, inversion.history, delivery.samples, delivery.coarse_response
        )
    return findings
