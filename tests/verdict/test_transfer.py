import pytest

from dafoam_bc.proposal.rules import predicted_mesh_error, predicted_sigma
from dafoam_bc.results.comparison import Comparison
from dafoam_bc.store.carried import Carried, SourceRow
from dafoam_bc.store.summary import HeldOut, Misfit
from dafoam_bc.verdict.transfer import about_transfer


def carried(source=(), **changes):
    usual = {"model": "kOmega", "dimensions": 2}
    own = {"name": "a", "values": 9, "peculiar": 0.2, "warnings": [], "likeness": 0.9}
    row = SourceRow(**usual | own | dict(source))
    return Carried(**usual | {"sources": [row], "uninformed": 0.1, "factor": 1.5} | changes)


def codes(account, misfit=None, held_out=None):
    comparison = Comparison(Misfit(baseline=misfit), held_out, None, None, [])
    return [each.code for each in about_transfer(account, comparison)]


@pytest.mark.parametrize(
    ("source", "changes", "code"),
    [
        ({"model": "kEpsilon"}, {}, "other-model"),
        ({}, {"uninformed": 0.4}, "uninformed"),
        ({}, {"dimensions": 3}, "unlike-flow"),
        ({"likeness": 0.6}, {}, "unlike-flow"),
        ({"baseline": 3, "from_others": 4}, {}, "sources-disagree"),
    ],
)
def test_each_doubt_of_the_family_is_said_and_restores_the_whole_prior(source, changes, code):
    account = carried({"mesh_error": 0.15} | source, **changes)
    assert codes(account) == [code]
    assert (predicted_sigma(account), predicted_mesh_error(account)) == (0.5, 0.3)


@pytest.mark.parametrize(
    ("peculiar", "mesh_error", "expected"),
    [
        (0.2, 0.15, (0.2, 0.15)),
        (0.7, 2, (0.7, 0.3)),
        (5, None, (1, 0.3)),
    ],
)
def test_a_relative_has_its_sources_errors_within_limits(peculiar, mesh_error, expected):
    account = carried({"likeness": 1, "peculiar": peculiar, "mesh_error": mesh_error})
    assert codes(account) == []
    assert (predicted_sigma(account), predicted_mesh_error(account)) == expected


def test_a_source_that_is_fitted_to_within_its_noise_either_way_is_not_harmed():
    assert codes(carried({"baseline": 0.3, "from_others": 0.8})) == []


def test_a_sources_serious_warnings_are_handed_on():
    assert codes(carried({"warnings": ["failed-solves"]})) == []
    assert codes(carried({"warnings": ["poor-fit"]})) == ["unsound-source"]


@pytest.mark.parametrize(("after", "expected"), [(2, []), (4, ["transfer-harmed"])])
def test_the_cases_own_probes_judge_it_whether_fitted_or_held_out(after, expected):
    assert codes(carried(misfit=after), misfit=3) == expected
    held_out = HeldOut(baseline=3, posterior=after, ensemble_mean=after, within_90_percent_band=1)
    assert codes(carried(), held_out=held_out) == expected


def test_its_own_part_grows_without_a_jump_as_it_is_less_like_them():
    sigmas = [predicted_sigma(carried({"likeness": each})) for each in (1, 0.9, 0.801, 0.799)]
    assert sigmas == [0.2, 0.3, 0.5, 0.5]
