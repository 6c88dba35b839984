"""What the benchmarks share."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from dafoam_bc import Study
from dafoam_bc.foam.case import staging

_POLL_SECONDS = 0.02
_SAMPLING_SECONDS = 2
"""Between two looks at the memory, which take time of their own."""


def table(header, rows) -> None:
    """Print Markdown, ready for the docs."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print(
            "| "
            + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
            + " |",
            flush=True,
        )


def parser(description: str) -> argparse.ArgumentParser:
    """The command line of a benchmark that keeps its runs."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument(
        "--resume",
        action="store_true",
        help="go on from the runs that are there, whichever code made them",
    )
    return options


def start(folder: Path, resume: bool) -> None:
    """Delete what an earlier call left in `folder`: its figures may be those of other code."""
    if not folder.exists():
        return
    if resume:
        print(f"Resuming in {folder}. Finished runs are not made again.")
    else:
        shutil.rmtree(folder)


def run_parts(description: str, root: Path, functions, arguments: list[str] | None) -> None:
    """The command line of a benchmark whose parts are functions of the reference data's folder.

    They are a list, or a dictionary by their names.
    """
    is_named = isinstance(functions, dict)
    parts = functions if is_named else {part.__name__: part for part in functions}
    options = parser(description)
    options.add_argument("data", type=Path, help="the folder of reference data")
    options.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    given = options.parse_intermixed_args(arguments)
    if unknown := set(given.parts) - set(parts):
        options.error(f"there is no part {min(unknown)}")
    start(root, given.resume)
    root.mkdir(parents=True, exist_ok=True)
    for name in given.parts or parts:
        parts[name](given.data)


def run(folder: Path, case: Path, probes: Path, **tables) -> dict:
    """Run a study in `folder`, or go on with the one that `start` left there."""
    settings = {"case": str(case.absolute()), "output": ".", **tables}
    settings["observations"] = {"file": str(probes.absolute()), **tables.get("observations", {})}
    Study.from_dict(settings, folder).run()
    return json.loads((folder / "summary.json").read_text())


def measured(
    arguments: list[str], folder: Path, log: Path, environment: dict[str, str] | None = None
) -> dict[str, float]:
    """Run Python in `folder`, and add its output to the `log`.

    Returns:
        Its "wall" time and the core-"seconds" of all its processes; the "peak" GB of the largest of
        them, and the most "bytes" that they held together.
    """
    began = time.perf_counter()
    with log.open("a") as stream:
        command = [sys.executable, *arguments]
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=stream, stderr=stream
        )
    together = 0
    sampled = began
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        if time.perf_counter() > sampled + _SAMPLING_SECONDS:
            together = max(together, _memory(process.pid))
            sampled = time.perf_counter()
        time.sleep(_POLL_SECONDS)
    _, status, usage = ended
    if status:
        raise RuntimeError(f"{arguments} failed: see {log}")
    return {
        "wall": time.perf_counter() - began,
        "seconds": usage.ru_utime + usage.ru_stime,
        "peak": usage.ru_maxrss * 1024 / 1e9,
        "bytes": together,
    }


def measured_run(folder: Path) -> dict[str, float]:
    """What is `measured` of running the study in `folder`. If that was done, it is not again."""
    path = folder / "cost.json"
    if not path.exists():
        cost = measured(["-m", "dafoam_bc", "run", "--restart"], folder, folder / "log")
        path.write_text(json.dumps(cost))
    return json.loads(path.read_text())


def _memory(process: int) -> int:
    """The bytes of a process and its descendants. Pages that they share count once."""
    total = 0
    with suppress(OSError, IndexError):  # it may have just ended
        for task in Path(f"/proc/{process}/task").iterdir():
            total += sum(_memory(int(each)) for each in (task / "children").read_text().split())
        lines = Path(f"/proc/{process}/smaps_rollup").read_text()
        total += 1024 * int(lines.split("Pss:")[1].split()[0])
    return total


def unsolved_copy(case: Path, target: Path) -> Path:
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(case, target)
    for later in staging.times(target)[1:]:
        shutil.rmtree(later)
    return target


def edit(path: Path, old: str, new: str) -> None:
    text = path.read_text()
    if old not in text:
        raise ValueError(f"{path} has no {old!r}")
    path.write_text(text.replace(old, new))
