"""What the benchmarks share."""

import argparse
import json
import shutil
from pathlib import Path

from dafoam_bc import Study
from dafoam_bc.foam.case import staging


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


def unsolved_copy(case: Path, target: Path) -> Path:
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(case, target)
    for time in staging.times(target)[1:]:
        shutil.rmtree(time)
    return target


def edit(path: Path, old: str, new: str) -> None:
    text = path.read_text()
    if old not in text:
        raise ValueError(f"{path} has no {old!r}")
    path.write_text(text.replace(old, new))
