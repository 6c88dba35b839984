"""The fine mesh's prior on the coarse mesh: the same coefficients, with each field's cell means."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dafoam_bc.coarse.maps import MeshMaps
from dafoam_bc.errors import InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.solve.force import BodyForce
from dafoam_bc.unknowns import joint
from dafoam_bc.unknowns.inflow import inflow_patches, on_patches
from dafoam_bc.unknowns.shared_fields import SharedFields
from dafoam_bc.unknowns.tensor_fields import force_arrays, whole_tensors
from dafoam_bc.unknowns.wall import modelled_faces, wall_arrays

Arrays = Mapping[str, Any]
_IN_CELLS = {
    joint.NUT: ("mean", "modes"),
    joint.COMMON: ("shape",),
    joint.COMMON_K: ("shape",),
    joint.STRESS: ("modes", "tensors"),
    joint.TURBULENCE: (),
    joint.DISCREPANCY: ("velocities", "pressures"),
    joint.TRANSFER: ("shapes", "tensors", "uninformed"),
    joint.INFLOW: (),
    joint.WALL: (),
    joint.INFORMED: (),
}
"""For all that can be taken to a coarse mesh, its arrays that have a row for each cell."""
_OF_ROOT = ("cell_data", "cell_indices", "cell_indptr")


@dataclass(frozen=True)
class Coarsening:
    """From the `fine` case to the `coarse` one."""

    fine: Case
    coarse: Case
    maps: MeshMaps

    def priors(self, priors: joint.Priors) -> joint.Priors:
        if others := [name for name in priors if name not in _IN_CELLS]:
            raise InputError(
                f"The study's [{others[0]}] cannot be taken to another mesh. Remove it, or remove "
                "inversion.coarse_case."
            )
        return {name: self._unknown(name, arrays) for name, arrays in priors.items()}

    def shared_fields(self, fields: SharedFields) -> SharedFields:
        return SharedFields(**self._unknown(joint.TRANSFER, fields.arrays()))

    def _unknown(self, name: str, fine: Arrays) -> dict[str, Any]:
        # The faces of open patches serve only readings, which are the fine mesh's.
        arrays = {key: each for key, each in fine.items() if not key.startswith("open_")}
        arrays |= {key: self.maps.averaged(fine[key]) for key in _IN_CELLS[name] if key in fine}
        if "cell_data" in fine:
            arrays |= self._local_root(fine)
        if "tensors" in fine:
            arrays |= force_arrays(self.coarse, whole_tensors(arrays["tensors"]))
        if name == joint.STRESS:
            arrays |= vars(BodyForce.of(self.coarse))
        if name == joint.WALL:
            arrays |= self._wall(fine)
        if name == joint.INFLOW:
            names = [each for each, *_ in fine["entries"]["patches"]]
            arrays |= on_patches(self.coarse, inflow_patches(self.coarse, names))
        return arrays

    def _local_root(self, fine: Arrays) -> dict[str, np.ndarray]:
        shape = self.fine.mesh.cell_count, len(fine["noise"])
        means = self.maps.to_coarse @ sparse.csr_array(tuple(fine[key] for key in _OF_ROOT), shape)
        return dict(zip(_OF_ROOT, (means.data, means.indices, means.indptr), strict=True))

    def _wall(self, fine: Arrays) -> dict[str, np.ndarray]:
        """Each coarse face takes after the nearest fine one that faces the same way."""
        mesh = self.coarse.mesh
        modelled = modelled_faces(self.coarse, 0.0)
        size = np.ptp(mesh.points, axis=0).max()
        known, wanted = (
            np.hstack([own.face_centres[chosen], size * own.normals(chosen)])
            for own, chosen in ((self.fine.mesh, fine["faces"][fine["walls"]]), (mesh, modelled))
        )
        return wall_arrays(mesh, modelled, fine["modes"][KDTree(known).query(wanted)[1]])
