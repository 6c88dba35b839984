"""Giving a case's run another prior, and keeping the flow that it has solved."""

from dataclasses import replace

import numpy as np

from dafoam_bc.files import write_json
from dafoam_bc.inversion.method import State
from dafoam_bc.inversion.model import Members
from dafoam_bc.store.campaign import Membership
from dafoam_bc.store.checkpoint import Carryover, Checkpoint
from dafoam_bc.store.folder import MEMBERSHIP, RunFolder
from dafoam_bc.transfer.carrying import Laid
from dafoam_bc.unknowns.joint import TRANSFER, Unknowns, write_priors

_OPEN_RADIUS = 1e3
"""Of the trust region. The first step is the one that the joint linear problem calls for."""


def rebase(folder: RunFolder, laid: Laid, wanted: Membership, is_measured: bool) -> Membership:
    """Bring the folder to the `wanted` prior and samples, all at once. Returns how it then is."""
    before = Membership.read(folder)
    if (before.prior, before.samples) == (wanted.prior, wanted.samples):
        return before
    now = wanted.model_copy(update={"iterations": before.iterations})
    checkpoint = Checkpoint.read(folder)
    if is_new := before.prior != wanted.prior:
        if not is_measured:  # its one solve is the prior's mean
            checkpoint = None
            folder.clear("state.npz")
        _forget_all_but(folder, checkpoint)
    with folder.changing() as path:
        staged = RunFolder(path)
        if is_new and checkpoint:
            old = Unknowns.open(folder / "prior.npz", laid.unknowns.nut.baseline)
            state = _rebased(checkpoint.state, old, laid.unknowns)
            replace(checkpoint, state=state).write(staged)
            now.iterations = state.iteration
        if is_new:
            write_priors(path / "prior.npz", laid.priors)
            record = {k: v for k, v in folder.read("prior.json").items() if k != TRANSFER}
            carried = {TRANSFER: laid.account.model_dump()} if laid.account.sources else {}
            write_json(path / "prior.json", record | carried)
        Carryover.read(folder).model_copy(update={"delivery": None}).write(staged)
        write_json(path / MEMBERSHIP, now.model_dump())
    return now


def _forget_all_but(folder: RunFolder, checkpoint: Checkpoint | None) -> None:
    """Other solves' labels would stand for other coefficients from now on."""
    for label in folder.work.spare_labels(checkpoint.state.needed if checkpoint else []):
        folder.work.delete(label)


def _rebased(state: State, old: Unknowns, new: Unknowns) -> State:
    """Gauss-Newton's state, in the coefficients that make the same fields with the `new` prior."""

    def moved(members: Members) -> Members:
        return replace(members, coefficients=same_fields(members.coefficients, old, new))

    kept = moved(state.kept)
    memory = dict(state.memory)
    ends = same_fields(state.kept.coefficients + memory["steps"], old, new)
    memory["steps"] = ends - kept.coefficients
    memory["duals"] = same_slopes(memory["duals"], old, new)
    memory |= {"radius": np.array(_OPEN_RADIUS), "declined": np.array(0)}
    anchor = state.anchor and moved(state.anchor)
    return State(state.iteration, False, kept, memory, anchor=anchor)


def same_fields(coefficients: np.ndarray, old: Unknowns, new: Unknowns) -> np.ndarray:
    """The `new` unknowns' coefficients (n, M) for those of the `old`, which may carry nothing."""
    assert new.transfer is not None and new.informed is not None
    stated = old.stated(coefficients)
    by_state = np.zeros((len(stated), len(new.transfer.mean)))
    if old.transfer:
        by_state = old.transfer.coordinates(stated[:, old.shares[TRANSFER]]) @ _turn(old, new)
    carried = np.linalg.solve(new.transfer.root, (by_state - new.transfer.mean).T).T
    return new.informed.inverse(np.hstack([stated[:, : new.shares[TRANSFER].start], carried]))


def same_slopes(gradients: np.ndarray, old: Unknowns, new: Unknowns) -> np.ndarray:
    """Likewise for `gradients` (n, M) by the coefficients."""
    assert new.transfer is not None and new.informed is not None
    stated = old.informed.inverse_adjoint(gradients) if old.informed else gradients
    by_state = np.zeros((len(stated), len(new.transfer.mean)))
    if old.transfer:
        by_carried = stated[:, old.shares[TRANSFER]]
        by_state = np.linalg.solve(old.transfer.root.T, by_carried.T).T @ _turn(old, new)
    own = stated[:, : new.shares[TRANSFER].start]
    return new.informed.adjoint(np.hstack([own, by_state @ new.transfer.root]))


def _turn(old: Unknowns, new: Unknowns) -> np.ndarray:
    """Between their coordinates by state. Another machine may give those other signs."""
    assert old.transfer is not None and new.transfer is not None
    return np.asarray(old.transfer.fields_of.basis.T @ new.transfer.fields_of.basis)
