"""The keys of [[quantities]]."""

from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from dafoam_bc.config.values import Direction, Names, Point, Positive, Scale, Table, one_of
from dafoam_bc.errors import InputError
from dafoam_bc.quantities.formulas import references
from dafoam_bc.quantities.quantity import KEYS_OF, QuantitySpec

QuantityKind = Annotated[str, one_of(KEYS_OF)]
_NEEDED = {"moment": ("about", "direction"), "formula": ("formula",)}
_OF_A_COEFFICIENT = {
    "force": [("speed", "area")],
    "moment": [("speed", "area"), ("speed", "length")],
}


class QuantitySettings(Table):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    kind: QuantityKind
    patch: Names = []
    to: Names = []
    points: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    direction: Direction | None = None
    side: Direction | None = None
    about: Point | None = None
    origin: float | None = None
    length: Scale | None = None
    speed: Scale | None = None
    area: Scale | None = None
    follow_inflow: bool = False
    formula: str | None = None
    measured: float | None = None
    sigma: Positive | None = None
    held_out: bool = False
    guessed: bool = False

    @model_validator(mode="after")
    def _suits_the_kind(self) -> "QuantitySettings":
        given = self.model_fields_set
        special = {key for each in KEYS_OF.values() for key in each}
        if foreign := given & special - set(KEYS_OF[self.kind]):
            raise ValueError(f"a {self.kind} has no `{min(foreign)}`: remove it")
        if self.kind == "formula" and self.patch:
            raise ValueError("a formula has no `patch`: remove it")
        if missing := set(_NEEDED.get(self.kind, ())) - given:
            raise ValueError(f"a {self.kind} needs `{min(missing)}`: add it")
        for pair in [("measured", "sigma"), *_OF_A_COEFFICIENT.get(self.kind, [])]:
            if len(given & set(pair)) == 1:
                raise ValueError(f"`{pair[0]}` and `{pair[1]}` go together: give both")
        if self.points and (self.patch or self.to):
            raise ValueError("a pressure drop is between `points` or between patches: remove one")
        if self.follow_inflow and self.kind not in ("force", "moment") and not self.speed:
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


def _sound_formulas(quantities: list[QuantitySettings]) -> list[QuantitySettings]:
    try:
        references([each.wanted for each in quantities])
    except InputError as error:
        raise ValueError(str(error).removesuffix(".")) from None
    return quantities


QuantityList = Annotated[
    list[QuantitySettings],
    Field(max_length=200),
    AfterValidator(_distinct_names),
    AfterValidator(_sound_formulas),
]


def fitted_keys(quantities: list[QuantitySettings]) -> list[dict[str, Any]]:
    """All that a fit depends on: the fitted quantities, then what their formulas are made of."""
    fitted = [each for each in quantities if each.wanted.is_fitted]
    needed = {each.name for each in fitted}
    for name, parts in reversed(references([each.wanted for each in quantities]).items()):
        if name in needed:
            needed.update(parts)
    others = [each for each in quantities if each.name in needed and each not in fitted]
    return [each.model_dump(exclude={"guessed"}) for each in fitted] + [
        each.model_dump(exclude={"guessed", "measured", "sigma", "held_out"})
        for each in sorted(others, key=lambda each: each.name)
    ]
