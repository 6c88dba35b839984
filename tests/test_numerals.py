import re

import numpy as np
import pytest

from dafoam_bc.numerals import written, written_point

TIMES_TEN = "\N{MULTIPLICATION SIGN}10"
DIGITS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", "(),")


def read(text):
    mantissas, _, power = text.translate(DIGITS).partition(TIMES_TEN)
    return [float(f"{each}e{power or 0}") for each in mantissas.split(" ± ")]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1362.4, 213, "1360 ± 210"),
        (884_321, 54_321, "884,000 ± 54,000"),
        (6.2612, 0.0996, "6.26 ± 0.10"),
        (2.0, 0.5, "2.00 ± 0.50"),
        (-0.3, 213, "0 ± 210"),
        (1.632e-4, 4.1e-6, "0.0001632 ± 0.0000041"),
        (1.36e-7, 2.1e-8, f"(1.36 ± 0.21){TIMES_TEN}⁻⁷"),
        (1362.4, None, "1360"),
        (0.5, 1e-17, "0.5"),
        (999.9, 0, "1000"),
        (-0.0, None, "0"),
        (3e20, None, f"3{TIMES_TEN}²⁰"),
        (np.float32(0.1), np.nan, "0.1"),
        (np.int64(7), None, "7"),
        (np.inf, 1, "inf"),
    ],
)
def test_numbers_are_written_as_by_hand(value, error, text):
    assert written(value, error) == text


def test_any_number_reads_back_to_within_its_last_digit():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        value = rng.normal() * 10 ** (rng.uniform(-6, 6) * rng.choice([1, 5]))
        error = abs(value) * 10 ** rng.uniform(-8, 3)
        digits = int(rng.integers(1, 8))
        assert read(written(value, digits=digits)) == [float(f"{value:.{digits}g}")]
        text = written(value, error)
        middle, bar = read(text)
        assert bar == float(f"{error:.2g}")
        assert abs(middle - value) <= 0.0501 * bar
        assert "e" not in text
        assert not re.match(r"\(?-[0.]+ ", text)
        assert len({len(each) for each in re.findall(r"\.(\d+)", text)}) <= 1


def test_a_point_has_commas_between_its_coordinates_only():
    assert written_point([0.5, 451_230, -0.0], digits=6) == "(0.5, 451230, 0)"
