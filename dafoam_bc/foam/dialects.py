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
    zones_turn_walls: bool
    """Whether walls turn with their MRF zone, unless it lists them as `nonRotatingPatches`."""
    force_by_cloud: bool
    """Whether a body force enters through a particle cloud, or else through a damping source."""
    prefers_pimple: bool
    """Whether the solver reads PIMPLE from an fvSolution that has SIMPLE too."""


COM = Dialect(
    name="openfoam.com",
    solver=("simpleFoam",),
    turbulence_file="turbulenceProperties",
    model_key="RASModel",
    viscosity_file="transportProperties",
    precision_flag="-precision",
    reconstruct_mesh=("reconstructParMesh", "-constant"),
    zones_turn_walls=True,
    force_by_cloud=False,
    prefers_pimple=False,
)
ORG = Dialect(
    name="openfoam.org",
    solver=("foamRun", "-solver", "incompressibleFluid"),
    turbulence_file="momentumTransport",
    model_key="model",
    viscosity_file="physicalProperties",
    precision_flag="-writePrecision",
    reconstruct_mesh=None,
    zones_turn_walls=False,
    force_by_cloud=True,
    prefers_pimple=True,
)
ORG_10 = replace(
    ORG,
    solver=COM.solver,
    reconstruct_mesh=COM.reconstruct_mesh,
    zones_turn_walls=True,
    prefers_pimple=False,
)
"""The last with a simpleFoam of its own, and the first with today's files."""
OLDEST_ORG = 10
