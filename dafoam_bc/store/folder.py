"""The run folder: what is where in it, whose it is, and who may write to it."""

import errno
import fcntl
import logging
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dafoam_bc.errors import InputError
from dafoam_bc.files import PARTIAL, read_json, write_json
from dafoam_bc.forward.records import WorkFolder, member_label

FORMAT_VERSION = 1
MARKER = ".dafoam-bc"
CORRECTION, SOURCES = "correction.npz", "sources.npz"
"""What a run has learnt for other cases, and its own copy of what it took from others."""
SENSITIVITIES = "sensitivities.npz"
"""The same as the correction, in full: what cases need to share by position too."""
MEASUREMENTS, START = "measurements.npz", "start.npz"
"""Its own copy of what it fits; and a state that it had reached on other values, to start from."""
PLACES, POINTS, MAPS = "places.npz", "points.csv", "maps"
"""The results at named points and on maps: all of them, and each kind for other programs."""
SPEEDS, MEMBERSHIP, FROM_OTHERS = "speeds.npz", "membership.json", "from_others.npz"
"""Of a campaign's case: its samples at those places, its part in the fit, and its test."""
NEXT = ".next"
"""Files that are to take the place of others, all or none."""
_RESULTS = (
    "summary.json carryover.json ledger.json state.npz ensemble.npz view.npz fields.npz "
    "predictions.csv posterior failures figures report.html prior.npz prior.json prior "
    f"inputs.json work left_out.npz suggested.png {CORRECTION} {SOURCES} {MEASUREMENTS} {START} "
    f"samples.csv {PLACES} {SENSITIVITIES} {SPEEDS} {MEMBERSHIP} {FROM_OTHERS} {NEXT}"
).split()
_held: set[Path] = set()
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunFolder:
    """The folder `path`, which need not exist yet. docs/run-folder.md lists its files."""

    path: Path

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @property
    def work(self) -> WorkFolder:
        return WorkFolder(self.path / "work")

    @property
    def coarse(self) -> "RunFolder":
        """That of a coarse case, all of which can be made again."""
        return RunFolder(self.work / "coarse")

    @property
    def is_ours(self) -> bool:
        """Whether it has our marker or, as copying tools may drop that, the files of a run."""
        stored = all(
            (self / name).is_file() for name in ("summary.json", "inputs.json", "prior.npz")
        )
        return (self / MARKER).is_file() or stored

    @property
    def started(self) -> bool:
        """Whether members have been solved, which a change of inputs would spoil."""
        has_state = (self / "state.npz").exists() or (self / START).exists()
        return has_state or bool(self.work.labels(member_label("*", "*")))

    def read(self, name: str) -> Any:
        """Read a JSON file, or return None if it is not there."""
        return read_json(self / name)

    def summary_json(self) -> dict[str, Any]:
        """Read `summary.json` as it is, refusing one that is not ours or is of a later format."""
        summary = self.read("summary.json") if self.path.is_dir() else None
        if not isinstance(summary, dict) or not isinstance(summary.get("format_version"), int):
            raise InputError(
                f"{self.path} holds no run: it has no summary.json of ours. Give a study's "
                "`output`."
            )
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {summary['format_version']}, from a later dafoam-bc than "
                f"this one, which knows format {FORMAT_VERSION}. Upgrade dafoam-bc."
            )
        return summary

    def check_place(self, *cases: Path) -> None:
        """Refuse a folder where writing would touch what is not ours."""
        here = self.path.resolve()
        for case in (case.resolve() for case in cases):
            if here.is_relative_to(case):
                raise InputError(
                    f"The output folder {self.path} is inside the case {case}, which is never "
                    "written to. Set `output` to a folder outside it."
                )
            if any(case.is_relative_to(here / name) for name in _RESULTS):
                raise InputError(
                    f"The case {case} is among the results in {self.path}. Choose another `output`."
                )
        if (
            self.path.exists()
            and not self.is_ours
            and (not self.path.is_dir() or any(self.path.iterdir()))
        ):
            raise InputError(
                f"The output folder {self.path} already holds files that are not from a run. "
                "Set `output` to a new or empty folder."
            )

    def claim(self) -> None:
        """Make the folder, and mark it as a run's."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            os.close(os.open(self / MARKER, os.O_WRONLY | os.O_CREAT, 0o666))
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise InputError(
                f"The output folder {self.path} cannot be written: {error.strerror}. Choose "
                "another."
            ) from None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder against other runs, or raise an InputError if one has it.

        The kernel drops this lock when its process dies, and forked workers never hold it.
        """
        busy = InputError(
            f"Another run is using {self.path}. Wait for it, stop it, or choose another `output`."
        )
        if (key := self.path.resolve()) in _held:
            raise busy
        self.claim()
        with (self / MARKER).open("a") as marker:
            try:
                fcntl.lockf(marker, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise busy from None
            except OSError:
                log.warning(
                    f"{self.path} is on a file system without locks: start only one run on it."
                )
            _held.add(key)
            try:
                yield
            finally:
                _held.discard(key)

    @property
    def in_use(self) -> bool:
        """Whether some process holds the lock."""
        if self.path.resolve() in _held:  # opening the marker again would drop our lock
            return True
        try:
            with (self / MARKER).open("rb") as marker:
                try:
                    os.lockf(marker.fileno(), os.F_TEST, 0)
                except (BlockingIOError, PermissionError):
                    return True
        except OSError:
            pass
        return False

    def clear(self, *names: str) -> None:
        """Remove the named results; by default, all of them."""
        # Without `PLACES`, whatever has those two names is a user's.
        of_places = [POINTS, MAPS] if (self / PLACES).exists() else []
        for name in names or of_places + _RESULTS:
            remove(self / name)

    def tidy(self) -> None:
        """Finish, or remove, what a killed run left half done."""
        self._take_next()
        for pattern in (
            f"{PARTIAL}*",
            f"{MAPS}/{PARTIAL}*",
            f"work/{PARTIAL}*",
            f"work/solves/{PARTIAL}*",
            "work/members",
            "work/linear",
            "work/running-*",
        ):
            for path in self.path.glob(pattern):
                remove(path)

    @contextmanager
    def changing(self) -> Iterator[Path]:
        """Give a folder for files that replace the run's together. `tidy` ends what is cut off."""
        with self.replacing(NEXT) as path:
            path.mkdir()
            yield path
        self._take_next()

    def _take_next(self) -> None:
        for path in sorted(self.path.glob(f"{NEXT}/*")):
            path.replace(self / path.name)
        self.clear(NEXT)

    def build_once(self, name: str, key: Any, build: Callable[[Path], Any]) -> Any:
        """Fill work/`name` by calling `build(path)`, unless it was already built for `key`.

        Returns what `build` returned, which is kept between runs. Both must suit JSON.
        """
        stamp = self.read(f"work/{name}.json")
        if stamp is None or stamp["key"] != key or not (self.work / name).is_dir():
            self.clear(f"work/{name}.json", f"work/{name}")
            (self.work / name).mkdir(parents=True)
            stamp = {"key": key, "result": build(self.work / name)}
            write_json(self.work / f"{name}.json", stamp)
        return stamp["result"]

    def built(self, name: str) -> Any:
        """What the last `build_once` of `name` returned, or None."""
        return (self.read(f"work/{name}.json") or {}).get("result")

    @contextmanager
    def replacing(self, name: str) -> Iterator[Path]:
        """Give a path to build a folder at, which becomes `name` once it is whole."""
        self.work.path.mkdir(exist_ok=True)
        new, old = (self.work / f"{PARTIAL}{name}-{age}" for age in ("new", "old"))
        yield new
        if (self / name).exists():
            (self / name).rename(old)
        new.rename(self / name)
        remove(old)


def remove(path: Path) -> None:
    """Delete a file, a link or a whole folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
