"""foamlib beside PyFoam and fluidfoam, on the files of OpenFOAM's simpleFoam examples."""

import gzip
import tempfile
import time
from pathlib import Path

import fluidfoam
import numpy as np
from PyFoam.RunDictionary.ParsedParameterFile import ParsedParameterFile

from benchmarks.common import table
from benchmarks.examples import EXAMPLES
from dafoam_bc.foam.io.dictionaries import parse
from dafoam_bc.foam.io.fields import VELOCITY

CELLS = 30_000


def timed(read, paths) -> tuple[int, float]:
    """How many of the files could be read, and the seconds taken."""
    began, count = time.perf_counter(), 0
    for path in paths:
        try:
            count += read(path) is not None
        except Exception:  # each library has its own
            continue
    return count, time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, files = Path(scratch), []
        for pattern in (
            "*/0*/*",
            "*/system/fv*",
            "*/system/controlDict*",
            "*/constant/*Properties*",
        ):
            for path in filter(Path.is_file, EXAMPLES.glob(pattern)):
                text = (gzip.decompress if path.suffix == ".gz" else bytes)(path.read_bytes())
                if b"FoamFile" in text and len(text) < 50_000:
                    files.append(folder / f"file{len(files)}")
                    files[-1].write_bytes(text)
        values = np.random.default_rng(0).normal(size=(CELLS, 3))
        rows = "\n".join("({} {} {})".format(*row) for row in values)
        (folder / "ascii").write_text(
            "FoamFile\n{\nversion 2.0;\nformat ascii;\nclass volVectorField;\nobject U;\n}\n"
            f"dimensions {VELOCITY};\ninternalField nonuniform List<vector> \n"
            f"{CELLS}\n(\n{rows}\n)\n;\n"
            "boundaryField\n{\nwall\n{\ntype noSlip;\n}\n}\n"
        )
        readers = {
            "foamlib": lambda path: parse(path.read_bytes(), path),
            "PyFoam": lambda path: ParsedParameterFile(str(path)),
            "fluidfoam": lambda path: fluidfoam.readvector(scratch, None, path.name, verbose=False),
        }
        found = []
        for name, read in readers.items():
            count, seconds = timed(read, files) if name != "fluidfoam" else ("none", 0.0)
            began = time.perf_counter()
            read(folder / "ascii")
            found.append([name, count, seconds, time.perf_counter() - began])
    table(["reader", f"of {len(files)} dictionaries", "seconds", f"U of {CELLS:,} cells"], found)


if __name__ == "__main__":
    main()
