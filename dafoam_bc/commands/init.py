"""`init`: a first study for a case, with the settings that its baseline suggests."""

import logging
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from dafoam_bc.config.loading import run_folder_of, settings_from
from dafoam_bc.config.measurements import OWN_SCALE_ERRORS, UNKNOWN
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import Faults, InputError, Stopped
from dafoam_bc.execution.signals import interruptible
from dafoam_bc.files import numbered, path_from
from dafoam_bc.foam.case.case import Case
from dafoam_bc.inversion.method import QUICKEST_METHOD
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.reader import Reader, first_reading
from dafoam_bc.observations.prober import Prober
from dafoam_bc.problem.coarse import staged_coarse_case
from dafoam_bc.problem.problem import study_family
from dafoam_bc.problem.workspace import Workspace, open_workspace, staged_case
from dafoam_bc.proposal.text import Draft, study_text
from dafoam_bc.reading.compass import USUAL_NORTH
from dafoam_bc.reading.tables.limits import matching
from dafoam_bc.reading.tables.source import UNIT
from dafoam_bc.reading.tables.units import KINEMATIC
from dafoam_bc.store.carried import Carried
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.transfer.carrying import Carrying
from dafoam_bc.verdict.advice import advised
from dafoam_bc.verdict.transfer import about_transfer

log = logging.getLogger(__name__)


def write_study(
    path: Path,
    case: Path,
    observations: Sequence[Path],
    bashrc: Path | None = None,
    reference: Mapping[str, float] | None = None,
    sources: Sequence[Path] = (),
    density: float | None = None,
    speed_average: str | None = None,
    coarse_case: Path | None = None,
) -> None:
    """Write the study file `path`.

    Faults in the measurements are raised after it is written, as its keys may cure them.

    Args:
        reference: the keys of that table.
        sources: finished runs, or their corrections, to carry over.
        density: in kg/m3.
        speed_average: that key of [observations].
        coarse_case: that key of [inversion].
    """
    here = path.parent.resolve()
    _check_place(path, [case, *filter(None, [coarse_case])], sources)
    table = _given_keys(here, case, observations, sources)
    if reference:
        table["reference"] = dict(reference)
    if density is not None:
        table["observations"]["density"] = density
    if speed_average is not None:
        table["observations"]["speed_average"] = speed_average
    if coarse_case:
        inversion = {"method": QUICKEST_METHOD, "coarse_case": path_from(here, coarse_case)}
        table["inversion"] = inversion
    if bashrc:
        table["openfoam"] = {"bashrc": str(bashrc.absolute())}
    settings = settings_from(table, here, path, needs_measurements=False)
    faults = Faults()

    with _stoppable(), tempfile.TemporaryDirectory(prefix=".init-", dir=here) as scratch:
        in_scratch = settings.model_copy(update={"output": Path(scratch)})
        with open_workspace(in_scratch) as workspace:
            staged = staged_case(workspace)
            coarse = staged_coarse_case(workspace, staged)
            prober = Prober(staged)
            _write_down_columns(table["observations"]["files"], settings, prober)
            settings = settings_from(table, here, path, needs_measurements=False)
            draft = Draft(
                name=path.name,
                table=table,
                settings=settings,
                case=staged,
                coarse=coarse,
                probes=_probes(settings, prober, faults) if observations else None,
                carried=_carried(workspace, staged) if sources else None,
            )
            text = study_text(draft)
            has_solved = staged.solves or (coarse and coarse.solves)
            if has_solved and not settings.output.exists():  # spare the run a second solve
                RunFolder(settings.output).claim()
                workspace.folder.work.path.rename(settings.output / "work")
    with path.open("x", encoding="utf-8") as stream:
        stream.write(text)
    if faults:
        faults.hint(f"{path} was written. Mend the measurements, or say there how to read them.")
        faults.raise_any()


def _check_place(path: Path, cases: Sequence[Path], sources: Sequence[Path]) -> None:
    if os.path.lexists(path):
        raise InputError(
            f"{path} already exists, and is never overwritten. Rename it, or run init in another "
            "folder."
        )
    for kind, folder in [*product(["case"], cases), *product(["source"], sources)]:
        if path.parent.resolve().is_relative_to(folder.resolve()):
            raise InputError(
                f"{path} would be inside the {kind} {folder}, which is never written to. Run init "
                "from a folder outside it."
            )


def _given_keys(
    here: Path, case: Path, observations: Sequence[Path], sources: Sequence[Path]
) -> dict[str, Any]:
    """Those that name files, for a study in the folder `here`."""
    named = partial(path_from, here)
    files: list[dict[str, Any]] = [
        {"file": named(each), "north": list(USUAL_NORTH)} for each in observations
    ]
    for keys in files:
        if len(matching(here / keys["file"])) > 1:
            keys["snapshots"] = True
    table = {
        "case": named(case),
        "output": _free_output(here, sources),
        # Which reference the pressures have is still to be proposed, so it is not warned of.
        "observations": {"files": files, "pressure_reference": UNKNOWN, **OWN_SCALE_ERRORS},
    }
    runs = list(dict.fromkeys(map(named, sources)))
    return table | {"transfer": {"runs": runs, "share": "all"}} if runs else table


def _free_output(here: Path, sources: Sequence[Path]) -> str:
    """The first of run, run-2 and so on that holds no source."""
    taken = [run_folder_of(each).resolve() for each in sources]
    return next(
        name
        for name in numbered("run")
        if not any(each.is_relative_to((here / name).resolve()) for each in taken)
    )


def _carried(workspace: Workspace, case: Case) -> Carried:
    """Lay the sources over the case, and warn now of what the run would warn of."""
    carried = Carrying(case, study_family(workspace, case)).account()
    for sentence in carried.sentences:
        log.info(sentence)
    for warning in advised(about_transfer(carried)):
        log.warning(f"{warning.message} [{warning.code}]")
    return carried


@contextmanager
def _stoppable() -> Iterator[None]:
    """Turn a signal into an error, so that the solver is ended and the scratch folder removed."""
    try:
        with interruptible():
            yield
    except Stopped:
        raise Stopped("Stopped. Nothing was written.") from None


def _write_down_columns(files: list[dict[str, Any]], settings: Settings, prober: Prober) -> None:
    """Add `read` to the keys of each file that can be read. The others' faults come later."""
    for keys, file in zip(files, settings.observations.all_files, strict=True):
        with suppress(InputError):
            source = replace(Reader(settings).source(file), is_proposed=True)
            read = first_reading(source, prober.defaults, Faults()).read
            keys["read"] = {
                name: e._asdict() | {"assumed": [*e.assumed]} for name, e in read.items()
            }
            for line in keys["read"].values() if settings.observations.density else ():
                if line["unit"] == KINEMATIC and UNIT in line["assumed"]:
                    line["unit"] = "Pa"  # why else would a density be given?


def _probes(settings: Settings, prober: Prober, faults: Faults) -> Probes | None:
    """The measurements, or None if they have faults."""
    with faults.gather():
        probes = Reader(settings).probes(prober)
        if probes.assumed_sigmas:
            log.warning(
                f"Some values have no sigma, so {OWN_SCALE_ERRORS['full_scale_error']:.0%} of the "
                "largest like them is assumed. Put your instrument's errors in the study."
            )
        return probes
    return None
