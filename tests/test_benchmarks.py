"""A benchmark must never print the figures of an earlier version of the code."""

import pytest

from benchmarks import (
    accuracy,
    error_bars,
    examples,
    gauss_newton,
    paper,
    real_flows,
    sensitivities,
    transfer,
)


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
        (real_flows, "Hills", ["data", "cells"]),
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
