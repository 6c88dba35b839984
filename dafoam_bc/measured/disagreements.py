"""Refusing values that disagree so much at the same places that they cannot be of one flow."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from dafoam_bc.errors import Faults
from dafoam_bc.measured.interleaving import are_two_curves
from dafoam_bc.measured.loaded import LoadedFile, joined
from dafoam_bc.measured.spots import in_two_files, point_numbers, spot_numbers
from dafoam_bc.numerals import written
from dafoam_bc.observations.kinds import PRESSURES
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.stations import at_stations
from dafoam_bc.reading.rows import conditions
from dafoam_bc.reading.rows.groups import MOST_GROUPS, grouping, how_to_choose, listed
from dafoam_bc.reading.rows.one_flow import NEXT_STATION
from dafoam_bc.reading.tables.numbers import loose_numbers
from dafoam_bc.reading.tables.source import Grouping, Setting, some

_SIGMAS = 3
_SCATTER = 0.02
"""Of the full scale. Readings of one flow may scatter so much, whatever sigma they are given."""
_BETWEEN_FILES = 0.1
"""Of the full scale. Two instruments may differ so much, and are then only warned of."""
_OFTEN = 1 / 3
"""Of the repeated points. Fewer that disagree are outliers."""
_OVERLAP = 0.1
"""Of a file's points. Fewer that disagree are where its traverses cross."""
_SIDES = re.compile(r"(?i)upper|lower|top|bottom|suction|pressure|left|right")


def check_one_flow(
    files: list[LoadedFile], is_floating: np.ndarray, mesh_size: float, faults: Faults
) -> None:
    """Add a fault for each file, or pair of files, that holds several operating conditions.

    Args:
        is_floating: (files,), whether the level of each one's pressures is unknown.
        mesh_size: its largest extent, in m.
    """
    for file in files:
        if len(file.measured) and (
            fault := _at_repeated_points(file, mesh_size) or _between_points(file)
        ):
            faults.append(fault)
    for first, second in combinations(files, 2):
        faults.extend(_in_settings(first, second))
    if sum(len(file.measured) > 0 for file in files) > 1:
        faults.extend(_between_files(files, is_floating))


def _whole_sigma(file: LoadedFile) -> np.ndarray:
    """Each value's noise (values,), with the offset and the gain that the study allows it."""
    measured = file.measured
    errors = file.errors
    variance = measured.sigma**2 + ((errors.gain_sigma or 0) * measured.values) ** 2
    for kind in np.unique(measured.kinds):
        variance[measured.kinds == kind] += errors.offset_of(kind) ** 2
    return np.sqrt(variance)


def _groupings(file: LoadedFile) -> Iterator[Grouping]:
    """Those of its values by their zones, and by the labels of their rows."""
    measured = file.measured
    account = file.account
    if len((by_zone := grouping("", measured.zones)).labels) > 1:
        yield by_zone
    if not file.source.snapshots:
        places = np.searchsorted(account.grouped_rows, measured.rows)
        for groups in account.groupings:
            yield groups._replace(of_rows=groups.of_rows[places])


def _is_chosen(file: LoadedFile, groups: Grouping) -> bool:
    """Whether the study itself asks for these groups together."""
    if not groups.title:
        return bool(file.source.zones)
    return conditions.is_in(groups.title, file.source.where)


def _at_repeated_points(file: LoadedFile, mesh_size: float) -> str | None:
    measured = file.measured
    visits = np.flatnonzero(measured.kinds == measured.kinds[0])
    steady = replace(measured, points=at_stations(measured.points, visits, mesh_size))
    spots = spot_numbers(measured, point_numbers(steady))
    counts = np.bincount(spots)
    if counts.max() == 1:
        return None
    means = np.bincount(spots, measured.values) / counts
    squares = np.bincount(spots, (measured.values - means[spots]) ** 2)
    scatter = np.sqrt(squares / np.maximum(counts - 1, 1))
    sigma = np.sqrt(np.bincount(spots, _whole_sigma(file) ** 2) / counts)
    allowed = np.maximum(_SIGMAS * sigma[spots], _SCATTER * measured.full_scale())
    is_off = scatter[spots] > allowed

    for kind in dict.fromkeys(measured.kinds):
        own = measured.kinds == kind
        every = np.unique(spots[own])
        off = np.unique(spots[own & is_off])
        if not len(off) or len(off) < _OFTEN * np.count_nonzero(counts[every] > 1):
            continue
        worst = measured[spots == off[scatter[off].argmax()]]
        readings = [written(each, digits=4).replace(",", "") for each in worst.values]
        text = (
            f"{kind} is given more than once at {len(off):,} of its points, with values that "
            f"differ by more than their errors: {some(readings)} in rows "
            f"{some(worst.rows.tolist())}."
        )
        groups = _telling_apart(file, spots, own & is_off)
        is_one_slip = len(off) == 1 and (len(every) > 1 or (len(worst) == 2 and not groups))
        is_outlier = is_one_slip or len(off) < _OVERLAP * len(every)
        if is_outlier or (groups and _is_chosen(file, groups)):
            file.account.warnings.append(f"{text} They are fitted as one flow.")
            return None
        return (
            f"{file.source.path}: {text} {_cure(groups)} If they are instants of one flow, set "
            "snapshots = true; if they are repeats, give them a sigma that covers their scatter."
        )
    return None


def _telling_apart(file: LoadedFile, spots: np.ndarray, is_off: np.ndarray) -> Grouping | None:
    """The grouping that best parts the values which share a spot, if any parts them."""

    def parts(groups: Grouping) -> int:
        return len(np.unique(np.column_stack([spots, groups.of_rows])[is_off], axis=0))

    best = max(_groupings(file), key=lambda each: (parts(each), -len(each.labels)), default=None)
    return best if best and parts(best) > len(np.unique(spots[is_off])) else None


def _cure(groups: Grouping | None) -> str:
    if groups is None:
        return "If they are of several operating conditions, save each in a file of its own."
    return (
        f"If {listed(groups)} are operating conditions, choose one beside `file`, as in "
        f"{how_to_choose(groups)}."
    )


def _between_points(file: LoadedFile) -> str | None:
    allowances: dict[str, float] = {}
    for groups in _groupings(file):
        if len(groups.labels) > MOST_GROUPS or _is_chosen(file, groups):
            continue
        parts = [file.measured[groups.of_rows == number] for number in range(len(groups.labels))]
        allowances = allowances or _allowances(file)
        for first, second in combinations(range(len(parts)), 2):
            labels = [groups.labels[first], groups.labels[second]]
            sides = [set(_SIDES.findall(label.lower())) for label in labels]
            if all(sides) and sides[0] != sides[1] and not groups.title:
                continue
            if kind := _kind_in_two_curves(parts[first], parts[second], allowances):
                otherwise = f'ignore = ["{groups.title}"]' if groups.title else 'zones = "*"'
                return (
                    f"{file.source.path}: {listed(groups._replace(labels=labels))} give {kind} "
                    f"along the same line, with values that lie on different curves. "
                    f"{_cure(groups)} If they are one flow, set {otherwise}."
                )
    return None


def _allowances(file: LoadedFile) -> dict[str, float]:
    """How far a value of each kind may lie from its neighbours' range."""
    measured = file.measured
    allowed = np.maximum(_SIGMAS * _whole_sigma(file), _SCATTER * measured.full_scale())
    return {kind: float(np.median(allowed[measured.kinds == kind])) for kind in set(measured.kinds)}


def _kind_in_two_curves(
    first: Measurements, second: Measurements, allowances: dict[str, float]
) -> str | None:
    for kind in sorted(allowances):
        if are_two_curves(
            first[first.kinds == kind], second[second.kinds == kind], allowances[kind]
        ):
            return kind
    return None


def _in_settings(first: LoadedFile, second: LoadedFile) -> Iterator[str]:
    """Refuse two files whose columns put them at different conditions. Comments only warn."""
    for key in sorted(first.account.settings.keys() & second.account.settings.keys()):
        ours = first.account.settings[key]
        theirs = second.account.settings[key]
        condition = conditions.condition_called(ours.title) or conditions.NAMED
        a, b = loose_numbers([ours.value, theirs.value])
        if ours.value == theirs.value or abs(a - b) <= condition.drift(a):
            continue
        text = f"It has {_stated(theirs)}, and {first.source.path.name} has {_stated(ours)}."
        is_drift = condition is conditions.SIZE and max(a, b) <= NEXT_STATION * min(a, b)
        if ours.is_column and theirs.is_column and not is_drift:
            yield (
                f"{second.source.path}: {text} A study fits one operating condition: remove one "
                f'file or, if they are one flow, set ignore = ["{theirs.title}"].'
            )
        else:
            second.account.warnings.append(f"{text} They are fitted as one flow.")


def _stated(setting: Setting) -> str:
    return f"{setting.title} = {setting.value}"


def _between_files(files: list[LoadedFile], is_floating: np.ndarray) -> Iterator[str]:
    measured, origins = joined(files)
    measured = replace(measured, sigma=np.concatenate([_whole_sigma(file) for file in files]))
    spots = spot_numbers(measured, point_numbers(measured))
    pairs = list(in_two_files(spots, origins))
    if not pairs:
        return
    full_scale = np.maximum(measured.full_scale(), measured.sigma)
    for first, second in pairs:
        earlier = origins[first[0]]
        later = origins[second[0]]
        for kind in dict.fromkeys(measured.kinds[first]):
            own = measured.kinds[first] == kind
            gaps = measured.values[second[own]] - measured.values[first[own]]
            if kind in PRESSURES and is_floating[[earlier, later]].any():
                gaps -= np.median(gaps)
            sigma = np.hypot(measured.sigma[first[own]], measured.sigma[second[own]])
            shares = np.abs(gaps) * (np.abs(gaps) > _SIGMAS * sigma) / full_scale[first[own]]
            least = max(2, _OFTEN * len(gaps))
            if np.count_nonzero(shares > _SCATTER) < least:
                continue
            text = (
                f"Its {kind} differs by up to {written(np.abs(gaps).max())} from that of "
                f"{files[earlier].source.path.name} at the same points, which is more than their "
                "errors."
            )
            if np.count_nonzero(shares > _BETWEEN_FILES) < least:
                files[later].account.warnings.append(f"{text} They are fitted as one flow.")
            else:
                yield (
                    f"{files[later].source.path}: {text} If they are of two operating conditions, "
                    "remove one. If not, give each a sigma, offset_sigma or gain_sigma that covers "
                    "the difference."
                )
            break
