"""Finding OpenFOAM, and starting its programs."""

import glob
import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from dafoam_bc.errors import InputError, RunError
from dafoam_bc.foam.apptainer import with_mounts
from dafoam_bc.foam.dialects import COM, OLDEST_ORG, ORG, ORG_10, Dialect
from dafoam_bc.foam.log import STEP_END, cause_of_failure

BASHRC_PATTERNS = (
    "/usr/lib/openfoam/openfoam*/etc/bashrc",
    "/opt/openfoam*/etc/bashrc",
    "/opt/OpenFOAM*/etc/bashrc",
    "/opt/OpenFOAM/OpenFOAM-*/etc/bashrc",
    "~/OpenFOAM/OpenFOAM-*/etc/bashrc",
)
HOW_TO_INSTALL = (
    "Install it (on Debian or Ubuntu: sudo apt-get install openfoam), load its module, or set "
    "`bashrc` or `prefix` under [openfoam] in the study."
)
# A child that inherits these takes itself for a rank of our own MPI job.
_RANK_VARIABLE = re.compile(r"OMPI_(?!ALLOW_RUN|MCA_)|PMIX?_|OMPI_MCA_(ess|orte|pmix|initial_wdir)")
_VERSION = re.compile(r"Using: *OpenFOAM-? *\(?([\w.+]+).*")
_PLAIN_PATH = re.compile(r"[\w/.+@=,-]+", re.ASCII)
_GRACE_SECONDS = 10
"""For a launcher to end its ranks, before it is killed."""
_LINES_KEPT = 300
"""Of a long run's output: enough for a fatal error with its stack trace."""
_HELP_SECONDS = 120
"""For `-help`, which may first have to start a container from a slow disk."""


@dataclass(frozen=True)
class Installation:
    """One OpenFOAM. Its programs run behind the command `prefix`, in `environment`."""

    dialect: Dialect
    version: str
    location: str
    prefix: tuple[str, ...]
    environment: dict[str, str] = field(repr=False)

    @contextmanager
    def started(
        self, command: Sequence[str], case: Path, launcher: Sequence[str] = ()
    ) -> Iterator["subprocess.Popen[bytes]"]:
        """Start a program on a case, with its output on a pipe, and end it on leaving.

        The pipe also ends a solver whose parent was killed: its next line raises SIGPIPE.
        """
        with _plain_name(case) as (folder, name):
            if command[0] == "foamDictionary":
                # The two lines disagree on whether its file is relative to -case.
                command = [*command[:-1], str(name / command[-1])]
            elif name != Path():
                command = [*command, "-case", str(folder / name)]
            try:
                process = subprocess.Popen(
                    [*launcher, *with_mounts(self.prefix, case), *command],
                    cwd=folder,
                    env=self.environment | {"PWD": str(folder)},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    start_new_session=True,
                )
            except (FileNotFoundError, PermissionError) as error:
                raise InputError(
                    f"{error.filename} cannot be started: {error.strerror}. Check the "
                    "installation with `dafoam-bc doctor`."
                ) from None
            with process:
                try:
                    yield process
                finally:
                    _end(process, gently=bool(launcher or self.prefix))

    def run(
        self, command: Sequence[str], case: Path, origin: object, timeout: float | None = None
    ) -> bytes:
        """Run a program on `case` and return its output. Errors name `origin`, its source."""
        with self.started(command, case) as process:
            try:
                output, _ = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                raise RunError(
                    f"{origin}: {command[0]} hung on this case. Does it run by hand?"
                ) from None
        _check_end(command[0], process.returncode, output, case, origin)
        return output

    def solve(self, case: Path, origin: object, on_step: Callable[[int], None]) -> None:
        """Run the solver to its end, and tell `on_step` how many steps it has taken."""
        steps = 0
        tail = deque[bytes](maxlen=_LINES_KEPT)
        with self.started(self.dialect.solver, case) as process:
            for line in process.stdout or ():
                tail.append(line)
                if line.startswith(STEP_END.lstrip()):
                    on_step(steps := steps + 1)
            process.wait()
        _check_end(self.dialect.solver[0], process.returncode, b"".join(tail), case, origin)

    def which(self, program: str) -> str | None:
        """Look for a program in OpenFOAM's environment, which may bring its own MPI."""
        return shutil.which(program, path=self.environment.get("PATH"))


def _check_end(program: str, code: int, output: bytes, case: Path, origin: object) -> None:
    if not code:
        return
    if re.search(rb"administrator\s+rights", output):
        raise InputError(
            f"{origin} has coded entries, such as #calc or codedFixedValue, and OpenFOAM refuses "
            "to compile them for root. Run as an ordinary user; in Docker, with "
            '--user "$(id -u):$(id -g)".'
        )
    failed = (
        f"{origin}: {program} failed: {cause_of_failure(output, code).replace(f'{case}/', '')}."
    )
    if b"FOAM FATAL" in output:
        raise InputError(f"{failed} Mend that in the case and try again.")
    raise RunError(f"{failed} Check that it runs by hand, then try again.")


def _end(process: "subprocess.Popen[bytes]", gently: bool) -> None:
    """End a process group. Launchers and containers get time to pass the signal on."""
    for number in (signal.SIGTERM, signal.SIGKILL) if gently else (signal.SIGKILL,):
        if process.poll() is not None:
            return
        try:
            os.killpg(process.pid, number)
            process.wait(_GRACE_SECONDS if number == signal.SIGTERM else None)
        except (ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
            continue


@contextmanager
def _plain_name(case: Path) -> Iterator[tuple[Path, Path]]:
    """A working folder, and the case's path from it, free of characters that OpenFOAM rejects."""
    case = case.resolve()
    if _PLAIN_PATH.fullmatch(str(case)):
        yield case, Path()
        return
    parent = tempfile.gettempdir()
    with tempfile.TemporaryDirectory(dir=parent if _PLAIN_PATH.fullmatch(parent) else "/tmp") as at:
        (Path(at) / "case").symlink_to(case)
        yield Path(at), Path("case")


@cache
def find_openfoam(bashrc: Path | None = None, prefix: tuple[str, ...] = ()) -> Installation:
    """The OpenFOAM that the settings name, or else the one on PATH or in a usual place."""
    base = {key: value for key, value in os.environ.items() if not _RANK_VARIABLE.match(key)}
    if bashrc and not bashrc.is_file():
        raise InputError(f"{bashrc}: no such file. Correct `openfoam.bashrc` in the study.")
    usual = [
        Path(found)
        for pattern in BASHRC_PATTERNS
        for found in sorted(glob.glob(os.path.expanduser(pattern)), key=_numbers, reverse=True)  # noqa: PTH111, PTH207
    ]
    answer = ""
    too_old = []
    for script in [bashrc] if bashrc or prefix else [None, *usual]:
        environment = _sourced(script, base) if script else base
        # openfoam.org ships a simpleFoam beside foamRun, as a wrapper.
        if prefix:
            has_foam_run = "-solver" in _help_text([*prefix, "foamRun"], environment)
            location = " ".join(prefix)
        else:
            has_foam_run = bool(shutil.which("foamRun", path=environment.get("PATH")))
            program = "foamRun" if has_foam_run else "simpleFoam"
            if not (location := shutil.which(program, path=environment.get("PATH")) or ""):
                continue
            environment = _with_project_dir(environment, Path(location))
        answer = _help_text([*prefix, "foamDictionary"], environment)
        # Versions before 4 have no foamDictionary, and are asked only to be named.
        match = _VERSION.search(answer)
        named = match or _VERSION.search(_help_text([*prefix, "simpleFoam"], environment))
        is_org = named and not has_foam_run and "openfoam.org" in named[0].lower()
        if named and is_org and _numbers(named[1])[:1] != [OLDEST_ORG]:
            too_old.append(
                f"{location} is OpenFOAM {named[1]}, from openfoam.org, which is too old"
            )
        elif match:
            dialect = ORG if has_foam_run else ORG_10 if is_org else COM
            return Installation(dialect, match[1], location, prefix, environment)
    if too_old:
        raise InputError(
            f"{too_old[0]}. Use its version {OLDEST_ORG} or later, or one from openfoam.com. "
            f"{HOW_TO_INSTALL}"
        )
    where = f" through {' '.join(prefix) or bashrc}" if bashrc or prefix else ""
    detail = f" (it said: {answer.strip()[-200:]})" if answer.strip() else ""
    raise InputError(f"No working OpenFOAM was found{where}{detail}. {HOW_TO_INSTALL}")


def _numbers(text: str) -> list[int]:
    return [int(each) for each in re.findall(r"\d+", text)]


def _help_text(command: list[str], environment: dict[str, str]) -> str:
    try:
        done = subprocess.run(
            [*command, "-help"],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_HELP_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    return (done.stdout + done.stderr).decode(errors="replace")


def _sourced(script: Path, environment: dict[str, str]) -> dict[str, str]:
    """The environment that results from sourcing a bashrc in `environment`."""
    # The script would read our arguments as its own settings, hence the shift.
    program = 'script=$1; shift; source "$script" >/dev/null 2>&1; env -0'
    output = subprocess.run(
        ["bash", "-c", program, "bash", str(script)],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
    ).stdout
    return dict(item.split("=", 1) for item in os.fsdecode(output).split("\0") if "=" in item)


def _with_project_dir(environment: dict[str, str], program: Path) -> dict[str, str]:
    """Debian's binaries need WM_PROJECT_DIR to find their `etc`, and nothing sets it."""
    candidates = [
        environment.get("WM_PROJECT_DIR"),
        program.resolve().parents[1] / "share/openfoam",
    ]
    for folder in [*candidates, "/usr/share/openfoam"]:
        if folder and Path(folder, "etc/controlDict").is_file():
            return environment | {"WM_PROJECT_DIR": str(folder)}
    return environment
