"""Reading the text of a formula. It is parsed by this grammar, and never run as code.

sum     = product, {("+" | "-"), product}
product = signed, {("*" | "/"), signed}
signed  = ("+" | "-"), signed | atom, ["^", signed]
atom    = number, ["[", unit, "]"] | "{", name, "}" | ["abs" | "sqrt"], "(", sum, ")"
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dafoam_bc.errors import InputError, printable
from dafoam_bc.observations.expressions import Expression
from dafoam_bc.quantities.units import powers_of, unit_of

_LONGEST = 2000
"""In characters. That is room for the sum of some eighty names."""
_DEEPEST = 30
"""Of brackets, signs and powers within each other."""
_HIGHEST_POWER = 100
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"\{{[^{{}}]*\}}|\[[^\]]*\]|{_NUMBER.pattern}|\w+|\*\*|\S")
_ATOM = "a number, a bracket, abs(), sqrt() or a quantity's name in braces, such as {drag}"


class Formula(NamedTuple):
    """The `expression`'s inputs are the quantities of these `names`, in turn."""

    expression: Expression
    names: list[str]
    unit: str


class _Term(NamedTuple):
    """A part of a formula, and the `powers` (3,) of its unit. It `is_fixed` if it has no name."""

    expression: Expression
    powers: np.ndarray
    is_fixed: bool

    @property
    def is_plain_number(self) -> bool:
        return self.is_fixed and not self.powers.any()


def parsed(text: str, units: Mapping[str, str] | None = None) -> Formula:
    """Read a formula. Its units are checked only if `units` has those of its quantities."""
    if len(text) > _LONGEST:
        raise InputError(
            f"its formula has {len(text):,} characters, and the limit is {_LONGEST:,}. "
            "Split it into several."
        )
    return _Parser(text, units).formula()


class _Parser:
    def __init__(self, text: str, units: Mapping[str, str] | None) -> None:
        self._tokens = list(_TOKEN.finditer(text))[::-1]
        self._units = units
        self._names: list[str] = []
        self._depth = 0

    def formula(self) -> Formula:
        term = self._sum()
        if self._tokens:
            raise self._expected("one of + - * / ^")
        if term.is_fixed:
            raise InputError("its formula names no quantity. Put a name in braces, as in {drag}.")
        return Formula(term.expression, self._names, unit_of(term.powers))

    def _take(self, pattern: str) -> str:
        """Remove and return the next token if it matches, or else give an empty text."""
        is_next = self._tokens and re.fullmatch(pattern, self._tokens[-1][0], re.S)
        return self._tokens.pop()[0] if is_next else ""

    def _expected(self, what: str) -> InputError:
        if not self._tokens:
            return InputError(f"its formula ends where it needs {what}.")
        token = self._tokens[-1]
        return InputError(
            f"its formula has '{printable(token[0][:40])}' at character {token.start() + 1}, "
            f"where it needs {what}."
        )

    def _sum(self) -> _Term:
        left = self._product()
        while sign := self._take("[-+]"):
            right = self._product()
            a, b = left.expression, right.expression
            is_fixed = left.is_fixed and right.is_fixed
            left = _Term(a + b if sign == "+" else a - b, self._common(left, right), is_fixed)
        return left

    def _common(self, left: _Term, right: _Term) -> np.ndarray:
        """The unit of a sum. A plain number takes that of the other term."""
        if left.is_plain_number:
            return right.powers
        if self._units and not (right.is_plain_number or np.allclose(left.powers, right.powers)):
            first, second = (unit_of(each.powers) or "no unit" for each in (left, right))
            raise InputError(
                f"its formula adds or subtracts terms in different units: {first} and {second}. "
                "Correct it, or give a factor its unit, as in 1000[kg/m3]."
            )
        return left.powers

    def _product(self) -> _Term:
        left = self._signed()
        while sign := self._take("[*/]"):
            right = self._signed()
            is_fixed = left.is_fixed and right.is_fixed
            if sign == "*":
                left = _Term(
                    left.expression * right.expression, left.powers + right.powers, is_fixed
                )
            else:
                left = _Term(
                    left.expression / right.expression, left.powers - right.powers, is_fixed
                )
        return left

    def _signed(self) -> _Term:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise InputError(
                f"its formula is nested more than {_DEEPEST} deep. Split it into several."
            )
        if sign := self._take("[-+]"):
            term = self._signed()
            term = term._replace(expression=Expression.number(float(f"{sign}1")) * term.expression)
        else:
            term = self._atom()
            if self._take(r"\^|\*\*"):
                term = _raised(term, _power(self._signed()))
        self._depth -= 1
        return term

    def _atom(self) -> _Term:
        if number := self._take(_NUMBER.pattern):
            unit = self._take(r"\[.*\]")[1:-1]
            return _Term(Expression.number(float(number)), powers_of(printable(unit)), True)
        if braced := self._take(r"\{.*\}"):
            name = braced[1:-1]
            if name not in self._names:
                self._names.append(name)
            powers = powers_of(self._units[name] if self._units else "")
            return _Term(Expression.inputs(self._names.index(name)), powers, False)
        function = self._take("abs|sqrt")
        if not self._take(r"\("):
            raise self._expected("'('" if function else _ATOM)
        term = self._sum()
        if not self._take(r"\)"):
            raise self._expected("')'")
        if function == "abs":
            return term._replace(expression=abs(term.expression))
        return _raised(term, 0.5) if function else term


def _power(term: _Term) -> float:
    power = term.expression(np.empty(0))[0] if term.is_plain_number else np.nan
    if not abs(power) <= _HIGHEST_POWER:
        raise InputError(
            f"its formula has a power that is not a plain number from -{_HIGHEST_POWER} to "
            f"{_HIGHEST_POWER}. Correct it."
        )
    return float(power)


def _raised(term: _Term, power: float) -> _Term:
    return _Term(term.expression**power, term.powers * power, term.is_fixed)
