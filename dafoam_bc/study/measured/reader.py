"""Making `Probes` of a study's files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.inversion.data import Data
from dafoam_bc.observations.averaging import operator_over_cells, over_cells
from dafoam_bc.observations.jumps import Jumps
from dafoam_bc.observations.kinds import ON_WALLS, PRESSURES
from dafoam_bc.observations.loading import load_file
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.operator import Operator
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.reading.covariance import read_covariance
from dafoam_bc.observations.reading.limits import matching
from dafoam_bc.observations.reading.measured import read_measurements
from dafoam_bc.observations.reading.source import Account, DataFile
from dafoam_bc.observations.reading.units import Reference
from dafoam_bc.quantities.quantity import Quantity
from dafoam_bc.study.config.measurements import (
    UNKNOWN,
    Errors,
    Files,
    FileSettings,
    ObservationSettings,
    Reading,
)
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.measured.probes import Probes
from dafoam_bc.study.measured.shared_errors import (
    noise_decorrelator,
    shared_errors,
    shared_matrix,
)


@dataclass(frozen=True)
class Reader:
    """What all of a study's files are read with. `exact_names` is as for `DataFile`."""

    settings: Settings
    exact_names: bool = False

    def source(self, file: FileSettings) -> DataFile:
        keys = {key: getattr(file, key) for key in Reading.model_fields}
        keys["keep_invalid"] |= self.exact_names
        return DataFile(
            file.file,
            density=self.settings.observations.density,
            reference=Reference(**dict(self.settings.reference or {})),
            exact_names=self.exact_names,
            **{key: value for key, value in keys.items() if value is not None},
        )

    def check_without_a_mesh(self, faults: Faults) -> None:
        """Add what faults can be found in the measurements when the case has its own."""
        for source in map(self.source, self.settings.observations.all_files):
            with faults.gather():
                first = replace(source, path=matching(source.path)[0])
                read_measurements(first, np.zeros(3), faults, Account(source.path))

    def probes(
        self, prober: Prober, held_out: Files | None = None, quantities: Sequence[Quantity] = ()
    ) -> Probes:
        """Read, place and weigh the measurements, or those `held_out`, which get no covariance.

        Those of the `quantities` that are to be fitted come last.
        """
        fitted = [each for each in quantities if each.wanted.is_fitted]
        settings, faults = self.settings.observations, Faults()
        table, parts, accounts, keys = held_out or settings, [], [], []
        for file in table.all_files:
            source, account = self.source(file), Account(file.file)
            with faults.gather():
                parts.append(load_file(source, prober, settings.drop_outside, faults, account))
                accounts.append(account)
                keys.append((file.over(table, settings), source))
        if not parts and (faults or not fitted):
            raise InputError(*faults)
        share, jumps = settings.mesh_error or 0.0, Jumps(prober, prober.case.flow)
        of_fitted = [share * each.jump(jumps, each.wanted.measured or 0.0) for each in fitted]
        if not parts:
            measured, operator = _of_quantities(fitted)
            measured = replace(measured, sigma=np.hypot(measured.sigma, of_fitted))
            data = Data(measured.values, measured.sigma)
            return Probes(measured, data, operator, False, [], (), None, share, np.array(of_fitted))
        _check_symbols(accounts, faults)
        kept = [
            _in_fluid(*each, prober, settings, faults) for each in zip(parts, accounts, strict=True)
        ]
        keep, covariance = np.concatenate(kept), None
        if settings.drop_outside and not keep.any():
            for part in parts:
                prober.misplaced(part[part.valid], faults)
        parts = [part[own] for part, own in zip(parts, kept, strict=True)]
        if settings.covariance and not held_out:
            with faults.gather():
                covariance = _covariance(settings.covariance, keep, keys)
        assumed = covariance is None and any(np.isnan(part.sigma).any() for part in parts)
        if covariance is None:
            parts = _with_sigmas(parts, settings, faults)
        reference = _reference(settings, prober, parts, accounts, faults)
        faults.raise_any()

        build, averaged = partial(prober.operator, reference=reference), {}
        for number, (errors, source) in enumerate(keys):
            if source.average_to_mesh and len(part := parts[number]):
                cells = prober.locator.cells(prober.locator.flattened(part.points))
                cells[np.isin(part.kinds, ON_WALLS)] = -1
                parts[number] = over_cells(part, cells, errors.correlation_length)
                if not prober.as_begun:
                    averaged[number] = operator_over_cells(build, part, cells)
                accounts[number].remarks.append(
                    f"Its {len(part):,} values are averaged to {len(parts[number]):,} in the cells."
                )
        for account in accounts:
            account.tell()
        measured = Measurements.joined(parts)
        origins = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        sources = [
            (errors, rows)
            for number, (errors, _) in enumerate(keys)
            if len(rows := np.flatnonzero(origins == number))
        ]
        error = measured.sigma if covariance is None else covariance
        try:
            measured = replace(measured, sigma=Data(measured.values, error).sigma)
        except ValueError as flaw:
            raise InputError(f"{settings.covariance}: {flaw}. Correct the matrix.") from None
        level = settings.pressure_reference
        floating = np.array([level == UNKNOWN or (not level and a.is_relative) for a in accounts])
        if averaged:
            operator = Operator.joined(
                [averaged.get(n) or build(part) for n, part in enumerate(parts) if len(part)]
            )
        else:
            operator = build(measured)
        mesh_sigma = share * jumps.at(measured) if share else np.zeros(len(measured))
        mesh_sigma = np.append(mesh_sigma, of_fitted)
        shared = shared_errors(measured, operator(prober.case.flow), sources, floating[origins])
        if fitted:
            more, theirs = _of_quantities(fitted)
            sources.append((Errors(), len(measured) + np.arange(len(more))))
            measured = Measurements.joined([measured, more])
            operator = Operator.joined([operator, theirs])
            origins = np.append(origins, np.full(len(more), -1))
            error = block_diag(error, np.diag(more.sigma**2)) if error.ndim == 2 else measured.sigma
        measured = replace(measured, sigma=np.hypot(measured.sigma, mesh_sigma))
        error = error + np.diag(mesh_sigma**2) if error.ndim == 2 else measured.sigma
        data = Data(
            measured.values,
            error,
            noise_decorrelator(measured, sources),
            shared_matrix(shared, len(measured)),
        )
        return Probes(
            measured, data, operator, assumed, shared, accounts, origins, share, mesh_sigma
        )


def _of_quantities(fitted: Sequence[Quantity]) -> tuple[Measurements, Operator]:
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


def _check_symbols(accounts: list[Account], faults: Faults) -> None:
    """One reference cannot stand for two lengths, or two speeds."""
    for key in ("length", "speed"):
        files = {name: each.path for each in accounts for name in sorted(each.symbols.get(key, ()))}
        if len(files) > 1:
            *_, (last, path) = files.items()
            faults.append(
                f"{path}: reference.{key} would stand for both {' and '.join(files)}. Give each "
                f"its value, as in symbols = {{ {last} = ... }} under [reference]."
            )


def _in_fluid(
    part: Measurements,
    account: Account,
    prober: Prober,
    settings: ObservationSettings,
    faults: Faults,
) -> np.ndarray:
    """Which of a file's values are valid, and lie where they should."""
    keep, valid = part.valid.copy(), part[part.valid]
    outside = prober.misplaced(valid, None if settings.drop_outside else faults)
    account.leave_out("outside the fluid", valid.rows[outside])
    keep[keep] = ~outside
    return keep


def _covariance(path: Path, keep: np.ndarray, keys: list[tuple[Errors, DataFile]]) -> np.ndarray:
    if any(e.correlation_length or s.average_to_mesh or s.snapshots for e, s in keys):
        raise InputError(
            f"{path} already gives the noise of each value as it is read. Remove "
            "observations.covariance, or each correlation_length, average_to_mesh and snapshots."
        )
    return read_covariance(path, len(keep))[np.ix_(keep, keep)]


def _with_sigmas(
    parts: list[Measurements], settings: ObservationSettings, faults: Faults
) -> list[Measurements]:
    """Give the values that have no sigma the study's."""
    whole = Measurements.joined(parts)  # a vector's components may be in several files
    usual = whole.usual_sigma(settings.relative_error, settings.absolute_error)
    if settings.full_scale_error:
        usual += settings.full_scale_error * np.concatenate([p.full_scale() for p in parts])
    for index in np.flatnonzero(np.isnan(whole.sigma) & (usual == 0)):
        faults.append(
            f"{whole.place(index)}: this value's sigma would be zero. Set "
            "observations.absolute_error."
        )
    sigmas = np.split(
        np.where(np.isnan(whole.sigma), usual, whole.sigma), np.cumsum([len(p) for p in parts])
    )
    return [replace(part, sigma=sigma) for part, sigma in zip(parts, sigmas, strict=False)]


def _reference(
    settings: ObservationSettings,
    prober: Prober,
    parts: list[Measurements],
    accounts: list[Account],
    faults: Faults,
) -> np.ndarray | None:
    """Check the point (3,) that pressures are relative to, or warn if one is lacking."""
    if settings.pressure_reference == UNKNOWN:
        return None
    if settings.pressure_reference is None:
        for part, account in zip(parts, accounts, strict=True):
            if account.is_relative:
                account.remarks.append("The pressure at which its Cp is zero is inferred.")
            elif np.isin(part.kinds, PRESSURES).any() and not prober.fixes_level_of_pressure():
                account.warnings.append(
                    "No patch fixes the level of p, so its pressures are taken as relative to the "
                    "solver's reference cell. Set observations.pressure_reference to the point "
                    f'where yours is zero, or to "{UNKNOWN}".'
                )
        return None
    point = np.array(settings.pressure_reference)
    if not prober.has_pressure_at(point):
        faults.append(
            f"observations.pressure_reference {point.tolist()} is neither in the fluid nor on a "
            "wall. Move it."
        )
    return point
