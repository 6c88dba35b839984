"""What the commands print of a campaign."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from dafoam_bc.cli.messages import print_rows, show_measurements, show_table
from dafoam_bc.cli.ticker import duration
from dafoam_bc.errors import Faults
from dafoam_bc.numerals import written
from dafoam_bc.report.campaign import StoredCampaign
from dafoam_bc.store.campaign import CampaignSummary
from dafoam_bc.store.folder import RunFolder

if TYPE_CHECKING:
    from dafoam_bc.campaign.members import Campaign
    from dafoam_bc.commands.check import CampaignForecast

_TOGETHER = 1.5
"""Times what a case costs by itself. It is typical, and no limit."""


def show_campaign_check(campaign: Campaign, forecast: CampaignForecast) -> None:
    faults = Faults()
    for member in campaign.members:
        own = forecast.cases[member.name]
        if own.probes:
            print(f"[{member.name}]")
            with faults.gather():
                show_measurements(own, member.settings().observations.density)
    faults.raise_any()
    print("The campaign is ready to run.")
    rows = [("case", "cells", "measured values", "misfit in sigmas", "memory", "disk")]
    rows += [
        (
            name,
            f"{each.cells:,}",
            f"{each.observations:,}",
            written(each.misfit) if each.observations else "",
            f"{each.costs[0].memory_bytes / 1e9:.1f} GB",
            f"{each.disk_bytes / 1e6:,.0f} MB",
        )
        for name, each in forecast.cases.items()
    ]
    print_rows(rows)
    ends = zip(*(each.costs[0].seconds for each in forecast.cases.values()), strict=True)
    least, most = (max(sum(each) / forecast.at_once, *each) for each in ends)
    print(
        f"It should take {duration(least)} to {duration(_TOGETHER * most)}, with "
        f"{forecast.at_once} of the cases at a time."
    )


def show_campaign(summary: CampaignSummary, folder: Path) -> None:
    """How it stands, with its results if it has any."""
    if summary.status == "finished":
        print(f"Finished: {summary.solves} solves in {duration(summary.seconds)}.")
    else:
        print(f"{folder}: {summary.status}. {summary.message or ''}".rstrip())
    stored = StoredCampaign(RunFolder(folder), summary)
    for table in (*stored.leading_tables(), *stored.further_tables()):
        show_table(table)
    print()
    for case in summary.cases:
        for warning in case.warnings:
            print(f"warning: [{case.name}] {warning.message} [{warning.code}]")
    if summary.status == "interrupted":
        print("No process is working on it. `dafoam-bc run` resumes it.")
