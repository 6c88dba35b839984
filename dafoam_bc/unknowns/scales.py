"""How large each term of the error is taken to be, before the data have a say."""

from dataclasses import dataclass

from dafoam_bc.mesh.directions import solved_directions
from dafoam_bc.mesh.polymesh import Mesh


@dataclass(frozen=True, kw_only=True)
class StartingScales:
    """The standard deviations that `init` writes.

    An empty [stress], [wall] or [inflow] keeps the size that it was released with.

    Attributes:
        nut, common: of log nut, place by place and over the whole flow.
        stress: of the Reynolds stress that nut cannot describe, as a share of k.
        wall: of the logarithm of nut on walls that have a wall function.
        inflow: of the inflow's speed, as a share of it.
        mesh_error: as a share of the jump between cells. A value that may lie anywhere within
            one jump is off by 1 / sqrt(12) of it.
        k: of log k beyond nut's own change, both place by place and over the whole flow.
        discrepancy_2d, discrepancy_3d: as a share of sqrt(k) in U, and of k in p.
    """

    nut: float = 0.5
    common: float = 0.25
    stress: float = 0.2
    wall: float = 0.2
    inflow: float = 0.05
    mesh_error: float = 0.3
    k: float = 0.4
    discrepancy_2d: float = 0.15
    discrepancy_3d: float = 0.3

    def discrepancy(self, mesh: Mesh) -> float:
        """That for this mesh. A wedge counts as 2-D."""
        return self.discrepancy_3d if len(solved_directions(mesh)) == 3 else self.discrepancy_2d


START = StartingScales()
