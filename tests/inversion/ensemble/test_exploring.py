import pytest

from benchmarks.verdicts import few_members


@pytest.mark.parametrize("method", ["enrml", "esmda"])
def test_fifty_members_hold_the_truth_with_four_times_the_modes_and_twice_the_values(method):
    modes, covered = few_members(method, truths=4)
    assert modes > 180
    assert 0.85 < covered < 0.97
