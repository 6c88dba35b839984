"""Field files: their values as arrays, and all else kept as the text it was."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dafoam_bc.errors import InputError
from dafoam_bc.foam.io.dictionaries import header, lookup, parse, render, word
from dafoam_bc.foam.io.lists import COMMENT, ListReader
from dafoam_bc.mesh.polymesh import COUPLED, DROPPED, Patch

_CONSTRAINT_TYPES = (
    *COUPLED,
    *DROPPED,
    "symmetry",
    "symmetryPlane",
    "processor",
    "processorCyclic",
    "nonConformalCyclic",
    "nonConformalError",
    "nonConformalProcessorCyclic",
    "internal",
)
_PLAIN_TYPES = {"value": "fixedValue", "inletValue": "inletOutlet"}
_WIDTHS = {"scalar": 1, "vector": 3, "symmTensor": 6, "tensor": 9}
_LIST = re.compile(COMMENT + rb"|List<(scalar|vector|symmTensor|tensor)>(\s*0\s*(?=;))?", re.S)
_PLACEHOLDER = re.compile(rb"\blistNumber(\d+)\b")
_INTERNAL = re.compile(rb"\binternalField\s[^;]*;")


DIMENSIONLESS = "[0 0 0 0 0 0 0]"
VELOCITY = "[0 1 -1 0 0 0 0]"
VISCOSITY = "[0 2 -1 0 0 0 0]"
STRESS = "[0 2 -2 0 0 0 0]"


class CellField(NamedTuple):
    """A field to be written: its OpenFOAM `dimensions`, and its values, (cells, ...).

    A symmetric tensor has six components: xx, xy, xz, yy, yz, zz.
    """

    dimensions: str
    values: np.ndarray


@dataclass(frozen=True)
class Field:
    """A field file. In `text`, `listNumber3` stands for `lists[3]`."""

    path: Path
    kind: str
    text: bytes
    lists: tuple[np.ndarray, ...]

    @classmethod
    def read(cls, path: Path) -> "Field":
        reader = ListReader.open(path)
        return cls(path, reader.header.get("class", "volScalarField"), *_cut_lists(reader, ()))

    def with_text(self, text: bytes) -> "Field":
        """The same field with other text, which may bring ASCII lists of its own."""
        return Field(
            self.path, self.kind, *_cut_lists(ListReader(self.path, text, {}, 0), self.lists)
        )

    @classmethod
    def build(
        cls, name: str, dimensions: str, values: np.ndarray, patches: Mapping[str, dict[str, Any]]
    ) -> "Field":
        """Make a volume field from cell values. Arrays in the patches' entries become lists."""
        lists = [values]
        entries = {
            "dimensions": dimensions,
            "internalField": "nonuniform listNumber0",
            "boundaryField": _with_placeholders(patches, lists),
        }
        return cls(Path(name), _class_of(values), render(entries).encode(), tuple(lists))

    @classmethod
    def build_internal(cls, name: str, dimensions: str, values: np.ndarray) -> "Field":
        """Make a field that has no boundary."""
        text = render({"dimensions": dimensions, "value": "nonuniform listNumber0"})
        return cls(Path(name), f"{_class_of(values)}::Internal", text.encode(), (values,))

    @property
    def entries(self) -> Mapping[str, Any]:
        """The file as a dictionary, with placeholders for its lists."""
        try:
            return _parsed(self.text)
        except InputError as error:
            raise InputError(f"{self.path}{error}") from None

    def condition(self, patch: Patch) -> Mapping[str, Any]:
        """A patch's entry in `boundaryField`, found by name, group or pattern; else empty."""
        entry = lookup(self.entries.get("boundaryField", {}), patch.name, patch.groups)
        return entry if isinstance(entry, Mapping) else {}

    def type_on(self, patch: Patch) -> str:
        """The type of a patch's condition. Where there is none, that of the patch may imply it."""
        implied = patch.kind if is_constraint_type(patch) else ""
        return word(self.condition(patch).get("type", implied))

    def internal(self, size: int) -> np.ndarray:
        """The values in the cells, which must number `size`."""
        if "internalField" not in self.entries:
            raise InputError(f"{self.path} has no internalField. Restore the file.")
        return self.numbers(self.entries["internalField"], size, "internalField")

    def on(self, patch: Patch) -> np.ndarray | None:
        """The values that the file gives for a patch's faces, if it gives any."""
        entry = self.condition(patch)
        value = entry.get("value", entry.get("freestreamValue"))
        if value is None or patch.size == 0 or patch.kind == "empty":
            return None
        return self.numbers(value, patch.size, f"patch {patch.name}")

    def list_number(self, patch: str | None) -> int | None:
        """Which of the lists holds a patch's values or, for None, the internal ones."""
        if patch is None:
            return _list_number(self.entries["internalField"])
        return _list_number(self.entries["boundaryField"][patch].get("value"))

    def with_values(self, values: Mapping[int, np.ndarray]) -> "Field":
        """The same field, with the lists of these numbers replaced."""
        return replace(self, lists=tuple(values.get(i, old) for i, old in enumerate(self.lists)))

    def with_condition(
        self, patch: str, changes: Mapping[str, Any], keeps_others: bool = True
    ) -> "Field":
        """Change a patch's entry, in a file that is laid out as the solver's are.

        Args:
            changes: by key, a text, an array for the faces, a dictionary of those, or None to
                remove it. Any `...Coeffs` of such a key goes with it.
            keeps_others: whether the keys that are not among those stay.
        """
        lists = list(self.lists)
        added = {key: value for key, value in changes.items() if value is not None}
        lines = render(_with_placeholders(added, lists), 8 * " ").rstrip().encode()

        def changed(match: re.Match[bytes]) -> bytes:
            entries = re.split(rb"(?=\n {8}\w)", match[2])
            keys = (b"".join(each.split()[:1]).decode("latin-1") for each in entries)
            pairs = zip(keys, entries, strict=True)
            kept = [entry for key, entry in pairs if key.removesuffix("Coeffs") not in changes]
            return b"".join([match[1], *(kept if keeps_others else ()), b"\n", lines])

        entry = rb"(\n    %s\n    \{)(.*?)(?=\n    \})" % re.escape(patch.encode())
        text, count = re.subn(entry, changed, self.text, flags=re.S)
        if count != 1:
            raise InputError(f"{self.path}: the entry of the patch {patch} cannot be found.")
        return replace(self, text=text, lists=tuple(lists))

    def with_patch_values(self, patch: str, key: str, values: np.ndarray) -> "Field":
        """Give a patch other values under `key`.

        For the keys "value" and "inletValue" it becomes a plain `fixedValue` or `inletOutlet`, as
        a condition that derives from those would work its values out again.
        """
        if key == "normalVelocity":
            inner = {"type": "fixedValue", "value": values}
            return self.with_condition(patch, {key: inner, "value": values})
        plain = {"type": _PLAIN_TYPES[key]} if key in _PLAIN_TYPES else {}
        return self.with_condition(patch, plain | {key: values}, keeps_others=key != "value")

    def with_internal_list(self, size: int) -> "Field":
        """The same field, with its internal values as a list even if they are all alike."""
        if self.list_number(None) is not None:
            return self
        text = _INTERNAL.sub(b"internalField nonuniform listNumber%d;" % len(self.lists), self.text)
        return replace(self, text=text, lists=(*self.lists, self.internal(size)))

    def write(self, path: Path) -> None:
        """Write in binary, which is exact and the fastest for the solver to read."""
        with path.open("wb") as stream:
            stream.write(header(self.kind, path.name, binary=True))
            for index, piece in enumerate(_PLACEHOLDER.split(self.text)):
                stream.write(_binary_list(self.lists[int(piece)]) if index % 2 else piece)

    def numbers(self, entry: Any, size: int, where: str) -> np.ndarray:
        """An entry, uniform or a list, as `size` values."""
        number = _list_number(entry)
        try:
            values = np.asarray(entry if number is None else self.lists[number], float)
        except (TypeError, ValueError):
            raise InputError(f"{self.path}: {where} holds no numbers. Mend the file.") from None
        if number is None:
            return np.tile(values, (size, 1)) if values.ndim else np.full(size, values)
        if len(values) != size:
            raise InputError(
                f"{self.path}: {where} has {len(values)} values where the mesh needs {size}. "
                "The field belongs to another mesh: solve the case again, or use mapFields."
            )
        return values


def _with_placeholders(entries: Mapping[str, Any], lists: list[np.ndarray]) -> dict[str, Any]:
    """The entries, with each array in them moved to the end of `lists`."""
    changed = dict(entries)
    for key, value in entries.items():
        if isinstance(value, Mapping):
            changed[key] = _with_placeholders(value, lists)
        elif isinstance(value, np.ndarray):
            changed[key] = f"nonuniform listNumber{len(lists)}"
            lists.append(value)
    return changed


def _cut_lists(
    reader: ListReader, earlier: tuple[np.ndarray, ...]
) -> tuple[bytes, tuple[np.ndarray, ...]]:
    """Take the lists out of a file's text. Returns the text, and `earlier` with them appended."""
    pieces = []
    lists = list(earlier)
    while match := _LIST.search(reader.data, reader.position):
        pieces.append(reader.data[reader.position : match.start()])
        reader.position = match.end()
        if match[1] is None or match[2]:  # a comment, or a list with nothing to read
            pieces.append(match[0] if match[1] else b"")
            continue
        pieces.append(b" listNumber%d " % len(lists))
        lists.append(reader.numbers("scalar", _WIDTHS[match[1].decode()]))
    text = b"".join([*pieces, reader.data[reader.position :]])
    return text.removeprefix(b"\xef\xbb\xbf"), tuple(lists)


@lru_cache(maxsize=64)
def _parsed(text: bytes) -> Mapping[str, Any]:
    # foamlib takes `nonuniform` to promise a list, and `dimensions` a full set of numbers.
    text = re.sub(rb"\bnonuniform\s+(?=listNumber)", b"", text)
    text = re.sub(rb"\bnonuniform\s+(List<\w+>)?\s*0\s*(\(\s*\))?\s*;", b"none;", text)
    entries = parse(re.sub(rb"\bdimensions\s*\[[^\]]*\]\s*;", b"", text), "")
    return entries if isinstance(entries, Mapping) else {}


def _list_number(entry: Any) -> int | None:
    match = _PLACEHOLDER.fullmatch(entry.encode()) if isinstance(entry, str) else None
    return int(match[1]) if match else None


def _type_of(values: np.ndarray) -> str:
    width = values.shape[1] if values.ndim == 2 else 1
    return next(name for name, each in _WIDTHS.items() if each == width)


def _class_of(values: np.ndarray) -> str:
    name = _type_of(values)
    return f"vol{name[0].upper()}{name[1:]}Field"


def _binary_list(values: np.ndarray) -> bytes:
    opening = f"List<{_type_of(values)}>\n{len(values)}\n".encode()
    return opening + (b"(" + values.astype("<f8").tobytes() + b")" if len(values) else b"")


def is_constraint_type(patch: Patch) -> bool:
    """Whether OpenFOAM requires every field to have this patch's own type as its condition."""
    return patch.kind in _CONSTRAINT_TYPES


def plain_conditions(
    patches: Iterable[Patch], condition: str = "zeroGradient"
) -> dict[str, dict[str, Any]]:
    """A `boundaryField` with `condition` on each patch whose own type allows it."""
    return {p.name: {"type": p.kind if is_constraint_type(p) else condition} for p in patches}
