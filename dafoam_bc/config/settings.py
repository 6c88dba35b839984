"""A whole study file. docs/study-file.md says what each key means."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    Field,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from dafoam_bc.config.measurements import (
    OWN_SCALE_ERRORS,
    ObservationSettings,
    ReferenceSettings,
    ValidationSettings,
)
from dafoam_bc.config.places import MapList, PointsList
from dafoam_bc.config.quantities import QuantityList
from dafoam_bc.config.running import (
    ExecutionSettings,
    FoamSettings,
    InversionSettings,
    SlurmSettings,
)
from dafoam_bc.config.unknowns import PriorSettings, TransferSettings, table_of
from dafoam_bc.config.values import FilePath, Table
from dafoam_bc.unknowns.unknown import OPTIONAL_UNKNOWNS, unknown_named


class Settings(Table):
    """A whole study. A file is read as `StudyFile`, which adds the optional unknowns' tables."""

    case: FilePath
    output: FilePath
    seed: Annotated[int, Field(ge=0)] = 0
    prior: PriorSettings = PriorSettings()
    transfer: TransferSettings | None = None
    observations: ObservationSettings = ObservationSettings()
    quantities: QuantityList = []
    points: PointsList = []
    maps: MapList = []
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

    @field_validator("points")
    @classmethod
    def _points_are_not_written_over(cls, points: PointsList, info: ValidationInfo) -> PointsList:
        output = info.data.get("output")
        if output and any(
            each.file.resolve() == output.resolve() / "points.csv" for each in points
        ):
            raise ValueError("the run writes its own points.csv there: move or rename yours")
        return points

    @property
    def cases(self) -> list[Path]:
        """All the user's that it names, none of which is ever written to."""
        named = self.case, self.inversion.coarse_case, self.validation.truth_case
        return [each for each in named if each]

    @property
    def has_measurements(self) -> bool:
        return bool(self.observations.all_files) or any(q.wanted.is_fitted for q in self.quantities)

    @property
    def optional_unknowns(self) -> dict[str, Table]:
        """The tables of the unknowns that this study turns on, by name."""
        return {name: table for name in OPTIONAL_UNKNOWNS if (table := getattr(self, name, None))}


_optional: dict[str, Any] = {
    name: (table_of(unknown_named(name).Options) | None, None) for name in OPTIONAL_UNKNOWNS
}
StudyFile = create_model("StudyFile", __base__=Settings, __module__=__name__, **_optional)
