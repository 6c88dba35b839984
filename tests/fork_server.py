"""Runs `python -m dafoam_bc` in forks of a process that has done most of its imports already.

They take two seconds, and the tests give hundreds of commands. Each fork has its own folder and
environment, and ends as any Python program does. One with a PYTHONPATH of its own imports dafoam_bc
afresh, from there.
"""

import atexit
import gc
import json
import os
import runpy
import select
import signal
import site
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

LOADED = [
    "dafoam_bc.commands.check",
    "dafoam_bc.commands.init",
    "dafoam_bc.commands.run",
    "dafoam_bc.commands.suggest",
    "dafoam_bc.report.page",
    "matplotlib.backends.backend_agg",
    "typer",
]
READ_AT_START = ("PYTHON", "LANG", "LC_", "LD_", "MPL", "OMP_", "OPENBLAS_")
"""How the names of the variables begin that Python or the libraries read only once."""


def _read_at_start(env):
    names = [name for name in env if name.startswith(READ_AT_START) and name != "PYTHONPATH"]
    return {name: env[name] for name in names}


class ForkServer:
    """The tests' end of it. The server ends when they do, as its input is then closed."""

    def __init__(self):
        self._settings = _read_at_start(os.environ)
        self._process = subprocess.Popen(
            [sys.executable, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
        )
        atexit.register(self._process.communicate)

    def can_run(self, env):
        return _read_at_start(env) == self._settings

    def run(self, arguments, cwd, env, timeout, draws=True):
        """As `subprocess.run`, with the output as text. Unless it `draws`, there is no report."""
        with tempfile.TemporaryDirectory() as folder:
            streams = [Path(folder, name) for name in ("stdout", "stderr")]
            request = {
                "arguments": arguments,
                "cwd": str(Path(cwd).absolute()),
                "env": env,
                "streams": list(map(str, streams)),
                "draws": draws,
            }
            self._process.stdin.write(json.dumps(request).encode() + b"\n")
            answers = self._process.stdout
            pid = int(answers.readline())
            has_ended = False
            try:
                has_ended = bool(select.select([answers], [], [], timeout)[0])
            finally:
                if not has_ended:
                    os.kill(pid, signal.SIGKILL)
                code = int(answers.readline())
            output = [stream.read_text() for stream in streams]
        assert has_ended, f"{arguments} took more than {timeout} s: {output}"
        return subprocess.CompletedProcess(arguments, code, *output)


fork_server = cache(ForkServer)


def _next_request():
    """Fork for each request. This returns only in a fork, or with None when there are no more."""
    for line in sys.stdin:
        pid = os.fork()
        if pid == 0:
            return json.loads(line)
        print(pid, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
    return None


def _become_command(arguments, cwd, env, streams, draws):
    for number, path in enumerate([os.devnull, *streams]):
        opened = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND)
        os.dup2(opened, number)
        os.close(opened)
    if env.get("PYTHONPATH") != os.environ.get("PYTHONPATH"):
        for name in [name for name in sys.modules if name.partition(".")[0] == "dafoam_bc"]:
            del sys.modules[name]
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    tempfile.tempdir = None
    sys.argv[1:] = arguments
    sys.path[:1] = [cwd, *filter(None, env.get("PYTHONPATH", "").split(os.pathsep))]
    sys.modules.pop("sitecustomize", None)
    site.execsitecustomize()
    if not draws:
        import_module("dafoam_bc.cli.app").report = lambda folder: None
        with suppress(ModuleNotFoundError):  # an earlier release has no campaigns
            import_module("dafoam_bc.campaign.stages").draw_report = lambda *_: None
    runpy.run_module("dafoam_bc", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    for module in LOADED:
        import_module(module)
    gc.freeze()  # else each fork's collector would go through, and so copy, all that is loaded
    if request := _next_request():
        _become_command(**request)
