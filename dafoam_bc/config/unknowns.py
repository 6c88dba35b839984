"""The keys of [prior] and [transfer], and the tables of the optional unknowns."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import (
    BeforeValidator,
    Field,
    create_model,
    model_validator,
)

from dafoam_bc.config.values import (
    Count,
    FilePath,
    Point,
    Positive,
    Table,
    as_list,
    one_of,
)
from dafoam_bc.unknowns.case_prior import KERNELS, LOCAL, KernelTerm, PriorOptions

Lengths = Annotated[list[Positive], BeforeValidator(as_list), Field(min_length=1, max_length=3)]
Sigma = Annotated[float, Field(gt=0, le=10)]
"""Of log nut. The limit, a factor of 20,000, catches a percentage given by mistake."""
KernelName = Annotated[str, one_of(KERNELS)]
ConstraintName = Literal["fixed", "zero-gradient", "fixed-and-zero-gradient", "free"]


class Term(Table):
    kernel: KernelName = "squared-exponential"
    sigma: Sigma = 1.0
    length_scales: Lengths


class PriorSettings(Table):
    kernel: Annotated[str, one_of([*KERNELS, LOCAL])] = "squared-exponential"
    sigma: Sigma = 1.0
    common_sigma: Annotated[float, Field(ge=0, le=10)] | None = None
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


class TransferSettings(Table):
    runs: Annotated[list[FilePath], BeforeValidator(as_list), Field(min_length=1, max_length=200)]
    share: Literal["state", "all"] = "state"


def table_of(options: type[Any]) -> type[Table]:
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
