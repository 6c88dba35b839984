"""The `transfer` entry of `summary.json`: where a correction came from, and how well it suits."""

from pydantic import BaseModel

_BETTER, _WORSE = 0.95, 1.05
"""Of the baseline's misfit. A smaller change is none that anyone could use."""


class SourceRow(BaseModel):
    """One measured case. All but the last four fields are those of its `Source`.

    Attributes:
        likeness: how much of its turbulence is produced in the same states as this case's.
        by_position: the correlation of its fields with this case's, if they are shared.
        baseline, from_others: if there are several sources, its misfit in sigmas with no
            correction, and with that of the others alone. Both are by its linearisation.
    """

    name: str
    model: str
    dimensions: int
    values: int
    peculiar: float
    mesh_error: float | None = None
    warnings: list[str]
    likeness: float
    by_position: float | None = None
    baseline: float | None = None
    from_others: float | None = None

    @property
    def outcome(self) -> str | None:
        """What carrying over did for it: "helped", "harmed" or "no change"."""
        if self.baseline is None or self.from_others is None:
            return None
        return outcome_of(self.baseline, self.from_others)


class Carried(BaseModel):
    """The `sources`, beside this case's own `model` and `dimensions`.

    Attributes:
        uninformed: the share of its turbulence that is produced in states that they say little of.
        factor: on nut, that they call for: a geometric mean over where turbulence is produced.
        sigmas: of its relatives' own unknowns, by name, if their fields and numbers are shared.
        misfit: at this case's own probes, if it has any, before they were fitted.
        repeats: the name of a source that is this same case, with the same measurements.
    """

    sources: list[SourceRow]
    model: str
    dimensions: int
    uninformed: float
    factor: float
    sigmas: dict[str, float] | None = None
    misfit: float | None = None
    repeats: str | None = None

    @property
    def likeness(self) -> float:
        """That of the likest source with as many dimensions, or 0 if there is none."""
        kin = (each for each in self.sources if each.dimensions == self.dimensions)
        return max((each.likeness for each in kin), default=0.0)

    @property
    def by_position(self) -> float:
        """That of the source whose flow is nearest to this case's, or 0."""
        return max((each.by_position or 0 for each in self.sources), default=0.0)

    @property
    def sentences(self) -> list[str]:
        """What was carried over, and whether that helped among the sources."""
        names = ", ".join(each.name for each in self.sources)
        found = [
            f"The correction from {names} multiplies nut by about {self.factor:.2f} where "
            "turbulence is produced."
        ]
        if len(self.sources) > 1:
            helped = sum(each.outcome == "helped" for each in self.sources)
            found.append(
                f"With each source predicted from the others, carrying over helped {helped} of "
                f"{len(self.sources)}."
            )
        else:
            found.append("With only one source, none could be predicted from the others.")
        return found


def outcome_of(baseline: float, carried: float) -> str:
    """Compare two misfits, in sigmas. A fit to within the noise has done no harm."""
    if carried < _BETTER * baseline:
        return "helped"
    return "harmed" if carried > _WORSE * max(baseline, 1) else "no change"
