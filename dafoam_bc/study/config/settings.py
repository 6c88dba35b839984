"""The keys of a study file. docs/study-file.md says what each means."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    create_model,
    model_validator,
)

from dafoam_bc.execution.slurm import seconds_of
from dafoam_bc.inversion.method import DEFAULT_METHOD, METHODS, method_named
from dafoam_bc.observations.kinds import KINDS
from dafoam_bc.quantities.quantity import KEYS_OF, Wanted
from dafoam_bc.unknowns.case_prior import KERNELS, LOCAL, KernelTerm, PriorOptions
from dafoam_bc.unknowns.unknown import OPTIONAL_UNKNOWNS, unknown_named

UNKNOWN = "unknown"
"""As a `pressure_reference`."""
OWN_SCALE_ERRORS = {"full_scale_error": 0.01, "relative_error": 0.0, "absolute_error": 0.0}
"""For values with no sigma. They suit any units, and give a value near zero a fair one."""


def _beside_study(text: Any, info: ValidationInfo) -> Path:
    if not isinstance(text, str) or not text or "\0" in text:
        raise ValueError("it must be a path, in quotes")
    return (info.context or {}).get("folder", Path()) / Path(text).expanduser()


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_table(value: Any) -> Any:
    """Names, each with no keys."""
    if isinstance(value, dict):
        return value
    return {str(name): {} for name in _as_list(value)}


def _about_z(value: Any) -> Any:
    return value if isinstance(value, list) else [0, 0, value]


def _for_each_kind(value: Any) -> Any:
    return dict.fromkeys(KINDS, value) if type(value) in (int, float) else value


def _point_or_unknown(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and value != UNKNOWN:
        raise ValueError(f'it must be a point [x, y, z], or "{UNKNOWN}"')
    return value if value == UNKNOWN else check(value)


def _one_of(names: Iterable[str]) -> GetPydanticSchema:
    """Like `Literal`, for names that are listed elsewhere."""
    return GetPydanticSchema(lambda _, schema_of: schema_of(Literal[*names]))


def _not_zero(vector: list[float]) -> list[float]:
    if not 1e-100 < max(map(abs, vector)) < 1e100:
        raise ValueError("it must be a direction, such as [1, 0, 0]")
    return vector


def _distinct_names(quantities: list[Any]) -> list[Any]:
    names = [each.name for each in quantities]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two have the name {twice[0]!r}: rename one")
    return quantities


def _time_limit(text: str) -> str:
    seconds_of(text)
    return text


FilePath = Annotated[Path, BeforeValidator(_beside_study)]
Positive = Annotated[float, Field(gt=0, lt=1e100)]
Size = Annotated[float, Field(ge=0, lt=1e100)]
Count = Annotated[int, Field(ge=1, le=1_000_000)]
Point = Annotated[list[float], Field(min_length=3, max_length=3)]
Direction = Annotated[Point, AfterValidator(_not_zero)]
Scale = Annotated[float, Field(gt=1e-30, lt=1e30)]
Names = Annotated[list[str], BeforeValidator(_as_list)]
Lengths = Annotated[list[Positive], BeforeValidator(_as_list), Field(min_length=1, max_length=3)]
Sigma = Annotated[float, Field(gt=0, le=10)]
"""Of log nut. The limit, a factor of 20,000, catches a percentage given by mistake."""
KernelName = Annotated[str, _one_of(KERNELS)]
KindName = Annotated[str, _one_of(KINDS)]
QuantityKind = Annotated[str, _one_of(KEYS_OF)]
MethodName = Annotated[str, _one_of(METHODS)]
ConstraintName = Literal["fixed", "zero-gradient", "fixed-and-zero-gradient", "free"]


class Table(BaseModel):
    """A table of a study file. An unknown key, or a value of another type, is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Term(Table):
    kernel: KernelName = "squared-exponential"
    sigma: Sigma = 1.0
    length_scales: Lengths


class PriorSettings(Table):
    kernel: Annotated[str, _one_of([*KERNELS, LOCAL])] = "squared-exponential"
    sigma: Sigma = 1.0
    length_scales: Lengths | None = None
    add: list[Term] = []
    coverage: Annotated[float, Field(gt=0, lt=1)] = 0.99
    boundaries: dict[str, ConstraintName] = {}
    region: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    wall_layer: Annotated[float, Field(ge=0)] | None = None
    sigma_field: FilePath | None = None
    known: FilePath | None = None
    max_modes: Count = 2000
    max_memory_gb: Positive = 4.0

    def options(self) -> PriorOptions:
        """The same, as plain values for `build_prior`."""
        terms = [KernelTerm(term.kernel, term.sigma, term.length_scales) for term in self.add]
        return dataclasses.replace(PriorOptions(**dict(self)), add=terms)


class Reading(Table):
    """How to read a file of measurements."""

    columns: dict[str, str | int] = {}
    constants: dict[str, float] = {}
    scale: dict[str, float] = {}
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    ignore: Annotated[list[str | int], BeforeValidator(_as_list)] | None = None
    zones: Annotated[dict[str, dict[str, Any]], BeforeValidator(_as_table)] | None = None
    wall: Annotated[list[str], BeforeValidator(_as_list)] | None = None
    axes: list[str] | None = None
    normalised: bool = False
    fill_values: Annotated[list[float], BeforeValidator(_as_list)] | None = None
    keep_invalid: bool = False
    snapshots: bool = False
    average_to_mesh: bool = False
    rotation: Annotated[Point, BeforeValidator(_about_z)] | None = None
    shift: Point | None = None


class Errors(Table):
    """The errors that a file's values share. Beside `files`, they hold for those that give none."""

    offset_sigma: Annotated[dict[KindName, Size] | None, BeforeValidator(_for_each_kind)] = None
    gain_sigma: Annotated[float, Field(ge=0, le=0.5)] | None = None
    shared_by: Literal["file", "profile"] | None = None
    correlation_length: Size | None = None

    def offset_of(self, kind: str) -> float:
        return (self.offset_sigma or {}).get(kind, 0.0)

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
        own = {key: getattr(self, key) for key in FileSettings.model_fields}
        return [FileSettings.model_construct(**own)] * (self.file is not None) + self.files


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
        given, special = self.model_fields_set, {key for each in KEYS_OF.values() for key in each}
        if foreign := given & special - set(KEYS_OF[self.kind]):
            raise ValueError(f"a {self.kind} has no `{min(foreign)}`: remove it")
        for pair in [("measured", "sigma"), *[("speed", "area")] * (self.kind == "force")]:
            if len(given & set(pair)) == 1:
                raise ValueError(f"`{pair[0]}` and `{pair[1]}` go together: give both")
        if self.points and (self.patch or self.to):
            raise ValueError("a pressure drop is between `points` or between patches: remove one")
        if self.follow_inflow and self.kind != "force" and not self.speed:
            raise ValueError("`follow_inflow` scales a pressure drop's `speed`: give that too")
        return self

    @property
    def wanted(self) -> Wanted:
        return Wanted(**dict(self))


class ReferenceSettings(Table):
    length: Positive | None = None
    speed: Positive | None = None
    symbols: dict[str, Positive] = {}


class ValidationSettings(Files):
    truth_case: FilePath | None = None


class InversionSettings(Table):
    method: MethodName = DEFAULT_METHOD
    members: Annotated[int, Field(ge=2, le=100_000)] = 50
    max_iterations: Count = 10
    min_good_share: Annotated[float, Field(ge=0, le=1)] = 0.5
    linear_solver: Literal["auto", "direct", "iterative"] = "direct"
    linear_memory_gb: Positive = 2.0
    solved_samples: Annotated[int, Field(ge=0)] = 0
    widen: bool = False
    robust: bool = False

    @model_validator(mode="after")
    def _suits_the_method(self) -> "InversionSettings":
        if self.solved_samples and not method_named(self.method).linearises:
            raise ValueError(f"{self.method} solves all its members: remove `solved_samples`")
        if self.solved_samples > self.members:
            raise ValueError("`solved_samples` is more than `members`: lower it")
        return self

    @property
    def solves_at_once(self) -> int:
        """The most members that a run can solve at the same time."""
        return max(self.solved_samples, 1) if method_named(self.method).linearises else self.members


class ExecutionSettings(Table):
    workers: Annotated[int, Field(ge=1, le=4096)] | None = None
    ranks_per_member: Count = 1
    scratch: str | None = None
    timeout: Positive | None = None
    tune: bool = True
    linear_starts: bool = False


class FoamSettings(Table):
    bashrc: FilePath | None = None
    prefix: list[str] = []


class SlurmSettings(Table):
    nodes: Count = 1
    tasks: Count | None = None
    time: Annotated[str, AfterValidator(_time_limit)] = "01:00:00"
    partition: str | None = None
    account: str | None = None
    modules: list[str] = []
    image: FilePath | None = None
    launcher: Literal["mpirun", "srun"] | None = None
    mpi: str | None = None
    requeue: Annotated[int, Field(ge=0)] = 0
    options: list[str] = []


class Settings(Table):
    """A whole study. A file is read as `StudyFile`, which adds the optional unknowns' tables."""

    case: FilePath
    output: FilePath
    seed: Annotated[int, Field(ge=0)] = 0
    prior: PriorSettings = PriorSettings()
    observations: ObservationSettings = ObservationSettings()
    quantities: Annotated[
        list[QuantitySettings], Field(max_length=200), AfterValidator(_distinct_names)
    ] = []
    reference: ReferenceSettings | None = None
    inversion: InversionSettings = InversionSettings()
    execution: ExecutionSettings = ExecutionSettings()
    openfoam: FoamSettings = FoamSettings()
    slurm: SlurmSettings = SlurmSettings()
    validation: ValidationSettings = ValidationSettings()

    @model_validator(mode="before")
    @classmethod
    def _ratios_get_errors_of_their_own_scale(cls, table: Any) -> Any:
        own = table.get("observations") if "reference" in table else None
        if isinstance(own, dict) and not own.keys() & OWN_SCALE_ERRORS.keys():
            return {**table, "observations": own | OWN_SCALE_ERRORS}
        return table

    @property
    def has_measurements(self) -> bool:
        return bool(self.observations.all_files) or any(q.wanted.is_fitted for q in self.quantities)

    @property
    def optional_unknowns(self) -> dict[str, Table]:
        """The tables of the unknowns that this study turns on, by name."""
        return {name: table for name in OPTIONAL_UNKNOWNS if (table := getattr(self, name, None))}


def _table_of(options: type[Any]) -> type[Table]:
    """Make the table whose keys, defaults and checks are those of the dataclass `options`."""
    types = get_type_hints(options, include_extras=True)
    keys: dict[str, Any] = {
        field.name: (FilePath if types[field.name] is Path else types[field.name], field)
        for field in dataclasses.fields(options)
    }

    def check(table: Table) -> Table:
        options(**dict(table))
        return table

    checks: dict[str, Any] = {"check": model_validator(mode="after")(check)}
    return create_model(options.__qualname__, __base__=Table, __validators__=checks, **keys)


_optional: dict[str, Any] = {
    name: (_table_of(unknown_named(name).Options) | None, None) for name in OPTIONAL_UNKNOWNS
}
StudyFile = create_model("StudyFile", __base__=Settings, __module__=__name__, **_optional)
