import shutil
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import edit
from benchmarks.quadrature import Channel
from benchmarks.verdicts import Judged
from dafoam_bc import Study
from dafoam_bc.forward import tuning
from dafoam_bc.store.summary import Misfit
from dafoam_bc.verdict.advice import LOWER_PRIOR, Cure, Finding, advised
from tests.helpers import append, linearising


@pytest.mark.parametrize(
    ("probes", "old", "new", "codes"),
    [
        ("0.5,1.0,0.001\n0.5,1.1,0.001", "", "", {"unfitted"}),
        ("0.1,0.86,0.004", "members = 6", 'members = 6\nmethod = "enkf"', {"collapsed"}),
        (
            "0.1,0.3,0.001\n0.8,1.4,0.001",
            "",
            "",
            {"prior-too-narrow", "solver-error", "unconverged"},
        ),
        ("0.1,0.86,0.1", "[prior]", '[prior]\nknown = "nut.csv"', {"runaway"}),
        ("0,0,0.01", "", "", {"insensitive"}),
    ],
)
def test_each_kind_of_trouble_is_put_into_words(study, probes, old, new, codes):
    (study / "nut.csv").write_text("y,nut\n0.95,2e-5")
    (study / "probes.csv").write_text("y,Ux,sigma\n" + probes)
    edit(study / "study.toml", old, new)
    assert codes <= {
        warning["code"] for warning in Study.from_file(study / "study.toml").run()["warnings"]
    }


def codes_of(study):
    return {each["code"] for each in Study.from_file(study / "study.toml").run()["warnings"]}


def test_held_out_values_that_the_fit_moves_away_from_are_warned_of(study, channel):
    U = np.interp(0.15, channel.mesh.centres[:, 1], channel.values("U")[:, 0])
    (study / "unseen.csv").write_text(f"y,Ux,sigma\n0.15,{U},0.004")
    append(linearising(study) / "study.toml", '[validation]\nfile = "unseen.csv"')
    assert codes_of(study) == {"held-out-worse"}


def test_a_case_that_is_far_from_solved_moves_and_is_still_moving_at_the_limit(study, monkeypatch):
    shutil.rmtree(study / "case/5000")
    edit(study / "case/system/controlDict", "5000", "20")
    monkeypatch.setattr(tuning, "_BASELINE_STEPS", 100)
    assert codes_of(linearising(study)) >= {"baseline-moved", "still-moving"}


@pytest.fixture(scope="module")
def judged(channel):
    return Judged(Channel(channel, channel.viscosity))


@pytest.mark.parametrize("method", ["gauss-newton", "enrml"])
def test_sound_runs_seldom_warn_and_wrong_sigmas_mostly_do(judged, method):
    assert judged.trials(40, method)[0]["any"] <= 4
    assert judged.trials(10, method, prior=2)[0]["prior-too-narrow"] >= 7
    assert judged.trials(10, method, noise=1.7)[0]["poor-fit"] >= 9


@pytest.mark.parametrize(("prior", "noise"), [(2, 1), (1, 1.7)])
def test_widening_mends_the_bands(judged, prior, noise):
    stated, widened = (
        judged.trials(20, "gauss-newton", prior, noise, widen)[1] for widen in (False, True)
    )
    assert stated < 0.8 and 0.83 < widened < 0.95


def test_data_with_no_pattern_are_predicted_no_better(judged):
    baseline = judged.forward(0 * judged.field.variances)
    fit = judged.fit(baseline + 5 * judged.sigma * (-1) ** np.arange(40), "gauss-newton")
    assert "no-better" in [each.code for each in fit.findings()]


def test_a_delivered_flow_far_from_the_members_mean_is_warned_of(judged):
    fit = judged.fit(judged.draw(0)[1], "enrml")
    apart = replace(fit.comparison, misfit=Misfit(posterior=5, ensemble_mean=1))
    assert [each.code for each in replace(fit, comparison=apart).findings()] == ["nonlinear"]


def test_advice_never_turns_a_setting_both_ways(judged):
    fit = judged.fit(judged.forward(12 * judged.draw(0)[0]), "gauss-newton")
    warnings = advised(fit.findings())
    assert {"runaway", "prior-too-narrow"} <= {each.code for each in warnings}
    text = " ".join(each.message.lower() for each in warnings)
    assert ("raise prior.sigma" in text) != ("lower prior.sigma" in text)
    first, second = Finding("a", "A.", [LOWER_PRIOR]), Finding("b", "B.", [Cure("up", "prior", 1)])
    assert advised([first, second])[1].message == "B. See the warnings above."
