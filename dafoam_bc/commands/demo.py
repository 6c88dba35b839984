"""`demo`: set up a bundled case as a study like anyone's, with solved cases and probes."""

import hashlib
import json
import logging
import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from dafoam_bc.config.loading import load_settings
from dafoam_bc.errors import Faults, InputError, nearest
from dafoam_bc.files import digest, write_text
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.meshing import BLOCK_MESH
from dafoam_bc.foam.case.physics import check_files
from dafoam_bc.foam.installation import Installation, find_openfoam
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.synthetic import synthetic, write_measurements
from dafoam_bc.reading.extraction import read_measurements
from dafoam_bc.reading.tables.source import Account, DataFile
from dafoam_bc.store.folder import RunFolder

log = logging.getLogger(__name__)
_PACKAGE = Path(__file__).parents[1]
BUNDLED = next(
    path for path in (_PACKAGE / "foam_cases", _PACKAGE.parent / "foam_cases") if path.is_dir()
)


def set_up_demo(name: str, output: Path) -> Path:
    """Write the demo's study in `output`, which is also its run folder. Returns the study file."""
    names = sorted(path.parent.name for path in BUNDLED.glob("*/study.toml"))
    if name not in names:
        raise InputError(f"There is no demo '{name}'. {nearest(name, names)}")
    folder = RunFolder(output)
    study = output / "study.toml"
    folder.check_place()
    if study.exists() or folder.started:
        if not study.exists() or not study.read_text().startswith(f"# Demo: {name}."):
            raise InputError(f"{output} holds another run. Choose another --output.")
        return study
    foam = find_openfoam()
    check_files(BUNDLED / name / "case", foam.dialect)
    with folder.locked():
        solved = solved_cases(name, foam)
        for part in ("case", "truth"):
            shutil.copytree(solved / part, output / part, dirs_exist_ok=True)
        settings = load_settings(BUNDLED / name / "study.toml")
        prober = Prober(Case(output / "truth", output / "truth", foam))
        places = BUNDLED / name / "stations.csv"
        stations = read_measurements(DataFile(places), prober.defaults, Faults(), Account(places))
        errors = settings.observations.relative_error, settings.observations.absolute_error
        rng = np.random.default_rng(settings.seed)
        write_measurements(output / "probes.csv", synthetic(prober, stations, *errors, rng))
        write_text(study, (BUNDLED / name / "study.toml").read_text())
    return study


def solved_cases(name: str, foam: Installation) -> Path:
    """Solve a demo's `case`, and its `truth`, which is the case with `truth/` laid over it.

    Returns their folder, in a cache that goes by their files and by OpenFOAM's version.
    """
    source = BUNDLED / name
    hashes = {str(path.relative_to(source)): digest(path) for path in sorted(source.glob("*/*/*"))}
    key = hashlib.sha256(json.dumps([foam.version, hashes]).encode()).hexdigest()[:16]
    cached = _cache() / f"{name}-{key}"
    if cached.is_dir():
        return cached
    log.info(f"Meshing and solving the {name} baseline and truth, once.")
    with tempfile.TemporaryDirectory(dir=cached.parent) as scratch:
        fresh = Path(scratch, "solved")

        def solve(part: str) -> None:
            for layer in dict.fromkeys(("case", part)):
                for path in (source / layer).glob("*/*"):
                    target = fresh / part / path.relative_to(source / layer)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(path, target)
            for command in (BLOCK_MESH, foam.dialect.solver):
                foam.run(command, fresh / part, source / part)

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(solve, ("case", "truth")))
        with suppress(OSError):  # another process got there first
            fresh.rename(cached)
    return cached


def _cache() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "dafoam-bc"
    with suppress(OSError):
        home.mkdir(parents=True, exist_ok=True)
    # A container's user often has no home.
    return home if os.access(home, os.W_OK) else Path(tempfile.mkdtemp(prefix="dafoam-bc-"))
