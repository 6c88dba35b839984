"""Writing and submitting a Slurm batch script. Every value in it stays quoted text."""

import re
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dafoam_bc.errors import InputError, RunError
from dafoam_bc.foam.apptainer import mount_options
from dafoam_bc.foam.log import STARTED

OUT_OF_TIME = 75
"""The exit code of a run that stopped for its time limit: EX_TEMPFAIL."""
_MARGIN_SECONDS = 300
_MARGIN_SHARE = 0.25
"""A run stops by the less of these two before its limit, to end its solvers and save in peace."""
_FIRST_WITH_EXACT = [20, 11, 3]
"""Before this version of Slurm, `--exclusive` meant that for a step."""


def seconds_of(limit: str) -> int:
    """Read a time limit in any of Slurm's forms: m, m:s, h:m:s, d-h, d-h:m and d-h:m:s."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", limit)
    if not match:
        raise ValueError('give it as Slurm does, such as "90", "02:00:00" or "1-12"')
    parts = [int(part) for part in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    seconds = int(match[1] or 0) * 86400 + sum(p * u for p, u in zip(parts, units, strict=False))
    if not seconds:
        raise ValueError("it must be longer than zero")
    return seconds


@dataclass(frozen=True)
class Job:
    """A batch job. The fields are those of a study's [slurm] table, with defaults filled in."""

    name: str
    log: Path
    nodes: int
    tasks: int
    time: str
    partition: str | None
    account: str | None
    modules: Sequence[str]
    options: Sequence[str]
    image: Path | None
    binds: Sequence[Path]
    scratch: str | None
    """One more folder to bind, whose name holds $VARIABLES."""
    launcher: str | None
    """`mpirun` or `srun`; None if the members start their own job steps."""
    mpi: str | None
    requeue: int

    def script(self, command: Sequence[str]) -> str:
        """Write the script. `command` must take --stop-after, and then exit with OUT_OF_TIME."""
        limit = seconds_of(self.time)
        margin = min(_MARGIN_SECONDS, int(_MARGIN_SHARE * limit))
        lines = ["#!/bin/bash", *self._directives(), ""]
        if self.modules:
            lines.append("type module >/dev/null 2>&1 || source /etc/profile")
            lines += [f"module load {shlex.quote(name)} || exit 1" for name in self.modules]
        if self.mpi:
            lines.append(f"export SLURM_MPI_TYPE={shlex.quote(self.mpi)}")
        words = [*self._launch(), *map(shlex.quote, command)]
        lines += [
            "",
            "# Stop a little before the time limit. Finished solves are kept, and the next run "
            "resumes.",
            f"{' '.join(words)} --stop-after $(({limit - margin} - SECONDS))",
            "status=$?",
        ]
        if self.requeue:
            lines += [
                f"if [ $status -eq {OUT_OF_TIME} ] && "
                f'[ "${{SLURM_RESTART_COUNT:-0}}" -lt {self.requeue} ]; then',
                '    scontrol requeue "$SLURM_JOB_ID"',
                "fi",
            ]
        return "\n".join([*lines, "exit $status", ""])

    def _directives(self) -> list[str]:
        values = {
            "job-name": self.name,
            "nodes": self.nodes,
            "ntasks": self.tasks,
            "time": self.time,
            "partition": self.partition,
            "account": self.account,
            "output": str(self.log).replace("%", "%%"),
            "open-mode": "append",
        }
        lines = [_directive(key, value) for key, value in values.items() if value is not None]
        lines += [_directive(*option.removeprefix("--").split("=", 1)) for option in self.options]
        if self.requeue:
            lines.append("#SBATCH --requeue")
        return lines

    def _launch(self) -> list[str]:
        """The words that come before the command, quoted for the shell."""
        words = []
        if self.launcher == "srun":
            words += ["srun", "--kill-on-bad-exit=1"]
        elif self.launcher:
            words += ["mpirun", "-n", str(self.tasks)]
        if self.image:
            words += map(shlex.quote, ["apptainer", "exec", *mount_options(self.binds)])
            if self.scratch:
                words.append(f"--bind={_expanding(self.scratch)}")
            words.append(shlex.quote(str(self.image)))
        return words


def _expanding(text: str) -> str:
    """Quote text for the shell, so that its $VARIABLES are expanded and nothing else is."""
    parts = re.split(r"\$([A-Za-z_]\w*)|\$\{([A-Za-z_]\w*)\}", text, flags=re.ASCII)
    return "".join(
        f'"${{{part}}}"' if number % 3 else shlex.quote(part)
        for number, part in enumerate(parts)
        if part
    )


def job_step(ranks: int) -> tuple[str, ...]:
    """Make the start of a command that runs one member as a step of this job, beside others."""
    try:
        said = subprocess.run(["srun", "--version"], capture_output=True, text=True).stdout
    except OSError:
        raise InputError(
            "execution.ranks_per_member needs srun inside a Slurm job, and it is not on PATH. "
            "Start dafoam-bc outside any container, with OpenFOAM's `prefix` in the study."
        ) from None
    version = [int(number) for number in re.findall(r"\d+", said)]
    return (
        "srun",
        "--exclusive" if version and version < _FIRST_WITH_EXACT else "--exact",
        "--mem=0",  # the job's memory, which a step would otherwise keep from all the others
        "--kill-on-bad-exit=1",
        f"--nodes=1-{ranks}",
        f"--ntasks={ranks}",
        *("sh", "-c", f'echo "{STARTED}"; exec "$@"', "sh"),
    )


def _directive(key: str, value: object = None) -> str:
    """Write an #SBATCH line, in which the value cannot be anything but text."""
    text = str(value)
    if not re.fullmatch(r"[a-z][a-z-]*", key) or not text.isprintable():
        raise InputError(
            f"[slurm]: {key!r} with the value {text!r} cannot stand in a batch script. Remove line "
            'breaks, and write options as "--name=value".'
        )
    if value is None:
        return f"#SBATCH --{key}"
    # sbatch splits these lines itself: it knows double quotes and backslashes, and expands nothing.
    if not re.fullmatch(r"[\w@%+=:,./-]+", text):
        text = '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
    return f"#SBATCH --{key}={text}"


def submit(script: Path) -> str:
    """Hand a script to `sbatch`, and return the job's id."""
    try:
        done = subprocess.run(["sbatch", "--parsable", str(script)], capture_output=True, text=True)
    except FileNotFoundError:
        raise InputError(
            f"sbatch is not on PATH. Submit {script} from the cluster's login node."
        ) from None
    if done.returncode:
        refused = "Invalid" in done.stderr or "invalid" in done.stderr
        raise (InputError if refused else RunError)(
            f"sbatch refused {script}: {done.stderr.strip()}\nCheck the [slurm] table of the study."
        )
    return done.stdout.strip().split(";")[0]
