"""`report`: the page and its figures, from a run folder as it stands."""

from pathlib import Path


def report(folder: Path) -> Path:
    """Write `report.html` and `figures/`. Returns the page's path."""
    from dafoam_bc.report.page import write_report  # matplotlib is slow, and no worker needs it

    return write_report(folder)
