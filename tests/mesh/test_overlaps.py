import numpy as np
import pytest

from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.foam.io.polymesh import read_mesh
from dafoam_bc.mesh.overlaps import overlaps
from dafoam_bc.mesh.periodicity import couplings
from tests.helpers import CUBE, block_case, cube_patches


def test_unlike_faces_share_exactly_the_areas_of_their_rectangles(foam, tmp_path):
    """The block is graded along y in another way at each end."""
    folder = block_case(tmp_path / "c", foam, CUBE, "2 5 3", cube_patches(x="cyclicAMI")).folder
    blocks = folder / "system/blockMeshDict"
    grading = "edgeGrading (1 1 1 1  4 0.3 0.3 4  1 2 2 1)"
    text = blocks.read_text().replace("simpleGrading (1 1 1)", grading)
    blocks.write_bytes(
        header("dictionary", "blockMeshDict") + text[text.index("vertices") :].encode()
    )
    foam.run(["blockMesh"], folder, folder)
    mesh = read_mesh(folder / "constant/polyMesh")
    for coupling in couplings(mesh):
        ours, theirs = (
            mesh.outlines(mesh.faces_of([p]))[..., 1:] for p in (coupling.patch, coupling.partner)
        )
        low = np.maximum(ours.min(axis=1)[:, None], theirs.min(axis=1))
        high = np.minimum(ours.max(axis=1)[:, None], theirs.max(axis=1))
        areas = np.maximum(high - low, 0).prod(axis=2)
        found = overlaps(mesh, coupling).toarray()[coupling.patch.faces, coupling.partner.faces]
        assert np.count_nonzero(found) > 2 * len(found)
        assert found == pytest.approx(areas / areas.sum(axis=1, keepdims=True), abs=1e-6)
