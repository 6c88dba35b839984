from tests.helpers import cli, wrapped_solver


def test_doctor_says_what_it_found_and_what_to_do(tmp_path):
    assert "OpenFOAM  found" in cli("doctor", cwd=tmp_path)
    assert "apt-get install openfoam" in cli(
        "doctor", cwd=tmp_path, code=1, env={"PATH": str(tmp_path)}
    )


def test_its_test_proves_an_installation_from_an_empty_folder(tmp_path):
    output = cli("doctor", "--test", cwd=tmp_path, env={"OMPI_MCA_mpi_yield_when_idle": "1"})
    assert output.count("passed") == 4 and "This installation works" in output
    assert not list(tmp_path.iterdir())


def test_its_test_fails_each_part_that_a_solver_gets_wrong(tmp_path):
    faults = """
    [ "$1" = -parallel ] && exit 3
    grep -qs bodyForce constant/fvOptions && sed -i 's/frequency.*/frequency 0;/' constant/fvOptions
    [ -e recipes -a $n = 2 ] && sed -i 's/ off/ on/' constant/turbulenceProperties && \\
        sed -i 's/nuTilda/omega/' system/fvSolution
    """
    output = cli("doctor", "--test", cwd=tmp_path, code=1, env=wrapped_solver(tmp_path, faults))
    assert output.count("FAILED") == 4 and "paste all the lines above" in output
    assert "did not keep `nut`" in output and "0% of a body force" in output
