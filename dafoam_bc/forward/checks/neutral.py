"""The guard that a member's case is the user's: with nothing changed, it must give the baseline.

The *neutral* member is written as every member is, with all its coefficients at zero. It starts
where the baseline's solve did, and the two are compared after the same few steps. So they differ
by rounding alone, even if the flow has not converged or never will.
"""

from collections.abc import Sequence

import numpy as np

from dafoam_bc.errors import RunError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.forward.pool import SolverPool
from dafoam_bc.forward.records import OPENING, SolveRequest, SolveResult
from dafoam_bc.forward.tuning import opening_attempts
from dafoam_bc.inversion.data import rms
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.numerals import written, written_point

_TYPICAL, _ANYWHERE = 1e-3, 0.05
"""The difference in U that is allowed, as a share of the top speed: in the rms, and in any cell."""
_OF_RANGE, _OF_HEAD = 0.01, 0.002
"""That in the rms of p: shares of its range and of the top speed squared. Values that a case stores
with six digits make a small start-up wave in p."""
_OWN_MOVES = 2
"""A flow that still moves may differ by so many times its move, as rounding can change the count of
a linear solver's sweeps."""


def require_neutral_member(
    pool: SolverPool, baseline: SolveResult, case: Case, names: Sequence[str]
) -> None:
    """Raise a RunError that says what differs, unless the neutral member gives the baseline.

    Args:
        names: of the unknowns that change a member's files. With none, there is nothing to test.
    """
    mesh = case.mesh
    difference = _difference(pool, baseline, names, mesh) if names else None
    pool.ledger.save()
    if not difference:
        return
    alone = [n for n in names if len(names) > 1 and _difference(pool, baseline, [n], mesh)]
    pool.forget(pool.work.labels("neutral-*"))
    tables = " and ".join(f"[{name}]" for name in alone or names)
    raise RunError(
        f"{case.original}: a member with nothing changed does not give the baseline, so every "
        f"result would be wrong. {difference} That comes from how {tables} enters this case. "
        "Remove it from the study, or give the case plain conditions and sources in place of "
        "unusual ones."
    )


def _difference(
    pool: SolverPool, baseline: SolveResult, names: Sequence[str], mesh: Mesh
) -> str | None:
    """How a member that these unknowns enter differs from the baseline, if it does."""
    attempts = opening_attempts(pool, baseline)
    requests = [
        SolveRequest(OPENING, None, attempts),  # which the baseline's own solve has stored
        SolveRequest(f"neutral-{'-'.join(names)}", None, attempts, neutral=tuple(names)),
    ]
    plain, neutral = pool.solve(requests, "Testing a member")
    pool.require([plain], 1)
    if not neutral.solved:
        failure = neutral.failures[0]
        return f"Its solve failed, because {failure['cause']}; see {pool.log_of(failure)}."
    found = compared(pool.frozen.read_flow(), pool.flow(OPENING), pool.flow(neutral.label), mesh)
    return found and f"After {neutral.steps} steps, {found}."


def compared(start: Flow, plain: Flow, member: Flow, mesh: Mesh) -> str | None:
    """Say how two flows that came from the same `start` differ, if by more than rounding."""
    speed = float(np.linalg.norm(plain.U, axis=1).max())
    found = []

    gaps = np.linalg.norm(member.U - plain.U, axis=1)
    moves = _OWN_MOVES * np.linalg.norm(plain.U - start.U, axis=1)
    is_far_overall = rms(gaps) > _TYPICAL * speed + rms(moves)
    if is_far_overall or gaps.max() > _ANYWHERE * speed + moves.max():
        found.append(f"U differs by up to {written(gaps.max())} m/s, {_place(mesh, gaps)}")

    gaps = np.abs(member.p - plain.p)
    moves = _OWN_MOVES * (plain.p - start.p)
    if rms(gaps) > _OF_RANGE * np.ptp(plain.p) + _OF_HEAD * speed**2 + rms(moves):
        found.append(f"p differs by up to {written(gaps.max())} m2/s2, {_place(mesh, gaps)}")
    return ", and ".join(found) or None


def _place(mesh: Mesh, gaps: np.ndarray) -> str:
    return f"at {written_point(mesh.centres[gaps.argmax()])}"
