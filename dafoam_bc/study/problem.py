"""Everything that a study names, read and checked before any member is solved."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.files import map_array, write_arrays, write_json
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import Installation, find_openfoam
from dafoam_bc.observations.probing import Prober
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.probes import Probes, load_probes, read_files
from dafoam_bc.study.store.folder import MARKER, RunFolder
from dafoam_bc.study.store.inputs import Inputs, adopt, described, inputs_of
from dafoam_bc.study.truth import Flow, read_truth
from dafoam_bc.unknowns.boundaries import choose
from dafoam_bc.unknowns.case_prior import build_prior

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoredPrior:
    mean: np.ndarray
    modes: np.ndarray
    variances: np.ndarray

    @classmethod
    def open(cls, folder: RunFolder) -> "StoredPrior":
        return cls(
            *(map_array(folder / "prior.npz", name) for name in ("mean", "modes", "variances"))
        )

    def chunks(self) -> Iterator[slice]:
        """Cells few enough that all members' values in them fit in memory."""
        return (slice(start, start + 20_000) for start in range(0, len(self.mean), 20_000))

    def log_ratio(
        self, coefficients: np.ndarray, cells: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """log(nut / baseline), (..., cells), for coefficients (..., M)."""
        return np.asarray(self.mean[cells] + coefficients @ self.modes[cells].T)


@dataclass(frozen=True)
class Problem:
    settings: Settings
    folder: RunFolder
    case: Case
    prober: Prober
    probes: Probes
    held_out: Probes | None
    truth: Flow | None
    prior: StoredPrior
    prior_record: dict[str, Any]


def installation(settings: Settings) -> Installation:
    return find_openfoam(settings.openfoam.bashrc, tuple(settings.openfoam.prefix))


@contextmanager
def workspace(
    settings: Settings, restart: bool = False, with_observations: bool = True
) -> Iterator[tuple[RunFolder, Inputs]]:
    """The study's run folder, locked, and known to be for these inputs."""
    folder, faults = RunFolder(settings.output), Faults()
    with faults.gather():
        folder.check_place(settings.case, settings.validation.truth_case)
    inputs = inputs_of(settings, faults, with_observations)
    if with_observations:
        described(settings.validation, faults, ("truth_case",))
    faults.raise_any()
    is_new = not folder.path.exists()
    # One BLAS thread, because the last digits of a sum depend on how it was split.
    with folder.locked(), threadpool_limits(1):
        folder.tidy()
        if restart:
            folder.clear()
        adopt(folder, settings, inputs)
        try:
            yield folder, inputs
        except InputError:
            # Bad input leaves no folder behind, unless it holds a solve worth keeping.
            if (
                is_new
                and not folder.started
                and not (folder.read("work/case.json") or {}).get("result")
            ):
                folder.clear()
                folder.clear(MARKER)
                if not any(folder.path.iterdir()):
                    folder.path.rmdir()
            raise


def staged_case(settings: Settings, folder: RunFolder, inputs: Inputs) -> Case:
    foam = installation(settings)
    fresh: list[Case] = []

    def stage(path: Any) -> int:
        fresh.append(Case.stage(settings.case, path, foam, log.info))
        return fresh[0].solves

    folder.cached("case", inputs["case"], stage)
    return fresh[0] if fresh else Case(folder.work / "case", settings.case, foam)


def stored_prior(
    settings: Settings, folder: RunFolder, case: Case
) -> tuple[StoredPrior, dict[str, Any]]:
    record = folder.read("prior.json")
    if record is None or not (folder / "prior.npz").exists():
        log.info(f"Building the prior on {case.mesh.cell_count:,} cells.")
        built = build_prior(case, settings.prior)
        field, record = built.field, built.record
        write_arrays(
            folder / "prior.npz",
            {"mean": field.mean, "modes": field.modes, "variances": field.variances},
        )
        write_json(folder / "prior.json", record)
    for warning in record["warnings"]:
        log.warning(warning)
    return StoredPrior.open(folder), record


def checked_probes(
    settings: Settings, folder: RunFolder, inputs: Inputs
) -> tuple[Prober, Probes, Probes | None, Flow | None]:
    """Raises one error with the faults of the case, the measurements and the overrides together."""
    faults, observations, validation = Faults(), settings.observations, settings.validation
    try:
        case = staged_case(settings, folder, inputs)
    except InputError as error:
        faults.extend(error.faults)
        read_files(observations.all_files, observations, np.zeros(3), faults)
        raise InputError(*faults) from None
    prober, held_out, truth = Prober(case), None, None
    with faults.gather():
        probes = load_probes(observations.all_files, observations, prober)
    with faults.gather():
        held_out = (
            load_probes(validation.all_files, observations, prober, True)
            if validation.all_files
            else None
        )
    with faults.gather():
        truth = read_truth(validation.truth_case, case) if validation.truth_case else None
    with faults.gather():
        choose(case, settings.prior.boundaries)
    faults.raise_any()
    return prober, probes, held_out, truth


def load_problem(settings: Settings, folder: RunFolder, inputs: Inputs) -> Problem:
    prober, probes, held_out, truth = checked_probes(settings, folder, inputs)
    prior, record = stored_prior(settings, folder, prober.case)
    return Problem(settings, folder, prober.case, prober, probes, held_out, truth, prior, record)
