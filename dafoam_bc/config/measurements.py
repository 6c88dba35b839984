"""The keys of [observations], [validation] and [reference]."""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from dafoam_bc.config.values import (
    Direction,
    FilePath,
    Point,
    Positive,
    Size,
    Table,
    as_list,
    one_of,
)
from dafoam_bc.observations.kinds import KINDS, TOTAL_PRESSURE, TURBULENCE

UNKNOWN = "unknown"
"""As a `pressure_reference`."""
OWN_SCALE_ERRORS = {"full_scale_error": 0.01, "relative_error": 0.0, "absolute_error": 0.0}
"""For values with no sigma. They suit any units, and give a value near zero a fair one."""
KindName = Annotated[str, one_of(KINDS)]


def _as_table(value: Any) -> Any:
    """Names, each with no keys."""
    if isinstance(value, dict):
        return value
    return {str(name): {} for name in as_list(value)}


def _about_z(value: Any) -> Any:
    return value if isinstance(value, list) else [0, 0, value]


def _for_each_kind(value: Any) -> Any:
    """One number is for the mean flow's kinds. The turbulence's have other sizes."""
    kinds = [kind for kind in KINDS if kind not in (*TURBULENCE, TOTAL_PRESSURE)]
    return dict.fromkeys(kinds, value) if type(value) in (int, float) else value


def _point_or_unknown(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and value != UNKNOWN:
        raise ValueError(f'it must be a point [x, y, z], or "{UNKNOWN}"')
    return value if value == UNKNOWN else check(value)


class ReadColumn(Table):
    """A line of `read`: which column holds a quantity, in what unit, and what is a guess."""

    column: str | int
    unit: str | None = None
    assumed: Annotated[list[Literal["name", "unit"]], BeforeValidator(as_list)] = []


class Reading(Table):
    """How to read a file of measurements."""

    read: dict[str, ReadColumn] | None = None
    columns: dict[str, str | int] = {}
    constants: dict[str, float] = {}
    scale: dict[str, float] = {}
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    ignore: Annotated[list[str | int], BeforeValidator(as_list)] | None = None
    zones: Annotated[dict[str, dict[str, Any]], BeforeValidator(_as_table)] | None = None
    where: dict[str, Annotated[list[float | str], BeforeValidator(as_list)]] | None = None
    north: Direction | None = None
    wall: Annotated[list[str], BeforeValidator(as_list)] | None = None
    axes: list[str] | None = None
    normalised: bool = False
    fill_values: Annotated[list[float], BeforeValidator(as_list)] | None = None
    keep_invalid: bool = False
    snapshots: bool = False
    average_to_mesh: bool = False
    rotation: Annotated[Point, BeforeValidator(_about_z)] | None = None
    shift: Point | None = None


class Errors(Table):
    """How an instrument errs and averages. Beside `files`, they hold for those that give none."""

    offset_sigma: Annotated[dict[KindName, Size] | None, BeforeValidator(_for_each_kind)] = None
    gain_sigma: Annotated[float, Field(ge=0, le=0.5)] | None = None
    shared_by: Literal["file", "profile"] | None = None
    correlation_length: Size | None = None
    speed_average: Literal["vector", "scalar"] | None = None

    def offset_of(self, kind: str) -> float:
        """A total pressure that is given none has that of the static one."""
        given = self.offset_sigma or {}
        return given.get(kind, given.get("p", 0.0) if kind == TOTAL_PRESSURE else 0.0)

    def over(self, *defaults: "Errors") -> "Errors":
        """These keys, with each absent one from the first of `defaults` that has it."""
        values = {
            key: [getattr(each, key) for each in (self, *defaults)] for key in Errors.model_fields
        }
        given = {
            key: next((v for v in each if v is not None), None) for key, each in values.items()
        }
        return Errors.model_construct(None, **given)


class FileSettings(Reading, Errors):
    file: FilePath


class Files(Reading, Errors):
    """One `file` with its keys beside it, a list of `files`, or both."""

    file: FilePath | None = None
    files: list[FileSettings] = []

    @model_validator(mode="after")
    def _reading_needs_a_file(self) -> "Files":
        if self.file is None and (loose := self.model_fields_set & set(Reading.model_fields)):
            raise ValueError(f"`{min(loose)}` belongs beside the `file` that it is for")
        return self

    @property
    def all_files(self) -> list[FileSettings]:
        if self.file is None:
            return list(self.files)
        own = {key: getattr(self, key) for key in FileSettings.model_fields}
        return [FileSettings.model_construct(**own), *self.files]


class ObservationSettings(Files):
    relative_error: Annotated[float, Field(ge=0)] = 0.001
    absolute_error: Annotated[float, Field(ge=0)] = 1e-5
    full_scale_error: Annotated[float, Field(ge=0, le=1)] | None = None
    mesh_error: Annotated[float, Field(ge=0, le=2)] | None = None
    covariance: FilePath | None = None
    drop_outside: bool = False
    density: Positive | None = None
    pressure_reference: Annotated[
        Point | None, WrapValidator(_point_or_unknown), PlainSerializer(lambda v: v)
    ] = None


class ReferenceSettings(Table):
    length: Positive | None = None
    speed: Positive | None = None
    symbols: dict[str, Positive] = {}


class ValidationSettings(Files):
    truth_case: FilePath | None = None
