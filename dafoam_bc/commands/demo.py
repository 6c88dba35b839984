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
from dafoam_bc.store.campaign import is_campaign
from dafoam_bc.store.folder import RunFolder

log = logging.getLogger(__name__)
_CAMPAIGN, _STEP = "campaign", "step"
_IS_MEASURED = {"low": True, "middle": False, "high": True}
"""The campaign's cases."""
_PACKAGE = Path(__file__).parents[1]
BUNDLED = next(
    path for path in (_PACKAGE / "foam_cases", _PACKAGE.parent / "foam_cases") if path.is_dir()
)


def set_up_demo(name: str, output: Path) -> Path:
    """Write the demo's study or campaign in `output`, which it also runs in. Returns its file."""
    files = {path.parent.name: path for path in sorted(BUNDLED.glob("*/*.toml"))}
    if name not in files:
        raise InputError(f"There is no demo '{name}'. {nearest(name, files)}")
    folder = RunFolder(output)
    file = output / files[name].name
    folder.check_place()
    is_taken = folder.started or is_campaign(folder) or (output / "study.toml").exists()
    if file.exists() or is_taken:
        if not file.exists() or not file.read_text().startswith(f"# Demo: {name}."):
            raise InputError(f"{output} holds another run. Choose another --output.")
        return file
    foam = find_openfoam()
    with folder.locked():
        if name == _CAMPAIGN:
            _set_up_studies(output / "studies", foam)
        else:
            _set_up_cases(name, output, foam)
        write_text(file, files[name].read_text())
    return file


def _set_up_studies(folder: Path, foam: Installation) -> None:
    """The campaign's are the step's. A folder of a case's name has the files that it changes."""
    text = (BUNDLED / _STEP / "study.toml").read_text()
    text = text[text.index("case = ") :].replace('output = "."', 'output = "run"')
    for number, (name, is_measured) in enumerate(_IS_MEASURED.items()):
        _set_up_cases(_STEP, folder / name, foam, BUNDLED / _CAMPAIGN / name, number)
        if not is_measured:
            (folder / name / "probes.csv").unlink()
        own = text if is_measured else text.replace('file = "probes.csv"\n', "")
        write_text(folder / name / "study.toml", own)


def _set_up_cases(
    name: str, folder: Path, foam: Installation, changes: Path | None = None, draw: int = 0
) -> None:
    """Put a demo's `case`, `truth` and `probes.csv` in a folder. Each `draw` has other noise."""
    check_files(BUNDLED / name / "case", foam.dialect)
    solved = solved_cases(name, foam, changes)
    for part in ("case", "truth"):
        shutil.copytree(solved / part, folder / part, dirs_exist_ok=True)
    settings = load_settings(BUNDLED / name / "study.toml")
    prober = Prober(Case(folder / "truth", folder / "truth", foam))
    places = BUNDLED / name / "stations.csv"
    stations = read_measurements(DataFile(places), prober.defaults, Faults(), Account(places))
    errors = settings.observations.relative_error, settings.observations.absolute_error
    rng = np.random.default_rng(settings.seed + draw)
    write_measurements(folder / "probes.csv", synthetic(prober, stations, *errors, rng))


def solved_cases(name: str, foam: Installation, changes: Path | None = None) -> Path:
    """Solve a demo's `case`, and its `truth`, which is the case with `truth/` laid over it.

    Returns their folder, in a cache that goes by their files and by OpenFOAM's version.

    Args:
        changes: a folder that is laid over both.
    """
    source = BUNDLED / name
    more = [changes] if changes else []
    files = [*source.glob("*/*/*"), *(path for each in more for path in each.glob("*/*"))]
    hashes = {str(path.relative_to(BUNDLED)): digest(path) for path in sorted(files)}
    key = hashlib.sha256(json.dumps([foam.version, hashes]).encode()).hexdigest()[:16]
    cached = _cache() / f"{name}-{key}"
    if cached.is_dir():
        return cached
    log.info(f"Meshing and solving the {name} baseline and truth, once.")
    with tempfile.TemporaryDirectory(dir=cached.parent) as scratch:
        fresh = Path(scratch, "solved")

        def solve(part: str) -> None:
            for layer in dict.fromkeys((source / "case", source / part, *more)):
                for path in layer.glob("*/*"):
                    target = fresh / part / path.relative_to(layer)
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
