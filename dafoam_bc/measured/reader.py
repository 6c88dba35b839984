"""Making `Probes` of a study's files and measured quantities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from dafoam_bc.config.measurements import Errors, Files, FileSettings, Reading
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import Faults
from dafoam_bc.inversion.data import Data
from dafoam_bc.measured.copies import without_copies
from dafoam_bc.measured.covariance import covariance_of
from dafoam_bc.measured.disagreements import check_one_flow
from dafoam_bc.measured.loaded import Checked, LoadedFile, check_symbols, in_fluid, joined
from dafoam_bc.measured.loading import load_file
from dafoam_bc.measured.pressure_level import floating_levels, reference_point
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.shared_errors import noise_decorrelator, shared_errors, shared_matrix
from dafoam_bc.measured.sigmas import with_sigmas, with_usual_sigmas
from dafoam_bc.measured.stored import stored_measurements
from dafoam_bc.observations.averaging import operator_over_cells, over_cells
from dafoam_bc.observations.channels import Channels
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.kinds import ON_WALLS
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.quantities.quantity import Quantity
from dafoam_bc.reading.declared import warn_of_assumptions
from dafoam_bc.reading.extraction import read_measurements
from dafoam_bc.reading.tables.limits import matching
from dafoam_bc.reading.tables.source import Account, DataFile, Declared
from dafoam_bc.reading.tables.units import Reference


@dataclass(frozen=True)
class Reader:
    """What all of a study's files are read with."""

    settings: Settings

    def source(self, file: FileSettings) -> DataFile:
        keys = {key: getattr(file, key) for key in Reading.model_fields}
        keys["read"] = {name: Declared(**dict(each)) for name, each in (file.read or {}).items()}
        return DataFile(
            file.file,
            density=self.settings.observations.density,
            reference=Reference(**dict(self.settings.reference or {})),
            **{key: value for key, value in keys.items() if value is not None},
        )

    def check_without_a_mesh(self, faults: Faults) -> None:
        """Add what faults can be found in the measurements when the case has its own."""
        for source in map(self.source, self.settings.observations.all_files):
            with faults.gather():
                first_reading(source, np.zeros(3), faults)

    def probes(self, prober: Prober, held_out: Files | None = None) -> Probes:
        """Read, place and weigh the files to be fitted, or those `held_out`."""
        return self.probes_of(self.checked(prober, held_out), prober)

    def checked(self, prober: Prober, held_out: Files | None = None) -> Checked:
        """Read and place them, or raise every fault. Those `held_out` get no covariance."""
        faults = Faults()
        files = []
        drop_outside = self.settings.observations.drop_outside
        for source, errors in self._sources(held_out or self.settings.observations):
            account = Account(source.path)
            with faults.gather():
                measured = load_file(source, prober, drop_outside, faults, account)
                files.append(LoadedFile(source, errors, account, measured))
        if files:
            return self._fit_for_use(files, prober, faults, is_held_out=bool(held_out))
        faults.raise_any()
        return Checked([])

    def stored(self, path: Path) -> Checked:
        """Those to be fitted, from a run's copy."""
        return stored_measurements(path, self._sources(self.settings.observations))

    def probes_of(
        self, checked: Checked, prober: Prober, quantities: Sequence[Quantity] = ()
    ) -> Probes:
        """Weigh the values. Those of the `quantities` that are to be fitted come last."""
        fitted = [each for each in quantities if each.wanted.is_fitted]
        if checked.files:
            return self._of_files(checked, fitted, prober)
        return self._of_quantities_alone(fitted, prober) if fitted else self._of_nothing(prober)

    @property
    def _mesh_error(self) -> float:
        return self.settings.observations.mesh_error or 0.0

    def _sources(self, table: Files) -> list[tuple[DataFile, Errors]]:
        common = self.settings.observations
        return [(self.source(keys), keys.over(table, common)) for keys in table.all_files]

    def _fit_for_use(
        self, files: list[LoadedFile], prober: Prober, faults: Faults, is_held_out: bool
    ) -> Checked:
        """Keep the values that can be fitted, and give them their sigmas; or raise every fault."""
        settings = self.settings.observations
        check_symbols(files, faults)
        files, is_kept = in_fluid(files, prober, settings.drop_outside, faults)
        covariance = None
        if settings.covariance and not is_held_out:
            with faults.gather():
                covariance = covariance_of(settings.covariance, files, is_kept)
        if covariance is None:
            assumed_sigmas = any(np.isnan(file.measured.sigma).any() for file in files)
            files = with_usual_sigmas(files, settings, faults)
        else:
            assumed_sigmas = False
            files = with_sigmas(files, np.sqrt(np.diag(covariance)))
        reference = reference_point(files, settings, prober, faults)
        faults.raise_any()
        if covariance is None:  # which would say itself what values have in common
            files = without_copies(files, prober.locator)
        check_one_flow(files, floating_levels(files, settings), prober.mesh_size, faults)
        faults.raise_any()
        return Checked(files, covariance, assumed_sigmas, reference)

    def _of_files(self, checked: Checked, fitted: list[Quantity], prober: Prober) -> Probes:
        files, operator = _with_operator(checked.files, prober, checked.reference)
        accounts = [file.account for file in files]
        for file in files:
            warn_of_assumptions(file.source, file.account)
            file.account.tell()
        measured, origins = joined(files)
        sources = [
            (file.errors, np.flatnonzero(origins == number))
            for number, file in enumerate(files)
            if len(file.measured)
        ]
        is_floating = floating_levels(files, self.settings.observations)[origins]
        baseline = operator(prober.case.flow)
        shared = shared_errors(measured, baseline, sources, is_floating)
        mesh_sigma = self._mesh_sigma(measured, fitted, prober)

        covariance = checked.covariance
        if fitted:
            quantities, their_operator = _as_measurements(fitted)
            sources.append((Errors(), len(measured) + np.arange(len(quantities))))
            measured = Measurements.joined([measured, quantities])
            operator = Operator.joined([operator, their_operator])
            origins = np.append(origins, np.full(len(quantities), -1))
            if covariance is not None:
                covariance = block_diag(covariance, np.diag(quantities.sigma**2))

        measured = replace(measured, sigma=np.hypot(measured.sigma, mesh_sigma))
        data = Data(
            measured.values,
            measured.sigma if covariance is None else covariance + np.diag(mesh_sigma**2),
            noise_decorrelator(measured, sources),
            shared_matrix(shared, len(measured)),
        )
        return Probes(
            measured=measured,
            data=data,
            operator=operator,
            assumed_sigmas=checked.assumed_sigmas,
            shared=shared,
            accounts=accounts,
            origins=origins,
            mesh_error=self._mesh_error,
            mesh_sigma=mesh_sigma,
        )

    def _of_nothing(self, prober: Prober) -> Probes:
        channels = Channels.of(sparse.csr_array((0, len(prober.case.flow.in_cells))))
        return Probes(
            measured=Measurements.at(np.empty((0, 3)), "Ux"),
            data=Data.none(),
            operator=Operator(channels, np.empty(0, int), np.empty(0, bool)),
            assumed_sigmas=False,
            shared=[],
            mesh_error=self._mesh_error,
        )

    def _of_quantities_alone(self, fitted: list[Quantity], prober: Prober) -> Probes:
        measured, operator = _as_measurements(fitted)
        mesh_sigma = self._mesh_sigma(None, fitted, prober)
        measured = replace(measured, sigma=np.hypot(measured.sigma, mesh_sigma))
        return Probes(
            measured=measured,
            data=Data(measured.values, measured.sigma),
            operator=operator,
            assumed_sigmas=False,
            shared=[],
            mesh_error=self._mesh_error,
            mesh_sigma=mesh_sigma,
        )

    def _mesh_sigma(
        self, measured: Measurements | None, fitted: list[Quantity], prober: Prober
    ) -> np.ndarray:
        """The mesh's error in each of the files' values, and then in each fitted quantity."""
        jumps = Jumps(prober, prober.case.flow)
        if measured is not None and self._mesh_error:
            at_probes = jumps.at(measured)
        else:
            at_probes = np.zeros(len(measured or ()))
        in_quantities = [each.jump(jumps, each.wanted.measured or 0.0) for each in fitted]
        return self._mesh_error * np.append(at_probes, in_quantities)


def first_reading(source: DataFile, defaults: np.ndarray, faults: Faults) -> Account:
    """What is made of a file, or of the first of a pattern, before it is placed in a mesh."""
    account = Account(source.path)
    read_measurements(replace(source, path=matching(source.path)[0]), defaults, faults, account)
    return account


def _with_operator(
    files: list[LoadedFile], prober: Prober, reference: np.ndarray | None
) -> tuple[list[LoadedFile], Operator]:
    """Average in the cells the files that ask for it, and build the operator of all the values."""
    files = list(files)
    parts = []
    for number, file in enumerate(files):
        dense = file.measured
        if not len(dense):
            continue
        build = partial(
            prober.operator, reference=reference, speed_average=file.errors.speed_average
        )
        if not file.source.average_to_mesh:
            parts.append(build(dense))
            continue
        cells = prober.locator.cells(prober.locator.flattened(dense.points))
        cells[np.isin(dense.kinds, ON_WALLS)] = -1
        means = over_cells(dense, cells, file.errors.correlation_length)
        remark = f"Its {len(dense):,} values are averaged to {len(means):,} in the cells."
        account = replace(file.account, remarks=[*file.account.remarks, remark])
        files[number] = replace(file, account=account, measured=means)
        parts.append(operator_over_cells(build, dense, cells))
    return files, Operator.joined(parts)


def _as_measurements(fitted: Sequence[Quantity]) -> tuple[Measurements, Operator]:
    """Measured quantities, as if each were the one row of a file of its name."""
    wanted = [each.wanted for each in fitted]
    measured = replace(
        Measurements.at([each.point for each in fitted], [each.kind for each in wanted]),
        values=np.array([each.measured for each in wanted], float),
        sigma=np.array([each.sigma for each in wanted], float),
        files=np.array([each.name.replace("/", " ") for each in wanted], object),
        rows=np.ones(len(wanted), int),
    )
    return measured, Operator.joined([each.operator for each in fitted])
