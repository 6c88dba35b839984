"""Quantities that are formulas of others: their order, their operators and their values."""

from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from dafoam_bc.errors import Faults, InputError, nearest, printable
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.quantities.parsing import parsed
from dafoam_bc.quantities.quantity import Quantity, QuantitySpec, blamed, build_quantity

_DEEPEST = 10
"""Of formulas that refer to formulas."""
_MOST_READINGS = 500
"""In a formula with those that it refers to written out. Each is made for every sample."""


def references(wanted: Sequence[QuantitySpec]) -> dict[str, list[str]]:
    """For each quantity, the names that it refers to. Those come before it."""
    graph: dict[str, list[str]] = {each.name: [] for each in wanted}
    faults = Faults()
    for each in wanted:
        if each.formula is not None:
            with faults.gather(), blamed(each.name):
                graph[each.name] = parsed(each.formula).names
                _check_known(graph[each.name], graph.keys() - {each.name}, each.name)
    faults.raise_any()
    try:
        graph = {name: graph[name] for name in TopologicalSorter(graph).static_order()}
    except CycleError as error:
        circle = error.args[1][::-1]
        with blamed(circle[0]):
            path = " -> ".join(f"{{{printable(name)}}}" for name in circle)
            raise InputError(f"its formula refers to itself: {path}. Break the circle.") from None
    _check_sizes(graph)
    return graph


def _check_known(names: list[str], others: Collection[str], own: str) -> None:
    for name in names:
        if name not in others and name != own:
            cure = nearest(name, sorted(others)) if others else "Add it under [[quantities]]."
            raise InputError(f"its formula has {{{printable(name)}}}, which is no quantity. {cure}")


def _check_sizes(graph: Mapping[str, list[str]]) -> None:
    depths: dict[str, int] = {}
    readings: dict[str, int] = {}
    for name, parts in graph.items():
        depths[name] = max((depths[each] + 1 for each in parts), default=0)
        readings[name] = sum(readings[each] for each in parts) or 1
        if depths[name] > _DEEPEST or readings[name] > _MOST_READINGS:
            with blamed(name):
                raise InputError(
                    f"its formula goes through more than {_DEEPEST} levels of formulas, or names "
                    f"over {_MOST_READINGS} quantities with those written out. Simplify it."
                )


def build_quantities(
    wanted: Sequence[QuantitySpec], prober: Prober, density: float | None, faults: Faults
) -> list[Quantity]:
    """Build those that can be built, in the study's order. `faults` gathers why any cannot."""
    by_name = {each.name: each for each in wanted}
    built: dict[str, Quantity] = {}
    for name, parts in references(wanted).items():
        with faults.gather():
            if not parts:
                built[name] = build_quantity(by_name[name], prober, density)
            elif built.keys() >= set(parts):
                with blamed(name):
                    built[name] = _formula(by_name[name], [built[each] for each in parts], prober)
    return [built[name] for name in by_name if name in built]


def _formula(wanted: QuantitySpec, parts: list[Quantity], prober: Prober) -> Quantity:
    formula = parsed(wanted.formula or "", {each.wanted.name: each.unit for each in parts})
    inputs = Operator.joined([each.operator for each in parts])
    operator = Operator.of_expression(formula.expression, inputs)
    if np.isnan(operator(prober.case.flow)[0]):
        raise InputError(
            "its formula has no value in the case's own flow. Does it divide by zero, take the "
            "root of a negative number, or overflow?"
        )
    return Quantity(wanted, operator, formula.unit, parts[0].point, parts=tuple(parts))


def with_formulas(
    quantities: Sequence[Quantity], values: np.ndarray, kept: Collection[int] = ()
) -> np.ndarray:
    """Work out each formula anew from the other `values` (samples, quantities).

    The columns with the numbers in `kept` stay as they are.
    """
    values = np.array(values, float)
    numbers = {each.wanted.name: number for number, each in enumerate(quantities)}
    for name, parts in references([each.wanted for each in quantities]).items():
        if parts and (number := numbers[name]) not in kept:
            inputs = values[:, [numbers[each] for each in parts]]
            values[:, number] = [quantities[number].expression(row)[0] for row in inputs]
    return values
