"""Copying what is needed of a user's case, which is itself only ever read."""

import hashlib
import math
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from dafoam_bc.errors import InputError
from dafoam_bc.files import digest
from dafoam_bc.foam.case.physics import check_application
from dafoam_bc.foam.io.dictionaries import (
    MAX_DICTIONARY_BYTES,
    header,
    split_functions,
    without_comments,
)
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.io.includes import inline_includes
from dafoam_bc.foam.io.lists import ListReader, existing, read_bytes, without_header

TURBULENCE_FIELDS = ("nuTilda", "k", "omega", "epsilon")
_FIELDS = ("U", "p", "phi", "nut", *TURBULENCE_FIELDS)
_KEPT_ASIDE = ("0_org", "0-orig", "0_orig", "0.orig", "0.org")
_HAND_WRITTEN_BYTES = 2**20
_REFINEMENT = "cellLevel"
"""The file by which a mesh from snappyHexMesh is known."""
_FILE_ENTRY = re.compile(rb'file(?:Name)?\s+"(?:(?:\$\{?FOAM_CASE\}?|<case>)/)?([\w./ +-]+)"')
_SOURCE_FILES = re.compile(r"fv(Options|Models|Constraints)(\.gz)?")
_READ_FIELDS = re.compile(rb"readFields\s*\(.*|\{[^{}]*\breadFields\b[^{}]*\}")
"""That function object, as `#includeFunc` calls it or written out."""
_MESHING_FOLDERS = ("polyMesh", "extendedFeatureEdgeMesh")
_SOLVER_FILES = re.compile(r"controlDict|fv[A-Z]\w+|\w+Properties|momentumTransport|blockMeshDict")


def times(case: Path) -> list[Path]:
    """Time folders, earliest first."""
    found = [p for p in case.iterdir() if p.is_dir() and re.fullmatch(r"[-+\d.eE]+", p.name)]
    return sorted((p for p in found if math.isfinite(time_of(p))), key=time_of)


def time_of(folder: Path) -> float:
    """The time that a folder is named for; minus infinity for one such as `0.orig`."""
    try:
        return float(folder.name)
    except ValueError:
        return -math.inf


def latest_results(case: Path) -> Path | None:
    """The last time folder with a velocity in it, or else the initial fields kept aside."""
    folders = [*(case / name for name in _KEPT_ASIDE), *times(case)]
    with_flow = (f for f in reversed(folders) if existing(f / "U") or existing(f / "U.orig"))
    return next(with_flow, None)


def processors(case: Path) -> list[Path]:
    """The `processor*` folders, if they hold later results than the case itself, or its mesh."""
    parts = sorted(p for p in case.glob("processor*") if p.is_dir())
    if not parts:
        return []
    split = latest_results(parts[0])
    joined = latest_results(case)
    if split and (not joined or time_of(split) > time_of(joined)):
        return parts
    if not (own_mesh := mesh_files(case)):
        return parts if mesh_files(parts[0]) else []
    # Until a case that snappyHexMesh made in parallel is solved, only its background mesh is whole.
    is_unsolved = joined is None or time_of(joined) <= 0
    may_be_background = is_unsolved and _REFINEMENT not in own_mesh
    return parts if may_be_background and is_meshed_in_parallel(case, parts[0]) else []


def is_meshed_in_parallel(case: Path, part: Path) -> bool:
    """Whether the mesh in `part`, a `processor*` folder, is no share of the case's whole one."""
    split = mesh_files(part)
    whole = mesh_files(case)
    is_refined_since = _REFINEMENT in split and _REFINEMENT not in whole
    return bool(split) and (not whole or "pointProcAddressing" not in split or is_refined_since)


def mesh_files(case: Path) -> dict[str, Path]:
    """Each file of the mesh, from the latest time that has it: snappyHexMesh writes there."""
    results = latest_results(case)
    last = max(time_of(results), 0) if results else math.inf
    last = last or math.inf  # an unsolved case takes its newest mesh
    files: dict[str, Path] = {}
    for folder in [case / "constant", *(t for t in times(case) if time_of(t) <= last)]:
        for path in _files(folder / "polyMesh"):
            files[str(path.relative_to(folder / "polyMesh")).removesuffix(".gz")] = path
    return files


def input_files(case: Path) -> dict[str, Path]:
    """List the case's settings, mesh and latest fields, by their names in a copy."""
    if not (case / "system").is_dir() or not (case / "constant").is_dir():
        what = "it has no system/ and constant/" if case.is_dir() else "no such folder"
        raise InputError(f"{case} is not an OpenFOAM case: {what}. Correct the path.")
    files = {}
    for path in [*_files(case / "system"), *_files(case / "constant")]:
        name = path.relative_to(case)
        if name.parts[1] not in _MESHING_FOLDERS:
            files[str(name)] = path
    parts = processors(case)
    are_fields_split = bool(parts and latest_results(parts[0]))
    for part in [case, *parts]:
        prefix = part.relative_to(case)
        for key, path in mesh_files(part).items():
            suffix = ".gz" if path.suffix == ".gz" else ""
            files[str(prefix / "constant/polyMesh" / key) + suffix] = path
        results = latest_results(part)
        if results and (part != case or not are_fields_split):
            for path in _files(results):
                name = path.relative_to(results)
                if name.suffix == ".orig" and not existing(path.with_suffix("")):
                    name = name.with_suffix("")  # as openfoam.org reads it
                files[str(prefix / _name_in_copy(results) / name)] = path
    if not are_fields_split and not latest_results(case):
        check_application(case)
        raise InputError(f"{case} has no time folder with a U in it. Add the fields in 0/.")
    return files


def copied_files(case: Path) -> dict[str, Path]:
    """Those, the `named_files` and the `supplied_fields`, which cost some reading to find."""
    files = input_files(case) | {name: case / name for name in named_files(case)}
    parts = processors(case)
    holders = parts if parts and latest_results(parts[0]) else [case]
    results = latest_results(holders[0])
    for field in supplied_fields(case):
        for part in holders if _latest_file(holders[0], field) else [case]:
            if results and (path := _latest_file(part, field)):
                files[str(part.relative_to(case) / _name_in_copy(results) / path.name)] = path
    return files


def supplied_fields(case: Path) -> list[str]:
    """The fields on disk that a source or a condition may get from a function object.

    Those are the ones that both name; and, if there are sources, all that `readFields` loads.
    """
    functions = b""
    if existing(path := case / "system/controlDict"):
        text = inline_includes(read_bytes(path, MAX_DICTIONARY_BYTES), path, case)
        functions = split_functions(without_comments(text))[1]
    if existing(path := case / "system/functions") and path.is_file():
        functions += without_comments(inline_includes(read_bytes(path), path, case))
    parts = [case, *processors(case)[:1]]
    stored = {path.name.removesuffix(".gz") for part in parts for path in _field_files(part)}
    names = (_words(functions) & stored) - set(_FIELDS)
    if not names:
        return []
    sources = [standalone_text(f"system/{p.name}", p, case) or b"" for p in _source_files(case)]
    wanted = _words(b" ".join(sources))
    if sources:
        wanted |= _words(b" ".join(_READ_FIELDS.findall(functions)))
    if results := latest_results(parts[-1]) or latest_results(case):
        for path in filter(existing, (results / "U", results / "p")):
            wanted |= _words(Field.read(path).text)
    return sorted(names & wanted)


def _words(text: bytes) -> set[str]:
    return {each.decode() for each in re.findall(rb"[A-Za-z_]\w*", text)}


def _source_files(case: Path) -> list[Path]:
    return [
        path
        for path in (*case.glob("constant/fv*"), *case.glob("system/fv*"))
        if _SOURCE_FILES.fullmatch(path.name)
    ]


def _field_files(case: Path) -> list[Path]:
    """The files of all the time folders, earliest first."""
    folders = [*(case / name for name in _KEPT_ASIDE), *times(case)]
    return [path for folder in folders for path in folder.glob("*") if path.is_file()]


def _latest_file(case: Path, field: str) -> Path | None:
    """The solver does not write a field that it only reads, so that may lie in an early time."""
    found = (each for each in _field_files(case)[::-1] if each.name.removesuffix(".gz") == field)
    return next(found, None)


def _name_in_copy(results: Path) -> str:
    return results.name if math.isfinite(time_of(results)) else "0"


def named_files(case: Path) -> list[str]:
    """The files beside `constant` and `system` that a condition or source reads: a fan's curve."""
    parts = processors(case)
    results = (latest_results(parts[0]) if parts else None) or latest_results(case)
    readers = [*case.glob("constant/fv[A-Z]*"), *case.glob("system/fv[A-Z]*")]
    readers += [results / name for name in _FIELDS if name != "phi"] if results else []
    names = []
    for path in filter(existing, readers):
        text = read_bytes(path)
        for name in _FILE_ENTRY.findall(text, max(text.find(b"boundaryField"), 0)):
            names.append(Path(os.path.normpath(os.fsdecode(name))))
    beside = (n for n in names if n.parts and n.parts[0] not in ("/", "..", "constant", "system"))
    return sorted({str(name) for name in beside if (case / name).is_file()})


def _files(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()) if folder.is_dir() else []:
        if path.name.startswith(".") or path.name == "polyMesh":
            continue
        if path.is_file():
            yield path
        elif not (path.is_symlink() and folder.resolve().is_relative_to(path.resolve())):
            yield from _files(path)


def standalone_text(name: str, path: Path, case: Path) -> bytes | None:
    """A solver dictionary with its includes written out; None for any other file."""
    parts = Path(name.removesuffix(".gz")).parts
    if len(parts) != 2 or not _SOLVER_FILES.fullmatch(parts[1]):
        return None
    data = read_bytes(path, MAX_DICTIONARY_BYTES)
    body = inline_includes(without_header(data), path, case)
    kind = ListReader.open(path, data).header.get("class", "dictionary")
    return header(kind, parts[1]) + body.replace(b"\r\n", b"\n").lstrip(b"\n")


def fingerprint(case: Path) -> dict[str, str]:
    """A hash of each file that the solver's result depends on."""
    hashes = {}
    for name, path in input_files(case).items():
        parts = Path(name.removesuffix(".gz")).parts
        if (text := standalone_text(name, path, case)) is not None:
            hashes[name] = hashlib.sha256(text).hexdigest()
        elif "constant" in parts or (parts[0] != "system" and parts[-1] in _FIELDS):
            hashes[name] = digest(path)
    return hashes


def copy_case(case: Path, target: Path) -> None:
    """Copy contents only, so that a read-only case gives a copy that can be written."""
    for name, path in copied_files(case).items():
        plain = target / name.removesuffix(".gz")
        plain.parent.mkdir(parents=True, exist_ok=True)
        is_field = len(Path(name).parts) == 2 and math.isfinite(time_of(plain.parent))
        if (text := standalone_text(name, path, case)) is not None:
            plain.write_bytes(text)
        elif is_field and (plain.name in _FIELDS or _has_includes(path)):
            field = Field.read(path)
            text = inline_includes(field.text, path, case).replace(b"\r\n", b"\n")
            field.with_text(text).write(plain)
        else:
            try:
                shutil.copyfile(path, target / name)
            except PermissionError:
                raise InputError(f"{path} cannot be read. Change its permissions.") from None


def _has_includes(path: Path) -> bool:
    """Whether a file is a field that includes others. Only small, hand-written ones do."""
    if path.stat().st_size > _HAND_WRITTEN_BYTES:
        return False
    text = without_comments(read_bytes(path))
    return b"#include" in text and b"internalField" in text and b"FoamFile" in text
