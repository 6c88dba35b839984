"""Finding the sources that the solver will use, in the files that it will read."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import bare, is_on, lookup, word, words
from dafoam_bc.foam.io.lists import existing

ROTOR = "MRF"
DRIVES = ("meanVelocityForce", "patchMeanVelocityForce")
_ROTOR_FILE = "constant/MRFProperties"
POROUS = ("explicitPorositySource", "porosityForce")
_ON_TURBULENCE = re.compile(r"(Turb|Nut)Source$|Turbulence(Viscosity)?$")
"""A source's type, such as `atmAmbientTurbSource` or `limitTurbulenceViscosity`."""
_ON_VELOCITY = re.compile(r"(?i)^vector|velocity|porosity|force|disk|momentum|USource$|^MRF$")
"""Likewise. Most of these act on U whatever fields their entry lists."""
_LISTS_OF_FIELDS = ("fields", "fieldNames", "field")
_TABLES_BY_FIELD = ("injectionRateSuSp", "sources", "fieldValues")


@dataclass(frozen=True)
class Source:
    """One entry of such a file.

    Attributes:
        keys: those that lead to it in the `file`; its name is the last.
        entry: as it is written there.
    """

    file: str
    keys: tuple[str, ...]
    entry: Mapping[str, Any]

    @property
    def name(self) -> str:
        return word(self.keys[-1])

    @property
    def kind(self) -> str:
        return ROTOR if self.file == _ROTOR_FILE else word(self.entry.get("type"))

    @property
    def settings(self) -> Mapping[str, Any]:
        """The entry with its `...Coeffs` merged in. A porous zone's `type` is then its model."""
        return _with_coefficients(self.entry)

    @property
    def acts_on_flow(self) -> bool:
        """False if it is seen to act on neither U nor p, as one for k alone."""
        settings = self.settings
        names = [
            name for key in _LISTS_OF_FIELDS if key in settings for name in words(settings[key])
        ]
        for key in _TABLES_BY_FIELD:
            names += list(settings[key]) if isinstance(settings.get(key), Mapping) else []
        if any(lookup(dict.fromkeys(names, True), field) for field in ("U", "p")):
            return True
        if _ON_TURBULENCE.search(self.kind):
            return False
        return not names or bool(_ON_VELOCITY.search(self.kind))


def active_sources(case: Case) -> Iterator[Source]:
    dialect = case.foam.dialect
    groups = dialect.source_files, dialect.constraint_files, (_ROTOR_FILE,)
    firsts = (next((n for n in group if existing(case.folder / n)), None) for group in groups)
    for file in filter(None, dict.fromkeys(firsts)):
        entries = case.dictionary(file)
        is_wrapped = isinstance(entries.get("options"), Mapping)
        wrapper = ("options",) if is_wrapped else ()
        for name, entry in (entries["options"] if is_wrapped else entries).items():
            if not isinstance(entry, Mapping):
                continue
            if is_on(entry.get("active", True)) or not dialect.heeds_active:
                yield Source(file, (*wrapper, name), entry)


def driven_velocities(case: Case) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """Each `Ubar` that a source holds: its file, the keys that lead to it there, and its value."""
    for source in active_sources(case):
        if source.kind in DRIVES and _is_vector(source.settings.get("Ubar")):
            inner = [key for key in (f"{source.kind}Coeffs",) if key in source.entry]
            yield source.file, [*source.keys, *inner, "Ubar"], bare(source.settings["Ubar"])


def _is_vector(entry: Any) -> bool:
    try:
        return bare(entry).shape == (3,)
    except (TypeError, ValueError):  # a function of time
        return False


def _with_coefficients(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """Merge in the sub-dictionary that is named after the entry's type, and so on inwards."""
    key = f"{word(entry.get('type'))}Coeffs"
    if not isinstance(entry.get(key), Mapping):
        return entry
    return _with_coefficients({**entry, key: None, **entry[key]})
