"""Units that a file gives in its comments, and not in its headings."""

import re
from collections.abc import Iterator

from dafoam_bc.observations.kinds import PRESSURES, VELOCITY
from dafoam_bc.reading.tables import units

_CLAUSE_START = r"(?:^[\W\d]*|[;,:)\]]\s*|\b(?:and|all)\s+)"
_UNIT = re.compile(
    r"[\[(]\s*(?:in\s+)?([^\[\]()]+?)\s*[\])]"  # in brackets
    r"|(?=\bin\s+(?:units of\s+)?([^\s,;]+))"  # or after "in"
    r"|[,:]\s*([^\s,]+)\s*$"  # or last
)
_OF_ANOTHER = re.compile(r"(?i)normali|divided|scaled|dimension|ratio|[/=]|\s\d")
"""After these, a unit is that of a reference or of a station."""
_ALL_OF_A_KIND = {
    units.COORDINATES: "(?:coordinates|positions|lengths|distances)",
    VELOCITY: "(?:velocities|speeds)",
    PRESSURES: "pressures",
}


def declared_units(legend: str, names: list[str], quantity: str) -> list[str]:
    """The distinct units that lines such as `X: from the inlet [mm]` give a column.

    Args:
        names: what the legend might call the column.
        quantity: our name for what it holds. Units of anything else are passed over.
    """
    subjects = ["|".join(map(re.escape, names))]
    subjects += [words for kinds, words in _ALL_OF_A_KIND.items() if quantity in kinds]
    for subject in subjects:
        found = [unit for unit in _units_after(subject, legend) if _suits(unit, quantity)]
        if found:
            return _distinct(found)
    listed = " ".join(re.findall(r"(?im)^\W*units?\s*[:=](.*)", legend))
    words = [each.rstrip(".") for each in re.split(r"[\s,;]+", listed)]
    return _distinct([each for each in words if each != "in" and _suits(each, quantity)])


def _units_after(subject: str, legend: str) -> Iterator[str]:
    """The first unit in each clause that begins with the subject, and gives it no value."""
    clause = rf"(?im){_CLAUSE_START}(?:{subject})(?![\w'/+*])(?=(?:\s*=(?!\s*[-+.\d]))?([^;\n]*))"
    for rest in re.findall(clause, legend):
        for mention in _UNIT.finditer(rest):
            if _OF_ANOTHER.search(rest[: mention.start()]):
                break
            unit = (mention[1] or mention[2] or mention[3]).rstrip(".")
            if units.is_unit(unit):
                yield unit
                break


def _suits(unit: str, quantity: str) -> bool:
    return units.measures(quantity, unit) or units.is_pixels(unit)


def _distinct(found: list[str]) -> list[str]:
    return list({units.unit_key(unit): unit for unit in found}.values())
