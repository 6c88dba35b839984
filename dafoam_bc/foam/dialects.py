"""What differs between the two lines of OpenFOAM."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Dialect:
    """The commands, file names and keys of one line."""

    name: str
    solver: tuple[str, ...]
    turbulence_file: str
    model_key: str
    viscosity_file: str
    precision_flag: str
    reconstruct_mesh: tuple[str, ...] | None
    """The command that rebuilds a mesh from `processor*`, if `reconstructPar` does not."""
    source_files: tuple[str, ...]
    constraint_files: tuple[str, ...]
    """Of each of these two groups, the solver reads the first file that is there."""
    zones_turn_walls: bool
    """Whether walls turn with their MRF zone, unless it lists them as `nonRotatingPatches`."""
    force_by_cloud: bool
    """Whether a body force enters through a particle cloud, or else through a damping source."""
    is_modular: bool
    """Whether one solver serves steady and transient flows. It then heeds `ddtSchemes`, reads
    PIMPLE from an fvSolution that has SIMPLE too, and relaxes by `UFinal`."""
    heeds_active: bool
    """Whether `active no` turns a source off."""
    has_implicit_drag: bool
    """Whether a semi-implicit source is on the matrix's diagonal where Sp is negative, or else
    where it is positive."""


_OPTION_FILES = ("constant/fvOptions", "system/fvOptions")
COM = Dialect(
    name="openfoam.com",
    solver=("simpleFoam",),
    turbulence_file="turbulenceProperties",
    model_key="RASModel",
    viscosity_file="transportProperties",
    precision_flag="-precision",
    reconstruct_mesh=("reconstructParMesh", "-constant"),
    source_files=_OPTION_FILES,
    constraint_files=(),
    zones_turn_walls=True,
    force_by_cloud=False,
    is_modular=False,
    heeds_active=True,
    has_implicit_drag=False,
)
ORG = Dialect(
    name="openfoam.org",
    solver=("foamRun", "-solver", "incompressibleFluid"),
    turbulence_file="momentumTransport",
    model_key="model",
    viscosity_file="physicalProperties",
    precision_flag="-writePrecision",
    reconstruct_mesh=None,
    source_files=("constant/fvModels", *_OPTION_FILES),
    constraint_files=("system/fvConstraints", *_OPTION_FILES),
    zones_turn_walls=False,
    force_by_cloud=True,
    is_modular=True,
    heeds_active=False,
    has_implicit_drag=True,
)
ORG_10 = replace(
    ORG,
    solver=COM.solver,
    reconstruct_mesh=COM.reconstruct_mesh,
    zones_turn_walls=True,
    is_modular=False,
)
"""The last with a simpleFoam of its own, and the first with today's files."""
OLDEST_ORG = 10
