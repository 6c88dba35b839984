"""Finding OpenFOAM, and starting its programs."""

import errno
import glob
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from dafoam_bc.errors import InputError, RunError
from dafoam_bc.foam import environments
from dafoam_bc.foam.apptainer import with_mounts
from dafoam_bc.foam.dialects import COM, OLDEST_ORG, ORG, ORG_10, Dialect
from dafoam_bc.foam.environments import Environment
from dafoam_bc.foam.log import STEP_END, cause_of_failure, cure_of

BASHRC_PATTERNS = (
    "/usr/lib/openfoam/openfoam*/etc/bashrc",
    "/opt/openfoam*/etc/bashrc",
    "/opt/OpenFOAM*/etc/bashrc",
    "/opt/OpenFOAM/OpenFOAM-*/etc/bashrc",
    "~/OpenFOAM/OpenFOAM-*/etc/bashrc",
    f"{glob.escape(sys.prefix)}/etc/conda/activate.d/openfoam_activate.sh",
    *(f"~/{base}/envs/*/etc/bashrc" for base in (".conda", "*conda*", "*forge*", "*mamba*")),
)
HOW_TO_INSTALL = (
    "Install it (on Debian or Ubuntu: sudo apt-get install openfoam; or conda install -c "
    "conda-forge openfoam), load its module, or set `bashrc` or `prefix` under [openfoam] in the "
    "study."
)
_VERSION = re.compile(r"Using: *OpenFOAM-? *\(?([\w.+]+).*")
_PLAIN_PATH = re.compile(r"[\w/.+@=,-]+", re.ASCII)
_GRACE_SECONDS = 10
"""For a launcher to end its ranks, before it is killed."""
_PIPE_BYTES = 2**16
"""The most that one read gives, and how much of a long run's output is kept."""
_SILENT_SECONDS = 1800
"""A program that prints nothing for so long has hung, even on a large mesh."""
_FULL_BYTES = 2**20
"""With less free disk, a failure is put down to the disk."""
_SESSION = "openfoam"
"""In OpenCFD's images, the command that loads OpenFOAM and then runs its arguments."""
_PROGRAMS = ("foamRun", "simpleFoam", "mpirun")
"""openfoam.org ships a simpleFoam beside foamRun, as a wrapper, so that comes first."""
_ANSWER_SECONDS = 120
"""For a question such as `-help`, which may first have to start a container from a slow disk."""


@dataclass(frozen=True)
class Installation:
    """One OpenFOAM. Its programs run behind the command `prefix`, in `environment`.

    Attributes:
        mpirun: the path of its launcher, if it has one.
        is_mpirun_inside: whether that is to be started through the prefix.
        before_solver: words that each rank of a parallel solve needs.
    """

    dialect: Dialect
    version: str
    location: str
    prefix: tuple[str, ...]
    environment: Environment = field(repr=False)
    mpirun: str | None = None
    is_mpirun_inside: bool = False
    before_solver: tuple[str, ...] = ()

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
            if "-parallel" in command:
                command = [*self.before_solver, *command]
            prefix = with_mounts(self.prefix, case)
            is_inside = self.is_mpirun_inside and "mpirun" in launcher
            before = [*prefix, *launcher] if is_inside else [*launcher, *prefix]
            try:
                process = subprocess.Popen(
                    [*before, *command],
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
        self, command: Sequence[str], case: Path, origin: object, patience: float = _SILENT_SECONDS
    ) -> bytes:
        """Run a program on `case` and return its output. Errors name `origin`, its source.

        It has hung if it prints nothing for `patience` seconds.
        """
        with self.started(command, case) as process:
            output = b"".join(_output(process, patience, f"{origin}: {command[0]}"))
        _check_end(command[0], process.returncode, output, case, origin)
        return output

    def solve(self, case: Path, origin: object, on_step: Callable[[int], None]) -> None:
        """Run the solver to its end, and tell `on_step` how many steps it has taken."""
        program = self.dialect.solver[0]
        steps = 0
        tail = b""
        with self.started(self.dialect.solver, case) as process:
            for text in _output(process, _SILENT_SECONDS, f"{origin}: {program}"):
                if more := (tail[1 - len(STEP_END) :] + text).count(STEP_END):
                    on_step(steps := steps + more)
                tail = tail[-_PIPE_BYTES:] + text
        _check_end(program, process.returncode, tail, case, origin)


def _output(process: "subprocess.Popen[bytes]", patience: float, name: str) -> Iterator[bytes]:
    """What a process prints, piece by piece, until it has ended."""
    assert process.stdout is not None
    watch = select.poll()
    watch.register(pipe := process.stdout.fileno())
    while watch.poll(1000 * patience):
        if text := os.read(pipe, _PIPE_BYTES):
            yield text
            continue
        with suppress(subprocess.TimeoutExpired):
            process.wait(patience)
            return
        break
    raise RunError(f"{name} hung on this case. Does it run by hand?")


def _check_end(program: str, code: int, output: bytes, case: Path, origin: object) -> None:
    if not code:
        return
    if shutil.disk_usage(case).free < _FULL_BYTES:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(case))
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
        raise InputError(f"{failed} {cure_of(output) or 'Mend that in the case and try again.'}")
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
    if bashrc and not bashrc.is_file():
        raise InputError(f"{bashrc}: no such file. Correct `openfoam.bashrc` in the study.")
    base = environments.inherited()
    places: list[tuple[Path | None, tuple[str, ...]]] = [(bashrc, prefix)]
    if prefix:
        places.append((bashrc, (*prefix, _SESSION)))
    elif not bashrc:
        places += [(script, ()) for script in _usual_scripts()]
    misses = []
    for script, words in places:
        try:
            return _installation(script, words, base)
        except _NotFound as miss:
            misses.append(miss)
    if too_old := [miss for miss in misses if isinstance(miss, _TooOld)]:
        raise InputError(
            f"{too_old[0]}. Use its version {OLDEST_ORG} or later, or one from openfoam.com. "
            f"{HOW_TO_INSTALL}"
        )
    where = f" through {' '.join(prefix) or bashrc}" if bashrc or prefix else ""
    answer = next(filter(None, map(str, misses)), "")
    detail = f" (it said: {answer[-200:]})" if answer else ""
    raise InputError(f"No working OpenFOAM was found{where}{detail}. {HOW_TO_INSTALL}")


class _NotFound(Exception):
    """Its text is what the programs answered, if anything."""


class _TooOld(_NotFound):
    pass


def _usual_scripts() -> Iterator[Path]:
    for pattern in BASHRC_PATTERNS:
        found = glob.glob(os.path.expanduser(pattern))  # noqa: PTH111, PTH207
        yield from map(Path, sorted(found, key=_numbers, reverse=True))


def _installation(script: Path | None, prefix: tuple[str, ...], base: Environment) -> Installation:
    """The one that is on PATH once `script` is loaded, and behind `prefix`."""
    environment = environments.loaded(script, base) if script else base
    paths = _paths_behind(prefix, environment) if prefix else _paths(environment)
    solver = next((path for name, path in paths.items() if name != "mpirun"), None)
    if solver:
        has_foam_run = solver.name == "foamRun"
    elif prefix:  # which may run nothing but OpenFOAM's programs
        has_foam_run = "-solver" in _answer([*prefix, "foamRun", "-help"], environment)
    else:
        raise _NotFound
    # Behind a prefix, any other path may be one in a container.
    if solver and (not prefix or environments.conda_root(solver)):
        environment = environments.for_program(solver, environment)
        paths = _paths_behind(prefix, environment) if prefix else _paths(environment)
    location = " ".join(prefix) or str(solver)

    answer = _answer([*prefix, "foamDictionary", "-help"], environment)
    # Versions before 4 have no foamDictionary, and are asked only to be named.
    match = _VERSION.search(answer)
    named = match or _VERSION.search(_answer([*prefix, "simpleFoam", "-help"], environment))
    is_org = named and not has_foam_run and "openfoam.org" in named[0].lower()
    if named and is_org and _numbers(named[1])[:1] != [OLDEST_ORG]:
        raise _TooOld(f"{location} is OpenFOAM {named[1]}, from openfoam.org, which is too old")
    if not match:
        raise _NotFound(answer)
    project = environments.project_of(script, environment)
    if solver and not prefix:
        environments.require_one_version(match[1], solver, project, script or "PATH")
    elif solver and environments.is_of_another_version(project, match[1]):
        environment = environments.for_program(solver, environment)

    mpirun = paths.get("mpirun") or _paths(environment).get("mpirun")
    return Installation(
        dialect=ORG if has_foam_run else ORG_10 if is_org else COM,
        version=match[1],
        location=location,
        prefix=prefix,
        environment=environment,
        mpirun=str(mpirun) if mpirun else None,
        is_mpirun_inside=bool(prefix) and "mpirun" in paths,
        before_solver=environments.before_parallel_solver(solver) if solver else (),
    )


def _paths(environment: Environment) -> dict[str, Path]:
    """Those of `_PROGRAMS` that are on PATH, by name, in the order in which it has them."""
    paths: dict[str, Path] = {}
    for folder in os.get_exec_path(environment):
        for name in _PROGRAMS:
            if found := shutil.which(name, path=folder):
                paths.setdefault(name, Path(found))
    return paths


def _paths_behind(prefix: tuple[str, ...], environment: Environment) -> dict[str, Path]:
    """Likewise, on the PATH that a prefix gives its command."""
    script = (
        f"IFS=:; for folder in $PATH; do for name in {' '.join(_PROGRAMS)}; do "
        '[ -x "$folder/$name" ] && echo "$folder/$name"; done; done; true'
    )
    paths: dict[str, Path] = {}
    for path in map(Path, _answer([*prefix, "sh", "-c", script], environment).splitlines()):
        if path.name in _PROGRAMS:
            paths.setdefault(path.name, path)
    return paths


def _numbers(text: str) -> list[int]:
    return [int(each) for each in re.findall(r"\d+", text)]


def _answer(command: list[str], environment: Environment) -> str:
    try:
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_ANSWER_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    return (done.stdout + done.stderr).decode(errors="replace").strip()
