"""How a run is doing, read without disturbing it."""

from itertools import chain, count, takewhile

from dafoam_bc.forward.ledger import Failure, Ledger
from dafoam_bc.forward.records import member_label
from dafoam_bc.store.checkpoint import saved_batches
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.summary import Summary


def current_summary(folder: RunFolder) -> Summary:
    """Read the summary, add the solves since it was written, and call a killed run interrupted."""
    summary = Summary.read(folder)
    if summary.status != "running":
        return summary
    if not folder.in_use:
        summary.status = "interrupted"
    batches = (folder.work.labels(member_label(n, "*")) for n in count(saved_batches(folder)))
    labels = list(chain.from_iterable(takewhile(bool, batches)))
    summary.members_done = len(labels)
    counted = Ledger(folder / "ledger.json", set_up_launches=0)  # by a start that failed
    for result in filter(None, map(folder.work.result, labels)):
        if result not in counted:
            summary.solves += result.launches
            summary.failures += [Failure(result.label, **failure) for failure in result.failures]
    summary.failed_solves = len(summary.failures)
    return summary
