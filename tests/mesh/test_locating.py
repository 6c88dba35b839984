from benchmarks.examples import meshed
from dafoam_bc.foam.case.case import Case
from dafoam_bc.observations.prober import Prober


def test_every_cell_centre_is_found_round_an_aerofoil(foam, tmp_path):
    folder = meshed("airFoil2D", tmp_path / "c")
    prober = Prober(Case(folder, folder, foam))
    mesh = prober.mesh
    inner = len(mesh.neighbour)
    points = 0.1 * mesh.centres[mesh.neighbour] + 0.9 * mesh.face_centres[:inner]
    assert (prober.locator.cells(points) == mesh.neighbour).all()
