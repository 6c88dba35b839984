"""The scorecard's sums, and that no benchmark prints the figures of an earlier version."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import (
    accuracy,
    error_bars,
    examples,
    gauss_newton,
    paper,
    sensitivities,
    transfer,
)
from benchmarks.scorecard import __main__ as scorecard
from benchmarks.scorecard.choosing import best_without_each
from benchmarks.scorecard.flows import FLOWS, INFLOW, KINDS, Field, RealFlow, Trial, Truth
from benchmarks.scorecard.scores import Values, scored
from benchmarks.scorecard.terms import Terms
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam


class Reached(Exception):
    pass


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize(
    ("benchmark", "first_work", "arguments"),
    [
        (accuracy, "hills_run", ["data", "hills"]),
        (examples, "invert_example", ["pipeCyclic"]),
        (gauss_newton, "Truths", ["data", "coverage"]),
        (sensitivities, "row", ["hills"]),
        (error_bars, "Hills", ["data", "plane"]),
        (transfer, "Hills", ["data", "five"]),
        (paper, "cases", []),
    ],
)
def test_earlier_runs_are_gone_before_any_work_unless_resume_is_asked_for(
    benchmark, first_work, arguments, resume, tmp_path, monkeypatch
):
    stale = tmp_path / "runs/pipeCyclic/summary.json"
    stale.parent.mkdir(parents=True)
    stale.write_text("{}")

    def stop(*_):
        raise Reached

    monkeypatch.setattr(benchmark, "ROOT", tmp_path / "runs")
    monkeypatch.setattr(benchmark, first_work, stop)
    with pytest.raises(Reached):
        benchmark.main(arguments + ["--resume"] * resume)
    assert stale.exists() == resume


@pytest.fixture(scope="module")
def card(channel_cases, tmp_path_factory):
    """The scorecard's command line for a made-up flow in the channel, and its folder."""
    root = tmp_path_factory.mktemp("scorecard")

    def channel(data, folder):
        case = Case(channel_cases / "case", folder, find_openfoam())
        U = case.values("U") * (1.01 + 0.02 * np.cos(5 * case.mesh.centres[:, 1:2]))
        dns, cells = Field(case.mesh, U, {"Ux": 0.002}), np.arange(10, 45)
        return Trial(
            case=channel_cases / "case",
            fitted=dns.write(folder / "fitted.csv", cells[::5]),
            unseen=[dns.write(folder / "unseen.csv", cells[cells % 5 > 0])],
            truths={INFLOW: Truth(1.01, 0.0), "drag": Truth(0.0, 1.0)},
        )

    def call(*words):
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(FLOWS, "channel", RealFlow("channels", channel))
            scorecard.main(["data", "--runs", str(root), "--flows", "channel", *words])

    call("terms")
    return call, root / "latest"


def test_the_offline_score_is_near_that_of_a_fresh_real_run(card, capsys):
    call, folder = card
    (folder / "channel-few").mkdir()
    (folder / "channel-few/cost.json").write_text("0")  # as if earlier code had run it
    rows = []
    for part in ("runs", "offline"):
        call(part, "--probes", "few")
        lines = capsys.readouterr().out.splitlines()
        scores, inflow = (
            next(line for line in lines if f"| few | {name} |" in line)
            for name in ("velocity", "inflow")
        )
        rows.append(np.array(re.findall(r"-?\d+\.\d+", scores + inflow.rsplit("|", 2)[0]), float))
    assert rows[1] == pytest.approx(rows[0], rel=0.15, abs=0.01)
    with pytest.raises(SystemExit, match="No term is named 'nuts'"):
        call("offline", "--scale", "nuts=0")


def test_stored_terms_are_scaled_and_conditioned_as_one_gaussian(card):
    terms = Terms.read(card[1] / "channel-terms/many.npz")
    known = terms.uses == "fitted"
    gain = (known * terms.values.baseline)[:, None]
    terms = replace(terms, shared={"U gain": gain}, shared_sigmas={"U gain": np.array([0.01])})
    roots = [2 * root if name == "nut" else root for name, root in terms.roots.items()]
    C = sum(root @ root.T for root in [*roots, 0.03 * gain])
    C += np.diag(sum(each**2 for name, each in terms.sigmas.items() if name != "mesh"))
    gains = np.linalg.solve(C[np.ix_(known, known)], C[known]).T
    expected = terms.values.baseline + gains @ terms.values.residuals[known]

    mean, std = terms.conditioned({"nut": 2, "mesh": 0, "*gain": 3}, switches=[])
    assert mean[~known] == pytest.approx(expected[~known])
    assert std[~known] ** 2 == pytest.approx(np.diag(C - gains @ C[known])[~known])


def test_a_score_has_the_closed_forms_whatever_the_unit():
    for unit in (1.0, 1e-3):
        measured = unit * np.array([-2.0, 2.0])
        unseen = Values(
            points=np.eye(2, 3),
            kinds=np.array(["Ux", "Uy"]),
            measured=measured,
            baseline=0 * measured,
        )
        mean = measured + unit * np.array([1, 2])
        found = scored(unseen, mean, np.full(2, unit), measured / 4, KINDS)
        density = np.log(2 / np.sqrt(2 * np.pi)) - 1.25
        assert found == {"velocity": pytest.approx((2, 2 * unit, 2.5**0.5 / 2, 0.75, 0.5, density))}


def test_a_family_has_no_say_in_the_choice_that_it_is_scored_by():
    densities = np.array([[9.0, 0.0, 0.0], [0.0, 1.0, 1.0]])
    assert best_without_each(densities).tolist() == [1, 0, 0]
