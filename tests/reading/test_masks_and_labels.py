import numpy as np
import pytest

from dafoam_bc import InputError
from tests.reading.test_extraction import read

x, y = (each.ravel() for each in np.meshgrid(np.arange(10), np.arange(10)))


def masked(path, marked, values):
    np.savetxt(path, np.column_stack([x, y, values, marked]), header="x y u mask")
    return read(path)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("count", "level"), [(10, 1.5), (30, 1.5), (70, 1.5), (30, 0.001)])
def test_where_one_marks_the_good_rows_the_user_is_asked(tmp_path, seed, count, level):
    is_good = np.arange(100) < count
    noise = level * np.random.default_rng(seed).normal(1, 0.3, 100)
    with pytest.raises(InputError, match=f"good rows or the bad.*not in {count}"):
        masked(tmp_path / "p.txt", is_good, np.where(is_good, 2 + (x + y) / 50, noise))


@pytest.mark.parametrize(("count", "spread"), [(1, 0), (8, 0), (8, 1), (35, 1)])
def test_a_few_marked_rows_or_wild_ones_are_left_out_unasked(tmp_path, count, spread):
    rng = np.random.default_rng(0)
    is_bad = rng.permutation(100) < count
    measured = masked(tmp_path / "p.txt", is_bad, 2 + y / 50 + is_bad * rng.normal(0, spread, 100))
    assert measured.rows.tolist() == (2 + np.flatnonzero(~is_bad)).tolist()


@pytest.mark.parametrize(
    "last",
    [
        "Mean,1.5,2,3.5,",
        "AVG:,,,3.5,",
        "Station 1 average,1.5,2,3.5,",
        "Total,3,4,7,\nStd dev,0.7,0,0.7,\nMin,1,2,3,\nMax,2,2,4,",
        ",1.5,2,3.5,average",
        ",Average,,3.5,",
    ],
)
def test_a_spreadsheets_summary_is_no_probe(tmp_path, last):
    text = f"probe,x,y,u,note\nSD,1,2,3,mean of two\nPark Ave,2,2,4,\n{last}\n"
    assert read(tmp_path / "p.csv", text).values.tolist() == [3, 4]
