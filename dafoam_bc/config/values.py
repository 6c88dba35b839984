"""The kinds of value that a study file's keys take, and the table that holds them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    ValidationInfo,
)


def _beside_study(text: Any, info: ValidationInfo) -> Path:
    if not isinstance(text, str) or not text or "\0" in text:
        raise ValueError("it must be a path, in quotes")
    return (info.context or {}).get("folder", Path()) / Path(text).expanduser()


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def one_of(names: Iterable[str]) -> GetPydanticSchema:
    """Like `Literal`, for names that are listed elsewhere."""
    return GetPydanticSchema(lambda _, schema_of: schema_of(Literal[*names]))


def _not_zero(vector: list[float]) -> list[float]:
    if not 1e-100 < max(map(abs, vector)) < 1e100:
        raise ValueError("it must be a direction, such as [1, 0, 0]")
    return vector


FilePath = Annotated[Path, BeforeValidator(_beside_study)]
Positive = Annotated[float, Field(gt=0, lt=1e100)]
Size = Annotated[float, Field(ge=0, lt=1e100)]
Count = Annotated[int, Field(ge=1, le=1_000_000)]
Point = Annotated[list[float], Field(min_length=3, max_length=3)]
Direction = Annotated[Point, AfterValidator(_not_zero)]
Scale = Annotated[float, Field(gt=1e-30, lt=1e30)]
Names = Annotated[list[str], BeforeValidator(as_list)]


class Table(BaseModel):
    """A table of a study file. An unknown key, or a value of another type, is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
