"""`status`: how a run is doing, also while it goes."""

from pathlib import Path

from dafoam_bc.store.campaign import CampaignSummary, is_campaign
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.status import current_summary
from dafoam_bc.store.summary import Summary


def status(path: Path) -> Summary | CampaignSummary | str:
    """Read the run's summary as of now or, if it has none yet, say why in a few words."""
    folder = RunFolder(path)
    if folder.is_ours and not (folder / "summary.json").exists():
        return "being set up" if folder.in_use else "not started"
    return CampaignSummary.current(folder) if is_campaign(folder) else current_summary(folder)
