"""A study, from Python."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dafoam_bc.commands import run as running
from dafoam_bc.study.config.loading import load_settings, settings_from
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.store.folder import RunFolder


@dataclass(frozen=True)
class Study:
    """An inversion, as a study file describes it. Messages go to the logger `dafoam_bc`."""

    _settings: Settings

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Study":
        return cls(load_settings(Path(path)))

    @classmethod
    def from_dict(cls, table: dict[str, Any], folder: str | os.PathLike[str] = ".") -> "Study":
        """The keys of a study file, with paths as strings relative to `folder`."""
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
        if not running.run(self._settings, None, restart):
            return None
        from dafoam_bc.report.page import write_report  # workers need no matplotlib

        write_report(self.output)
        return RunFolder(self.output).summary()
