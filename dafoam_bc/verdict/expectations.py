"""What differs with the method in judging a fit."""

from collections.abc import Callable
from dataclasses import dataclass

from dafoam_bc.inversion.diagnostics import Balance
from dafoam_bc.inversion.method import DEFAULT_METHOD, method_named
from dafoam_bc.store.summary import Iteration
from dafoam_bc.verdict.advice import USE_ENSEMBLE, Cure


@dataclass(frozen=True, kw_only=True)
class Expectations:
    """What a sound fit looks like by one method, and what its user could change.

    Attributes:
        has_collapsed: whether the samples' spread is no error bar.
        against_collapse: what to do then.
        beyond_reach: how many values lie far outside what the prior can make.
        to_widen: the cures that would give the data a say in the sigmas.
    """

    has_collapsed: Callable[[Balance], bool] = lambda balance: False
    against_collapse: Cure = USE_ENSEMBLE
    beyond_reach: Callable[[Iteration], int] = lambda prior: 0
    to_widen: tuple[Cure, ...] = ()

    @classmethod
    def of_ensemble(cls, name: str) -> "Expectations":
        is_calibrated = method_named(name).calibrated
        more_members = Cure("raise inversion.members")
        return cls(
            has_collapsed=lambda balance: balance.collapsed or not is_calibrated,
            against_collapse=more_members if name == DEFAULT_METHOD else USE_ENSEMBLE,
            beyond_reach=lambda prior: prior.beyond_reach,
        )

    @classmethod
    def of_linearised(cls, learns: bool) -> "Expectations":
        """A linearised prior lacks the real one's long tails, so it says little of its reach."""
        return cls(to_widen=() if learns else (Cure("set inversion.learn_scales = true"),))
