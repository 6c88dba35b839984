"""The report: one self-contained page, and its figures as files."""

import base64
import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure

from dafoam_bc.execution.local import available_cores, local_pool
from dafoam_bc.execution.mpi import launched_ranks
from dafoam_bc.files import write_text
from dafoam_bc.numerals import written
from dafoam_bc.report.campaign import StoredCampaign
from dafoam_bc.report.campaign_figures import campaign_figures
from dafoam_bc.report.figures import Entry, figures_of
from dafoam_bc.report.places import map_figures, point_tables
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import save
from dafoam_bc.report.tables import causes, further_tables, leading_tables, shared_errors
from dafoam_bc.report.wording import what_the_bars_cover


def write_report(folder: Path, cores: int | None = None) -> Path:
    """Write `report.html` and `figures/` in a run folder. Returns the page's path.

    Args:
        cores: the most that may draw. By default, all that there are.
    """
    run = StoredRun.read(folder)
    return _write_page(
        folder,
        "report.html",
        name=run.case_name,
        summary=run.summary,
        prior=run.prior,
        leading=[*leading_tables(run), *point_tables(folder)],
        cover=what_the_bars_cover(run.summary),
        further=further_tables(run),
        details=[each for each in (causes(run.summary), shared_errors(run)) if each.rows],
        figures=_figures(folder, [*map_figures(folder), *figures_of(run)], cores),
        settings=list(_flattened(run.summary.settings)),
    )


def write_campaign_report(folder: Path) -> Path:
    """Likewise for a campaign, and for any of its cases whose page is out of date."""
    campaign = StoredCampaign.read(folder)
    for own in (folder / each.name for each in campaign.summary.cases):
        if _changed(own / "summary.json") > _changed(own / "report.html"):
            write_report(own)
    return _write_page(
        folder,
        "campaign.html",
        name=folder.resolve().name,
        summary=campaign.summary,
        doubt=campaign.doubt,
        leading=campaign.leading_tables(),
        further=campaign.further_tables(),
        figures=_figures(folder, list(campaign_figures(campaign))),
    )


def _changed(path: Path) -> int:
    return path.stat().st_mtime_ns if path.exists() else 0


def _figures(folder: Path, listed: list[Entry], cores: int | None = None) -> list[dict[str, Any]]:
    """Draw them into `figures/`. Returns each one's entry, with its "png"."""
    (folder / "figures").mkdir(exist_ok=True)
    # Forking beside MPI is not safe everywhere.
    workers = min(cores or len(listed), available_cores(), len(listed))
    is_parallel = workers > 1 and launched_ranks() == 1
    with local_pool(workers) if is_parallel else ThreadPoolExecutor(1) as pool:
        images = [
            pool.submit(_drawn, entry.draw, folder / "figures" / f"{entry.name}.png")
            for entry in listed
        ]
        return [
            entry._asdict() | {"png": image.result()}
            for entry, image in zip(listed, images, strict=True)
        ]


def _write_page(folder: Path, template: str, **values: Any) -> Path:
    pages = Environment(
        loader=PackageLoader("dafoam_bc.report"), autoescape=True, undefined=StrictUndefined
    )
    pages.globals["written"] = written
    write_text(folder / "report.html", pages.get_template(template).render(**values))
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
