from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.foam.io.fields import Field


def test_a_field_survives_being_written_and_read(hills, tmp_path):
    text = b"""dimensions [];
    internalField nonuniform List<vector> 2((1 2 3)(4 5 6.5));
    boundaryField { wall { value uniform (0 0 1); } }"""
    (tmp_path / "U").write_bytes(header("volVectorField", "U") + text)
    Field.read(tmp_path / "U").write(tmp_path / "again")
    field = Field.read(tmp_path / "again")
    assert field.internal(2).tolist() == [[1, 2, 3], [4, 5, 6.5]]
    assert field.on(hills.mesh.patches[0]).tolist() == [[0, 0, 1]] * 100
