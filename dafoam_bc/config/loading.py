"""Reading a study's or a campaign's file, with a clear message for each of its faults."""

import logging
import tomllib
from collections.abc import Mapping
from pathlib import Path
from types import UnionType
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from dafoam_bc.config.campaign import CampaignFile
from dafoam_bc.config.settings import Settings, StudyFile
from dafoam_bc.errors import InputError, nearest
from dafoam_bc.reading.formats.text import decoded

MAX_STUDY_BYTES = 2**20
"""Far above any real one. A larger file is most likely the measurements, given by mistake."""
log = logging.getLogger(__name__)


def load_settings(path: Path, needs_measurements: bool = True) -> Settings:
    """Read a study file, or raise an InputError that lists each of its faults."""
    if isinstance(found := load_file(path, needs_measurements), CampaignFile):
        raise InputError(f"{path} is a campaign, and a study is needed here. Give one of its own.")
    return found


def load_file(path: Path, needs_measurements: bool = True) -> Settings | CampaignFile:
    """Likewise, for a file that may be a campaign's."""
    table = table_in(path)
    folder = path.absolute().parent
    if "cases" not in table or "case" in table:
        return settings_from(table, folder, path, needs_measurements)
    return campaign_from(table, folder, path)


def campaign_from(table: Mapping[str, Any], folder: Path, origin: object) -> CampaignFile:
    """As `settings_from`, for a campaign."""
    try:
        return CampaignFile.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        faults = (f"{origin}: {_described(each, CampaignFile)}" for each in error.errors())
        raise InputError(*faults) from None


def table_in(path: Path) -> dict[str, Any]:
    """Read a TOML file as people save them, or raise an InputError."""
    try:
        if path.stat().st_size > MAX_STUDY_BYTES:
            raise InputError(f"{path} is over 1 MB, so it is no study file. Correct the path.")
        text = decoded(path, data := path.read_bytes(), None)
        if b"\0" not in data and "\ufffd" in data.decode(errors="replace"):
            log.warning(f"{path} is not in UTF-8, so names in it may be garbled. Save it as UTF-8.")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Give the path of a study file; "
            "`dafoam-bc init` writes one."
        ) from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in straight quotes, write decimals with "
            "a point, and paths with / rather than \\."
        ) from None


def run_folder_of(path: Path) -> Path:
    """The run folder that `path` stands for: a file's `output`, or else itself."""
    return load_file(path, False).output if path.is_file() and path.suffix == ".toml" else path


def settings_from(
    table: Mapping[str, Any], folder: Path, origin: object, needs_measurements: bool = True
) -> Settings:
    """Check a study's keys. Its paths are relative to `folder`, and its faults name `origin`."""
    own = table.get("observations")
    lack = "'observations': `file` is missing" if own is not None else "'observations' is missing"
    lack = f'{origin}: {lack}. Add file = "probes.csv" under [observations].'
    try:
        settings = StudyFile.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        faults = [f"{origin}: {_described(each, StudyFile)}" for each in error.errors()]
        is_bare = own is None and not table.keys() & {"quantities", "transfer"}
        if needs_measurements and is_bare:
            faults.append(lack)
        raise InputError(*faults) from None
    if needs_measurements and not (settings.has_measurements or settings.transfer):
        raise InputError(lack)
    return settings


def _described(error: Mapping[str, Any], file: type[BaseModel]) -> str:
    """Put one of pydantic's errors into a user's words."""
    place = error["loc"]
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in place)
    if error["type"] == "extra_forbidden":
        homes = [name for name in file.model_fields if place[-1] in _keys_at(file, (name,))]
        if place[-1] in file.model_fields:
            return f"unknown key '{key}'. Move it to the top, above the first [table]."
        cure = nearest(place[-1], _keys_at(file, place[:-1]))
        cure = f"It belongs under [{homes[0]}]." if homes else cure
        return f"unknown key '{key}'. {cure}"
    if error["type"] == "missing":
        return f"'{key}' is missing. Add it."
    if error["type"] == "value_error":
        return f"'{key}': {error['ctx']['error']}."
    wanted = (
        "should be a table"
        if error["type"] == "model_type"
        else error["msg"].removeprefix("Input ")
    )
    return f"'{key}' is {error['input']!r:.60}, but {wanted[0].lower()}{wanted[1:]}."


def _keys_at(file: type[BaseModel], place: tuple[str | int, ...]) -> list[str]:
    """List the keys of the table at `place`, if there is one there."""
    model: Any = file
    for part in place:
        model = get_args(model)[0] if isinstance(part, int) else model.model_fields[part].annotation
        if isinstance(model, UnionType):  # an optional table
            model = get_args(model)[0]
    is_table = isinstance(model, type) and issubclass(model, BaseModel)
    return list(model.model_fields) if is_table else []
