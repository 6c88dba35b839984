"""The keys of [[quantities]]."""

from typing import Annotated

from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from dafoam_bc.config.values import Direction, Names, Point, Positive, Scale, Table, one_of
from dafoam_bc.quantities.quantity import KEYS_OF, QuantitySpec

QuantityKind = Annotated[str, one_of(KEYS_OF)]


class QuantitySettings(Table):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    kind: QuantityKind
    patch: Names = []
    to: Names = []
    points: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    direction: Direction | None = None
    side: Direction | None = None
    origin: float | None = None
    length: Scale | None = None
    speed: Scale | None = None
    area: Scale | None = None
    follow_inflow: bool = False
    measured: float | None = None
    sigma: Positive | None = None
    held_out: bool = False

    @model_validator(mode="after")
    def _suits_the_kind(self) -> "QuantitySettings":
        given = self.model_fields_set
        special = {key for each in KEYS_OF.values() for key in each}
        if foreign := given & special - set(KEYS_OF[self.kind]):
            raise ValueError(f"a {self.kind} has no `{min(foreign)}`: remove it")
        pairs = [("measured", "sigma")]
        if self.kind == "force":
            pairs.append(("speed", "area"))
        for pair in pairs:
            if len(given & set(pair)) == 1:
                raise ValueError(f"`{pair[0]}` and `{pair[1]}` go together: give both")
        if self.points and (self.patch or self.to):
            raise ValueError("a pressure drop is between `points` or between patches: remove one")
        if self.follow_inflow and self.kind != "force" and not self.speed:
            raise ValueError("`follow_inflow` scales a pressure drop's `speed`: give that too")
        return self

    @property
    def wanted(self) -> QuantitySpec:
        return QuantitySpec(**dict(self))


def _distinct_names(quantities: list[QuantitySettings]) -> list[QuantitySettings]:
    names = [each.name for each in quantities]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two have the name {twice[0]!r}: rename one")
    return quantities


QuantityList = Annotated[
    list[QuantitySettings], Field(max_length=200), AfterValidator(_distinct_names)
]
