import re
import tomllib

import numpy as np
import pytest

from dafoam_bc.config.loading import settings_from
from dafoam_bc.config.quantities import QuantitySettings, fitted_keys
from dafoam_bc.errors import InputError
from dafoam_bc.quantities.parsing import parsed
from dafoam_bc.quantities.units import powers_of, unit_of
from tests.taylor import check_derivative

UNITS = {"drop": "Pa", "flow": "m3/s", "drag": "N", "x": "m", "K": ""}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("{a} - {b} - 1", -2),
        ("{a} / {b} / 2", 1 / 3),
        ("1 + {a} * {b} ^ 2", 19),
        ("-{a}^2 + {b}", -1),
        ("{a}^3^2 * {b}**-1", 512 / 3),
        ("sqrt({a}*8) + abs({a} - {b}) * .5e1", 9),
        ("{a} * -({b} - {a})", -2),
    ],
)
def test_a_formula_follows_the_rules_of_arithmetic_and_has_its_derivative(text, value):
    expression, x = parsed(text).expression, np.array([2.0, 3.0])
    assert expression(x) == pytest.approx([value])
    check_derivative(expression, x, lambda steps: steps @ expression.jacobian(x).T)


def test_a_formula_with_no_value_gives_nan_and_no_warning():
    for text in ("1 / ({a} - 2)", "sqrt(-{a})", "({a}^100)^100"):
        assert np.isnan(parsed(text).expression(np.array([2.0]))).all()


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("{drop} * {flow}", "W"),
        ("{drag} * ({x} - 0.25)", "N m"),
        ("1 - {flow} / {flow}", ""),
        ("{drop} / (0.5 * 1000[kg/m3] * 2[m/s]^2) + {K}", ""),
        ("sqrt({drop} / 1.2[kg m^-3])", "m/s"),
        ("{drop} / {flow}", "kg/(m4 s)"),
        ("{x}^-0.5", "1/m0.5"),
    ],
)
def test_a_formula_has_the_unit_of_its_parts(text, unit):
    assert parsed(text, UNITS).unit == unit == unit_of(powers_of(unit))


def test_terms_in_different_units_are_not_added():
    with pytest.raises(InputError, match="different units: Pa and m3/s"):
        parsed("{drop} + 2 * {flow}", UNITS)


def test_any_text_is_either_read_or_refused():
    rng = np.random.default_rng(0)
    pieces = ["{x}", "{K}", "2", "1e999", "[m]", "[", "{", "sqrt", "²", *"+-*/^()( \n"]
    read = 0
    for _ in range(3000):
        try:
            formula = parsed("".join(rng.choice(pieces, rng.integers(1, 7))), UNITS)
        except InputError:
            continue
        read += len(formula.expression(np.ones(len(formula.names))))
    assert read > 30


def study_with(**formulas):
    tables = [{"name": "rate", "kind": "flow-rate", "measured": 1, "sigma": 1}]
    tables += [{"name": k, "kind": "formula", "formula": v} for k, v in formulas.items()]
    return tomllib.loads("case = 'c'\noutput = 'o'") | {"quantities": tables}


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        ({"a": "{rat}"}, "has {rat}, which is no quantity. Did you mean 'rate'?"),
        ({"a": "{a} + {rate}"}, "refers to itself: {a} -> {a}"),
        ({"a": "{b}", "b": "{c}", "c": "{a}"}, "{a} -> {b} -> {c} -> {a}"),
        ({"a": "rate / 2"}, "has 'rate' at character 1, where it needs"),
        ({"a": "__import__('os').getcwd()"}, "has '__import__' at character 1"),
        ({"a": "({rate} + 1"}, "ends where it needs ')'"),
        ({"a": "2 {rate}"}, "at character 3, where it needs one of + - * / ^"),
        ({"a": "2 ^ {rate}"}, "a power that is not a plain number"),
        ({"a": "{rate} / 2[mm2]"}, "the unit [mm2] is unknown"),
        ({"a": "3"}, "names no quantity"),
        ({"a": "(" * 900 + "{rate}" + ")" * 900}, "nested more than 30 deep"),
        ({"a": "-" * 1900 + "{rate}"}, "nested more than 30 deep"),
        ({"a": "{rate}+" * 100_000}, "700,000 characters"),
        ({"f0": "{rate}"} | {f"f{n + 1}": f"{{f{n}}}" for n in range(150)}, "10 levels"),
    ],
)
def test_a_bad_formula_is_refused_as_the_study_is_read(formulas, words, tmp_path):
    with pytest.raises(InputError, match=f"s.toml: .*{re.escape(words)}"):
        settings_from(study_with(**formulas), tmp_path, "s.toml")


def test_a_fit_depends_on_what_its_formulas_are_made_of_and_on_no_other_quantity():
    def keys(patch="a", other="b", **more):
        tables = [
            {"name": "top", "kind": "formula", "formula": "{mid}", "measured": 1, "sigma": 1},
            {"name": "mid", "kind": "formula", "formula": "2 * {rate}"},
            {"name": "rate", "kind": "flow-rate", "patch": patch, **more},
            {"name": "other", "kind": "flow-rate", "patch": other},
        ]
        return fitted_keys([QuantitySettings(**each) for each in tables])

    assert keys() == keys(other="c") == keys(guessed=True) != keys(patch="c")
