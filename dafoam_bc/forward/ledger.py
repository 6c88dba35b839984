"""The account of every solver launch in a run, which outlasts the flows that they made."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dafoam_bc.files import read_json, write_json
from dafoam_bc.forward.records import SolveResult


@dataclass(frozen=True)
class Failure:
    """A launch that failed: its solve's label, why, and its log's path in the run folder."""

    solve: str
    cause: str
    log: str


class Ledger:
    """The file `path`. Accounts go by their results' keys, so adding one twice does no harm."""

    def __init__(self, path: Path, set_up_launches: int) -> None:
        self._path = path
        self._accounts: dict[str, dict[str, Any]] = read_json(path) or {}
        self._accounts["set-up"] = {"launches": set_up_launches, "failures": [], "label": "set-up"}

    def __contains__(self, result: SolveResult) -> bool:
        return result.key in self._accounts

    def add(self, result: SolveResult) -> None:
        self._accounts[result.key] = result.account() | {"label": result.label}

    def save(self) -> None:
        write_json(self._path, self._accounts)

    @property
    def launches(self) -> int:
        return sum(each["launches"] for each in self._accounts.values())

    @property
    def solver_seconds(self) -> float:
        return sum(each.get("solver_seconds", 0.0) for each in self._accounts.values())

    @property
    def steps(self) -> int:
        return sum(each.get("steps", 0) for each in self._accounts.values())

    @property
    def failures(self) -> list[Failure]:
        return [
            Failure(each["label"], **failure)
            for each in self._accounts.values()
            for failure in each["failures"]
        ]
