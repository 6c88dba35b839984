"""Having some checkout's own commands propose a study of a flow, and run it."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks.common import edit, measured
from benchmarks.scorecard.flows import Trial

_SCALAR = "--speed-average"


@dataclass(frozen=True)
class Product:
    """The code in a `checkout`, which is by default this one."""

    checkout: Path = Path(__file__).parents[2]

    def command(self, folder: Path, *arguments) -> float:
        """Run a command in `folder`, with its output in the `log` there. Returns core-seconds."""
        words = ["-m", "dafoam_bc", *map(str, arguments)]
        return measured(words, folder, folder / "log", self._environment)["seconds"]

    def propose(self, folder: Path, trial: Trial, probes: Path | None) -> Path:
        """What `init` writes, on one core, with what is unseen. Returns the study's file."""
        study = folder / "study.toml"
        study.unlink(missing_ok=True)
        flags = [*trial.flags, *(["--observations", probes] if probes else [])]
        if trial.is_scalar and self._reads_scalar_means:
            flags += [_SCALAR, "scalar"]
        self.command(folder, "init", trial.case, *flags)
        if trial.pressure_reference:
            reference = f"pressure_reference = {trial.pressure_reference}"
            edit(study, "\n[observations]\n", f"\n[observations]\n{reference}\n")
        unseen = (f"\n[[validation.files]]\nfile = {json.dumps(str(f))}\n" for f in trial.unseen)
        with study.open("a") as stream:
            stream.writelines([trial.quantities, *unseen, "\n[execution]\nworkers = 1\n"])
        return study

    def run(self, folder: Path, trial: Trial, probes: Path) -> float:
        """Propose a study and run it, unless that was done. Returns the run's core-seconds."""
        cost = folder / "cost.json"
        if not cost.exists():
            self.propose(folder, trial, probes)
            cost.write_text(json.dumps(self.command(folder, "run", "--restart")))
        return json.loads(cost.read_text())

    @property
    def _environment(self) -> dict[str, str]:
        return os.environ | {"PYTHONPATH": str(self.checkout)}

    @cached_property
    def _reads_scalar_means(self) -> bool:
        """Earlier releases do not."""
        program = [sys.executable, "-m", "dafoam_bc", "init", "--help"]
        return _SCALAR in subprocess.check_output(program, cwd=self.checkout, text=True)
