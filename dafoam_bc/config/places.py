"""The keys of [[points]] and [[maps]]."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dafoam_bc.config.measurements import Errors, FileSettings
from dafoam_bc.config.values import Direction, Names, Point, Scale, Table, as_list

_MOST_TABLES = 20
_OF_MEASUREMENTS = {
    *Errors.model_fields.keys() - {"speed_average"},
    *("north", "wall", "fill_values", "keep_invalid", "snapshots", "average_to_mesh"),
}


class PointsSettings(FileSettings):
    exceeds: Scale | None = None
    drop_outside: bool = False

    @model_validator(mode="after")
    def _nothing_is_measured(self) -> "PointsSettings":
        if foreign := self.model_fields_set & _OF_MEASUREMENTS:
            raise ValueError(f"`{min(foreign)}` is for measurements, not points: remove it")
        return self


class MapSettings(Table):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    point: Point | None = None
    normal: Direction | None = None
    above: Names = []
    height: Scale | None = None
    up: Direction | None = None
    exceeds: Scale | None = None
    speed: Scale | None = None
    speed_average: Literal["vector", "scalar"] | None = None

    @model_validator(mode="after")
    def _lies_somewhere(self) -> "MapSettings":
        given = {key for key in ("point", "normal", "above", "height", "up") if getattr(self, key)}
        if given != {"point", "normal"} and given - {"up"} != {"above", "height"}:
            raise ValueError("give either `point` and `normal`, or `above` and `height`")
        return self


def _distinct_names(maps: list[MapSettings]) -> list[MapSettings]:
    names = [each.name for each in maps]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two have the name {twice[0]!r}: rename one")
    return maps


PointsList = Annotated[
    list[PointsSettings], Field(max_length=_MOST_TABLES), BeforeValidator(as_list)
]
MapList = Annotated[
    list[MapSettings],
    Field(max_length=_MOST_TABLES),
    BeforeValidator(as_list),
    AfterValidator(_distinct_names),
]
