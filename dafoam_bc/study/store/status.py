"""How a run is doing, read without disturbing it."""

from dafoam_bc.forward.ledger import Failure
from dafoam_bc.forward.records import member_label
from dafoam_bc.study.store.folder import RunFolder
from dafoam_bc.study.store.summary import Summary


def current_summary(folder: RunFolder) -> Summary:
    """Read the summary, add the solves since it was written, and call a killed run interrupted."""
    summary = Summary.read(folder)
    if summary.status != "running":
        return summary
    if not folder.in_use:
        summary.status = "interrupted"
    labels = folder.work.labels(member_label(len(summary.history), "*"))
    summary.members_done = len(labels)
    for result in filter(None, map(folder.work.result, labels)):
        summary.solves += result.launches
        summary.failures += [Failure(result.label, **failure) for failure in result.failures]
    summary.failed_solves = len(summary.failures)
    return summary
