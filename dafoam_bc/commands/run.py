"""`run`: the inversion, from its start or from where it stopped."""

from dafoam_bc.campaign import loop
from dafoam_bc.campaign.members import Campaign
from dafoam_bc.campaign.opening import open_campaign
from dafoam_bc.config.settings import Settings
from dafoam_bc.forward.pool import Progress
from dafoam_bc.problem.workspace import open_with_workers
from dafoam_bc.store.campaign import CampaignSummary
from dafoam_bc.store.summary import Summary
from dafoam_bc.study.loop import run_study


def run(
    settings: Settings,
    progress: Progress | None = None,
    *,
    restart: bool = False,
    stop_after: float | None = None,
) -> Summary | None:
    """Run the study to its end. Returns None on the MPI ranks that only served.

    Args:
        restart: discard the results so far.
        stop_after: seconds after which to raise `OutOfTime`.
    """
    with open_with_workers(settings, restart, stop_after) as opened:
        if opened is None:
            return None
        workspace, workers = opened
        run_study(workspace, workers, progress)
        return Summary.read(workspace.folder)


def run_campaign(
    campaign: Campaign, *, restart: bool = False, stop_after: float | None = None
) -> CampaignSummary | None:
    """Likewise for a campaign."""
    with open_campaign(campaign, restart, stop_after) as opened:
        if opened is None:
            return None
        loop.run_campaign(opened)
        return CampaignSummary.read(campaign.folder)
