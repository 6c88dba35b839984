"""How a run is doing, read without disturbing it."""

from typing import Any

from dafoam_bc.forward.worker import stored_outcome
from dafoam_bc.study.store.folder import RunFolder


def current_summary(folder: RunFolder) -> dict[str, Any]:
    """The summary, with the solves since it was written, and a killed run called interrupted."""
    summary = folder.summary()
    if summary["status"] != "running":
        return summary
    if not folder.in_use:
        summary["status"] = "interrupted"
    labels = [
        path.stem for path in folder.work.glob(f"solves/round{len(summary['history'])}-*.npz")
    ]
    summary["members_done"] = len(labels)
    for label in labels:
        if outcome := stored_outcome(folder, label):
            summary["solves"] += outcome.account.launches
            summary["failures"] += [
                {"solve": label, **failure} for failure in outcome.account.failures
            ]
    summary["failed_solves"] = len(summary["failures"])
    return summary
