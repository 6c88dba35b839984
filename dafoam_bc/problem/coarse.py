"""A study's `inversion.coarse_case`: its copy, and the study's unknowns on its mesh.

All of it is made from the fine case's run, in a run folder of its own inside `work/`.
"""

import logging
from dataclasses import dataclass
from pathlib import Path

from dafoam_bc.coarse.likeness import check_likeness
from dafoam_bc.coarse.maps import MeshMaps
from dafoam_bc.coarse.priors import Coarsening
from dafoam_bc.files import digest, map_arrays, write_arrays
from dafoam_bc.foam.case.case import Case
from dafoam_bc.observations.prober import Prober
from dafoam_bc.problem.workspace import Workspace, staged_case
from dafoam_bc.store.inputs import COARSE_CASE
from dafoam_bc.unknowns.joint import Unknowns, read_priors, write_priors

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CoarseProblem:
    """Its `unknowns` take the fine ones' coefficients."""

    workspace: Workspace
    coarsening: Coarsening
    unknowns: Unknowns

    @property
    def case(self) -> Case:
        return self.coarsening.coarse


def staged_coarse_case(workspace: Workspace, fine: Case) -> Case | None:
    """Copy it, if the study has one. Raises an InputError unless it is the `fine` case's flow."""
    if workspace.settings.inversion.coarse_case is None:
        return None
    coarse = staged_case(_own_workspace(workspace))
    check_likeness(fine, coarse)
    return coarse


def load_coarse(workspace: Workspace, fine: Case, coarse: Case) -> CoarseProblem:
    """Take the run's prior to the coarse mesh, unless that was done."""
    own = _own_workspace(workspace)
    folder = own.folder
    folder.tidy()
    cases = [workspace.inputs["case"], own.inputs["case"]]

    def build_maps(path: Path) -> None:
        log.debug("Laying the coarse mesh over the fine one")
        write_arrays(path / "maps.npz", MeshMaps.between(fine.mesh, Prober(coarse)).arrays())

    folder.build_once("maps", cases, build_maps)
    maps = MeshMaps.from_arrays(map_arrays(folder.work / "maps" / "maps.npz"))
    coarsening = Coarsening(fine, coarse, maps)
    theirs, ours = workspace.folder / "prior.npz", folder / "prior.npz"

    def build_prior(path: Path) -> None:
        folder.clear("work/solves")
        write_priors(ours, coarsening.priors(read_priors(theirs)))

    folder.build_once("prior", [*cases, digest(theirs)], build_prior)
    return CoarseProblem(own, coarsening, Unknowns.open(ours, coarse.values("nut")))


def _own_workspace(workspace: Workspace) -> Workspace:
    settings = workspace.settings
    folder = workspace.folder.coarse
    inversion = settings.inversion.model_copy(update={"coarse_case": None})
    own = {"case": settings.inversion.coarse_case, "output": folder.path, "inversion": inversion}
    inputs = {"case": workspace.inputs[COARSE_CASE]}
    return Workspace(settings.model_copy(update=own), folder, inputs)
