"""The report: one self-contained page, and its figures as files."""

import base64
import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure

from dafoam_bc.execution.local import available_cores, local_pool
from dafoam_bc.execution.mpi import launched_ranks
from dafoam_bc.files import write_text
from dafoam_bc.numerals import written
from dafoam_bc.report.figures import figures_of
from dafoam_bc.report.places import map_figures, point_tables
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import save
from dafoam_bc.report.tables import causes, further_tables, leading_tables, shared_errors
from dafoam_bc.report.wording import what_the_bars_cover


def write_report(folder: Path) -> Path:
    """Write `report.html` and `figures/` in a run folder. Returns the page's path."""
    run = StoredRun.read(folder)
    (folder / "figures").mkdir(exist_ok=True)
    listed = [*map_figures(folder), *figures_of(run)]
    # Forking beside MPI is not safe everywhere.
    workers = min(available_cores(), len(listed)) if launched_ranks() == 1 else 1
    with local_pool(workers) if workers > 1 else ThreadPoolExecutor(1) as pool:
        images = [
            pool.submit(_drawn, entry.draw, folder / "figures" / f"{entry.name}.png")
            for entry in listed
        ]
        figures = [
            entry._asdict() | {"png": image.result()}
            for entry, image in zip(listed, images, strict=True)
        ]
    pages = Environment(
        loader=PackageLoader("dafoam_bc.report"), autoescape=True, undefined=StrictUndefined
    )
    pages.globals["written"] = written
    page = pages.get_template("report.html").render(
        name=run.case_name,
        summary=run.summary,
        prior=run.prior,
        leading=[*leading_tables(run), *point_tables(folder)],
        cover=what_the_bars_cover(run.summary),
        further=further_tables(run),
        details=[each for each in (causes(run.summary), shared_errors(run)) if each.rows],
        figures=figures,
        settings=list(_flattened(run.summary.settings)),
    )
    write_text(folder / "report.html", page)
    return folder / "report.html"


def _drawn(draw: Callable[[], Figure], path: Path) -> str:
    """Draw a figure into a PNG file, and return that in base 64."""
    with rc_context({"axes.titley": 1.0}):  # finding a title's place takes an eighth of the time
        return base64.b64encode(save(draw(), path)).decode()


def _flattened(table: dict, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value and isinstance(value, list) and isinstance(value[0], dict):
            yield from _flattened(dict(enumerate(value, 1)), f"{prefix}{key}.")
        elif value not in (None, []) and value is not False and prefix != "slurm.":
            yield (
                prefix + key,
                value if isinstance(value, str) else json.dumps(value, ensure_ascii=False),
            )
