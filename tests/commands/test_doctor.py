from tests.helpers import cli


def test_doctor_says_what_it_found_and_what_to_do(tmp_path):
    assert "OpenFOAM  found" in cli("doctor", cwd=tmp_path)
    assert "apt-get install openfoam" in cli(
        "doctor", cwd=tmp_path, code=1, env={"PATH": str(tmp_path)}
    )
