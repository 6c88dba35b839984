"""`report`: the page and its figures, from a run folder as it stands."""

import logging
from pathlib import Path

log = logging.getLogger(__name__)


def report(folder: Path) -> Path:
    """Write `report.html` and `figures/`. Returns the page's path."""
    from dafoam_bc.report.page import write_report  # matplotlib is slow, and no worker needs it

    log.debug("Drawing the report")
    return write_report(folder)
