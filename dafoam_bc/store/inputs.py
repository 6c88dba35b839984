"""Noticing that a study's inputs are no longer those that its run was started with."""

from pathlib import Path
from typing import Any

from dafoam_bc.config.measurements import Reading
from dafoam_bc.config.quantities import fitted_keys
from dafoam_bc.config.settings import Settings
from dafoam_bc.config.values import Table
from dafoam_bc.errors import Faults, InputError
from dafoam_bc.files import digest, map_arrays, write_json
from dafoam_bc.foam.case.staging import fingerprint
from dafoam_bc.foam.io.lists import MAX_FILE_BYTES
from dafoam_bc.reading.tables import limits
from dafoam_bc.store.checkpoint import Carryover
from dafoam_bc.store.folder import MEASUREMENTS, SOURCES, RunFolder
from dafoam_bc.store.sources import source_hash

Inputs = dict[str, dict[str, Any]]
"""What `inputs.json` holds: for each group of inputs, its settings and its files' hashes."""
COARSE_CASE = "coarse_case"
_CHANGES_NAMED = 12
"""A new mesh changes many files, and so many make the point."""
_LIMITS = {
    "file": (limits.MAX_BYTES, limits.too_large),
    "known": (limits.MAX_BYTES, limits.too_large),
    "covariance": (limits.MAX_COVARIANCE_BYTES, limits.too_many_covaried),
    "sigma_field": (
        MAX_FILE_BYTES,
        lambda path: InputError(f"{path} is over {MAX_FILE_BYTES >> 30} GB. Write it in binary."),
    ),
}


def described(table: Table, faults: Faults, leave_out: tuple[str, ...] = ()) -> dict[str, Any]:
    """Dump a table with each file replaced by its hash, so that moving a study changes nothing."""

    def plain(value: Any, key: str) -> Any:
        if isinstance(value, Path):
            with faults.gather():
                return _hashed(value, key)
            return None
        if isinstance(value, dict):
            # Striking out an `assumed` of `read` changes no value.
            return {name: plain(each, name) for name, each in value.items() if name != "assumed"}
        return [plain(each, key) for each in value] if isinstance(value, list) else value

    return {key: plain(v, key) for key, v in table.model_dump().items() if key not in leave_out}


def _hashed(path: Path, key: str) -> Any:
    """Hash the file, or the files, of the study's `key`. Those too large are refused unread."""
    if key not in _LIMITS:
        return fingerprint(path) if path.is_dir() else digest(path)
    most, refusal = _LIMITS[key]
    paths = limits.matching(path) if key == "file" else [path]
    for each in paths:
        if limits.size_of(each) > most:
            raise refusal(each)
    return digest(path) if paths == [path] else [digest(each) for each in paths]


def lacks_key(inputs: Inputs, key: str) -> bool:
    """Whether they were written before [observations] had this key."""
    return "observations" in inputs and key not in inputs["observations"]


def _has_fixed_turbulence(folder: RunFolder) -> bool:
    """Whether its prior has an inflow that the turbulence does not follow."""
    path = folder / "prior.npz"
    names = map_arrays(path) if path.exists() else {}
    return "inflow.rates" in names and "inflow.powers" not in names


def is_same(before: Any, now: Any) -> bool:
    """Compare two descriptions. A key that one lacks, as a later version added it, is off there."""
    if isinstance(before, dict) and isinstance(now, dict):
        return all(is_same(before.get(key), now.get(key)) for key in before | now)
    if isinstance(before, list) and isinstance(now, list):
        return len(before) == len(now) and all(map(is_same, before, now))
    return before == now or all(each is None or each is False for each in (before, now))


def inputs_of(settings: Settings, faults: Faults, with_observations: bool = True) -> Inputs:
    """Describe all that the members' results depend on. Unreadable files are added to `faults`."""
    inputs: Inputs = {
        "prior": described(settings.prior, faults, ("max_modes", "max_memory_gb")),
        "unknowns": {
            name: described(table, faults) for name, table in settings.optional_unknowns.items()
        },
    }
    if settings.transfer:
        inputs["unknowns"]["transfer"] = _hashed_sources(settings, faults)
        inputs["unknowns"]["transfer.share"] = settings.transfer.share == "all"
    with faults.gather():
        inputs["case"] = fingerprint(settings.case)
    with faults.gather():
        coarse = settings.inversion.coarse_case
        inputs[COARSE_CASE] = fingerprint(coarse) if coarse else {}
    if with_observations:
        inputs["observations"] = described(settings.observations, faults)
        inputs["reference"] = {"reference": settings.reference and settings.reference.model_dump()}
        fitted = fitted_keys(settings.quantities)
        inputs["quantities"] = {"[quantities]": fitted or None}
        inputs["inversion"] = {
            "seed": settings.seed,
            "method": settings.inversion.method,
            "members": settings.inversion.members,
            "ranks_per_member": settings.execution.ranks_per_member,
            "tune": settings.execution.tune,
            "widen": settings.inversion.widen,
            "robust": settings.inversion.robust,
            "learn_scales": settings.inversion.learn_scales,
        }
    return inputs


def _hashed_sources(settings: Settings, faults: Faults) -> list[str]:
    assert settings.transfer is not None
    hashes = set()
    for run in settings.transfer.runs:
        with faults.gather():
            hashes.add(source_hash(run, settings.output))
    return sorted(hashes)


def adopt(folder: RunFolder, settings: Settings, inputs: Inputs) -> None:
    """Refuse changed inputs if members were solved; else drop what was made from the old ones."""
    if (folder / "summary.json").exists():
        folder.summary_json()  # refuses a later format
    before: Inputs = folder.read("inputs.json") or {}
    before.get("inversion", {}).pop("linear_starts", None)  # which no longer has an effect
    if _may_be_read_anew(folder, before, inputs):
        before["observations"] = inputs["observations"]
        write_json(folder / "inputs.json", before)
    changed = {
        group: [
            key
            for key in {**before.get(group, {}), **now}
            if not is_same(before.get(group, {}).get(key), now.get(key))
        ]
        for group, now in inputs.items()
    }
    if folder.started:
        named = (_named(settings, group, key) for group, keys in changed.items() for key in keys)
        if names := list(dict.fromkeys(named)):
            more = ", ..." if len(names) > _CHANGES_NAMED else ""
            raise InputError(
                f"The run in {folder.path} was started with other inputs. Changed: "
                f"{', '.join(names[:_CHANGES_NAMED])}{more}. "
                "Undo that, choose another `output`, or discard the run with "
                "`dafoam-bc run --restart`."
            )
        return
    # What an earlier version's `check` or `prior` left here is made anew.
    is_stale = _has_fixed_turbulence(folder) or lacks_key(before, "where")
    if is_stale or changed["case"] or changed["prior"] or changed["unknowns"]:
        folder.clear("prior.json", "prior.npz", "prior", SOURCES)
    if is_stale or any(changed.values()):
        folder.clear("summary.json", "carryover.json")
        folder.clear("work/solves", "ledger.json", "failures", "view.npz")
    write_json(folder / "inputs.json", before | inputs)


def _may_be_read_anew(folder: RunFolder, before: Inputs, now: Inputs) -> bool:
    """Whether an earlier release's unfinished run differs in no more than how its files are read.

    They are read again in any case, and today's reader may ask for a key such as `where`.
    """

    def rest(keys: dict[str, Any]) -> dict[str, Any]:
        files = [rest(each) for each in keys.get("files", [])]
        return {k: v for k, v in keys.items() if k not in Reading.model_fields} | {"files": files}

    if (folder / MEASUREMENTS).exists() or not folder.started or Carryover.read(folder).delivery:
        return False
    old, new = before.get("observations"), now.get("observations")
    return bool(old and new and not is_same(old, new) and is_same(rest(old), rest(new)))


def _named(settings: Settings, group: str, key: str) -> str:
    """Say what the user calls the input `key` of `group`."""
    if group in ("unknowns", "reference", "quantities"):
        return f"[{key}]"
    if group == "case":
        return str(settings.case / key)
    if group == COARSE_CASE:
        return f"inversion.{COARSE_CASE}"
    if group == "inversion":
        return key
    value = getattr(getattr(settings, group), key, None)
    paths = [each.file for each in value] if key == "files" and value else [value]
    files = ", ".join(str(path) for path in paths if isinstance(path, Path))
    return f"{group}.{key}" + (f" ({files})" if files else "")
