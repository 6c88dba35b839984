"""Numbers as people write them: 1360 ± 210, and not 1.36e+03 ± 2.1e+02."""

from collections.abc import Iterable
from decimal import Context, Decimal
from math import isfinite

_ERROR_DIGITS = 2
_EXACT = 1e-9
"""Of a value. A smaller error is rounding."""
_PLAIN_POWERS = range(-5, 12)
"""Of a number's first digit. Beyond them, zeros are too many to count."""
_GROUPED = 10_000
"""From here on, thousands are parted by commas."""
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def written(value: float, error: float | None = None, *, digits: int = 3) -> str:
    """Write a value down to the second digit of its `error`, and that error after it.

    With no error, it has so many significant `digits`, less any zeros that end its decimals.
    """
    if not isfinite(value):
        return str(float(value))
    if error and isfinite(error) and error >= _EXACT * abs(value):
        bar = _significant(error, _ERROR_DIGITS)
        last_place = Decimal(1).scaleb(bar.adjusted() + 1 - _ERROR_DIGITS)
        numbers = [Decimal(float(value)).quantize(last_place), bar.quantize(last_place)]
    else:
        numbers = [_significant(value, digits).normalize()]

    power = max(map(abs, numbers)).adjusted()
    if power in _PLAIN_POWERS:
        return _plainly(numbers)
    mantissas = _plainly([each.scaleb(-power) for each in numbers])
    scale = f"×10{str(power).translate(_SUPERSCRIPTS)}"
    return f"({mantissas}){scale}" if len(numbers) > 1 else mantissas + scale


def written_point(point: Iterable[float], digits: int = 4) -> str:
    """Such as "(0.5, 1200, 0)". Commas part the coordinates, so they part no thousands."""
    return f"({', '.join(written(x, digits=digits).replace(',', '') for x in point)})"


def _significant(value: float, digits: int) -> Decimal:
    return Context(prec=digits).create_decimal_from_float(float(value))


def _plainly(numbers: list[Decimal]) -> str:
    style = "z,f" if max(map(abs, numbers)) >= _GROUPED else "zf"
    return " ± ".join(format(each, style) for each in numbers)
