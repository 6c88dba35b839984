"""Cases as people have them. Each form must give the result of the plain one."""

import gzip
import os
import re
import shutil

import pytest

from benchmarks.common import edit
from benchmarks.examples import checksum
from dafoam_bc import InputError
from dafoam_bc.commands.check import check
from dafoam_bc.config.loading import load_settings
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import header
from dafoam_bc.foam.io.lists import ListReader
from tests.helpers import append, cli, summary


def binary(case, foam):
    append(case / "system/controlDict", "writeFormat binary;")
    foam.run(["foamFormatConvert", "-constant"], case, case)


def long_labels(case, foam):
    binary(case, foam)
    for name, lists in {"faces": 2, "owner": 1, "neighbour": 1}.items():
        reader = ListReader.open(case / "constant/polyMesh" / name)
        data = header(reader.header["class"], name, binary=True).replace(b"label=32", b"label=64")
        for _ in range(lists):
            labels = reader.numbers("label")
            data += b"\n%d\n(" % len(labels) + labels.astype("<i8").tobytes() + b")"
        reader.path.write_bytes(data)


def gzipped(case, foam):
    for path in [
        *case.glob("constant/polyMesh/*"),
        *case.glob("5000/[a-zU]*"),
        case / "system/fvSchemes",
    ]:
        if path.is_file():
            path.with_name(path.name + ".gz").write_bytes(gzip.compress(path.read_bytes()))
            path.unlink()


def windows(case, foam):
    for path in filter(lambda each: each.is_file(), case.rglob("*")):
        text = path.read_bytes().replace(b"\n", b"\r\n\r\n")
        path.write_bytes(b"// F\xfcr Windows { FoamFile\r\n" + text)
    path = case / "5000/nuTilda"
    path.write_bytes(re.sub(rb"dimensions[^;]*;", b"dimensions [];", path.read_bytes()))


def macros(case, foam):
    (case.parent / "shared").mkdir()
    (case.parent / "shared/fluid").write_text(
        "FoamFile { object fluid; }\nwater 1.785714285714e-4;"
    )
    edit(
        case / "constant/transportProperties",
        "nu             1.785714285714e-4;",
        '#include "$FOAM_CASE/../shared/fluid"\nnu $water;',
    )
    still = "still { type fixedValue; value nonuniform List<vector> 1((0 0 0)); }"
    (case / "rules").write_text(still + '\n#sinclude "absent"')
    patches = 'boundaryField { #includeEtc "caseDicts/setConstraintTypes"\n wall { $still; } }'
    text = (case / "5000/U").read_text()
    (case / "5000/U").write_text(
        text[: text.index("boundaryField")] + '#include "../rules"\n' + patches
    )
    text = (case / "5000/nut").read_text()
    (case / "5000/nut").write_text(
        "zero uniform 0;".join(re.split("(?=internalField)", text))
        .replace("bottomWall", '"bot.*"')
        .replace("value           uniform 0", "value $zero")
    )
    append(
        case / "system/controlDict",
        'functions { stop { type abort; libs ("libabsent.so"); }\n#includeFunc absent\n}',
    )
    (case / "constant/fvOptions").rename(case / "system/fvOptions")


def decomposed(case, foam):
    text = b"numberOfSubdomains 2; method simple; simpleCoeffs { n (1 2 1); delta 0.001; }"
    (case / "system/decomposeParDict").write_bytes(header("dictionary", "d") + text)
    foam.run(["decomposePar", "-latestTime"], case, case)
    shutil.rmtree(case / "5000")


def decomposed_mesh_too(case, foam):
    decomposed(case, foam)
    shutil.rmtree(case / "constant/polyMesh")


def unsolved(case, foam):
    shutil.rmtree(case / "5000")
    (case / "0").rename(case / "0.orig")


def kept_aside(case, foam):
    shutil.rmtree(case / "5000")
    (case / "0/U").rename(case / "0/U.orig")
    (case / "0").rename(case / "0_orig")


def without_fluxes(case, foam):
    (case / "5000/phi").unlink()
    shutil.rmtree(case / "5000/uniform")


@pytest.mark.parametrize(
    "change",
    [
        binary,
        long_labels,
        gzipped,
        windows,
        macros,
        decomposed,
        decomposed_mesh_too,
        unsolved,
        kept_aside,
        without_fluxes,
    ],
)
def test_each_form_of_a_case_gives_the_same_misfit_and_is_left_alone(change, study, foam, finished):
    change(study / "case", foam)
    before = checksum(study / "case")
    checked = check(load_settings(study / "study.toml"))
    assert checked.misfit == pytest.approx(summary(finished)["misfit"]["baseline"], abs=0.1)
    assert checked.drift < 3e-4
    assert checksum(study / "case") == before


@pytest.mark.parametrize(
    ("name", "old", "new", "word"),
    [
        (
            "constant/turbulenceProperties",
            "simulationType RAS",
            "simulationType laminar",
            "laminar",
        ),
        ("constant/turbulenceProperties", "simulationType RAS", "simulationType LES", "LES"),
        ("constant/turbulenceProperties", "SpalartAllmaras", "SSG", "SSG is a Reynolds-stress"),
        ("system/controlDict", "simpleFoam", "pisoFoam", "transient"),
        ("system/controlDict", "simpleFoam", "rhoSimpleFoam", "compressible"),
        ("system/controlDict", "simpleFoam", "myFoam", "is for myFoam, not for simpleFoam"),
        ("system/fvSolution", "SIMPLE", '#include "fvSolution"\nSIMPLE', "nested more than 32"),
        ("system/fvSolution", "SIMPLE", '#include "absent"\nSIMPLE', "fvSolution.*absent"),
        ("5000/nut", "90\n(", "91\n(", "5000/nut.*promises 91"),
        ("5000/p", "90\n(", "91\n(1 ", "5000/p.*91 values where the mesh needs 90"),
    ],
)
def test_a_case_that_cannot_be_used_is_refused_by_name(study, foam, name, old, new, word):
    edit(study / "case" / name, old, new)
    with pytest.raises(InputError, match=word) as refusal:
        Case.stage(study / "case", study / "copy", foam)
    assert str(study / "case") in str(refusal.value)


@pytest.mark.parametrize("has_both", [True, False])
def test_the_layout_of_openfoam_2_is_named_with_how_to_convert_it(study, foam, has_both):
    own = study / "case/constant/turbulenceProperties"
    own.with_name("RASProperties").write_text("RASModel kEpsilon; turbulence on;")
    own.write_text("simulationType RASModel;") if has_both else own.unlink()
    with pytest.raises(InputError, match="OpenFOAM 2. To convert it, write `simulationType RAS;`"):
        Case.stage(study / "case", study / "copy", foam)


def test_coded_entries_that_root_may_not_compile_are_not_blamed_on_the_case(study):
    append(study / "case/system/fvSolution", 'factor #calc "1 + 1";')
    as_root = ["unshare", "--map-root-user"] * bool(os.getuid())
    output = cli("check", cwd=study, code=2, before=as_root)
    assert "refuses to compile them for root" in output and "Mend" not in output
