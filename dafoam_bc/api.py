"""A study, from Python."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dafoam_bc.commands.report import report
from dafoam_bc.commands.run import run
from dafoam_bc.config.loading import load_settings, settings_from
from dafoam_bc.config.settings import Settings
from dafoam_bc.store.folder import RunFolder


@dataclass(frozen=True)
class Study:
    """An inversion, as a study file describes it. Messages go to the logger `dafoam_bc`."""

    _settings: Settings

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Study":
        """Read a study file."""
        return cls(load_settings(Path(path)))

    @classmethod
    def from_dict(cls, table: dict[str, Any], folder: str | os.PathLike[str] = ".") -> "Study":
        """Take the keys of a study file, with paths as strings relative to `folder`."""
        return cls(settings_from(table, Path(folder).absolute(), "The study"))

    @property
    def output(self) -> Path:
        """The run folder."""
        return self._settings.output

    def run(self, *, restart: bool = False) -> dict[str, Any] | None:
        """Run or resume, write the report, and return what `summary.json` holds.

        Under `mpirun`, every rank calls this, and all but the first get None.

        Raises:
            InputError: the study, the case or the measurements are wrong.
            RunError: the run failed or was stopped; it can be resumed.
        """
        if run(self._settings, restart=restart) is None:
            return None
        report(self.output)
        return RunFolder(self.output).summary_json()
