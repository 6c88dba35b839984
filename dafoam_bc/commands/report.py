"""`report`: the page and its figures, from a run folder as it stands."""

import logging
from pathlib import Path

from dafoam_bc.store.campaign import is_campaign
from dafoam_bc.store.folder import RunFolder

log = logging.getLogger(__name__)


def report(folder: Path) -> Path:
    """Write `report.html` and `figures/`. Returns the page's path."""
    # matplotlib is slow, and no worker needs it.
    from dafoam_bc.report.page import write_campaign_report, write_report

    log.debug("Drawing the report")
    return (write_campaign_report if is_campaign(RunFolder(folder)) else write_report)(folder)
