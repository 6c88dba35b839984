"""Whether measurements could be of this case at all: in its units, with its signs and axes.

Gaps to the baseline are judged against the flow's own scales, and not against the sigmas alone: a
very precise value may be many sigmas from a baseline that is nearly right.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dafoam_bc.inversion.data import TINY, rms
from dafoam_bc.measured.probes import Probes
from dafoam_bc.numerals import written
from dafoam_bc.observations.kinds import PRESSURES, SHEAR, TURBULENCE, VELOCITY
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.reading.tables.source import Account, some

_LARGE = 0.3
"""Of the scale: a gap that is absurd if a slip explains it."""
_ABSURD = 0.9
"""One that is so anyway."""
_WILD = 3
"""Of the flow's largest value: a gap that is absurd in a single row."""
_SIGMAS = 5
"""No smaller gap is absurd."""
_EXPLAINED = 0.45
"""A slip may leave this share."""
_PATTERN = 8
"""To be warned of, a small slip needs so many values."""
_OPPOSED = 0.8
"""A correlation. Eight values of noise are so far opposed to a pattern once in 200 times."""
_REVERSED = "Its sign seems reversed: if so, give it a negative `scale`."
_FRICTION = 0.005
"""A turbulent wall's stress is a few thousandths of the speed squared."""
_TIGHT = 0.05
"""Of the usual sigma."""
_NEAR_ZERO = 0.05
"""Of the full scale."""
_FACTORS: dict[tuple[str, ...], dict[float, str]] = {
    VELOCITY: {1000: "mm/s", 100: "cm/s", 3.6: "km/h", 1 / 0.3048: "ft/s"},
    PRESSURES: {1000: "Pa, in water"},
    SHEAR: {1000: "Pa, in water"},
    ("k",): {1e4: "cm2/s2", 1e6: "mm2/s2"},
    ("TI",): {100: "%"},
}
_FACTOR_ERROR = 0.2
"""How far off a baseline may well be."""


class Doubt(NamedTuple):
    """A sentence for the user. If it `is_absurd`, the study is not ready."""

    text: str
    is_absurd: bool


def doubts(probes: Probes, prober: Prober) -> Iterator[Doubt]:
    """Judge each file of the `probes` against the baseline of the `prober`'s case."""
    baseline = probes.operator(prober.case.flow)
    baseline = baseline + probes.levels(baseline)
    for account, rows in probes.by_file():
        own = probes.measured[rows]
        yield from _about_sigmas(account, probes.stated[rows])
        for kind in dict.fromkeys(own.kinds):
            these = own.kinds == kind
            yield from _about_values(account, own[these], baseline[rows][these], prober)


def _about_sigmas(account: Account, measured: Measurements) -> Iterator[Doubt]:
    tight = np.zeros(len(measured), bool)
    full_scale = measured.full_scale()
    for family in _FACTORS:
        these = np.isin(measured.kinds, family)
        if these.any():
            tight[these] = measured.sigma[these] < _TIGHT * np.quantile(measured.sigma[these], 0.9)
    tight &= measured.usual_sigma(1, 0) < _NEAR_ZERO * full_scale
    if tight.any():
        yield Doubt(
            f"{account.path}, {_rows(measured[tight])}: values near zero have sigmas near zero, "
            f"down to {written(measured.sigma[tight].min(), digits=2)}, and would outweigh the "
            "rest. Give them larger ones; for values with no sigma, set "
            "observations.full_scale_error = 0.01.",
            False,
        )


def _about_values(
    account: Account, measured: Measurements, baseline: np.ndarray, prober: Prober
) -> Iterator[Doubt]:
    """Judge one kind of value in one file."""
    kind = str(measured.kinds[0])
    values = measured.values
    case = prober.case
    family = next(each for each in _FACTORS if kind in each)
    speeds = np.linalg.norm(case.values("U"), axis=1)
    scale = float(np.sqrt(np.average(speeds**2, weights=case.mesh.volumes)))
    top = speeds.max()
    if family == PRESSURES:
        scale = top = max(top**2 / 2, np.ptp(case.values("p")))
    elif family == SHEAR:
        scale = top = max(_FRICTION * scale**2, 2 * rms(baseline))
    elif family == ("k",):
        # Models can be wrong by a large factor, but hardly beyond the flow's own.
        scale = top = max(scale**2 / 2, rms(baseline))
    elif family == ("TI",):
        scale = top = max(1.0, rms(baseline))
    gaps = np.abs(values - baseline)
    noise = _SIGMAS * measured.sigma
    wild = (gaps > _WILD * top) & (gaps > noise)
    if 0 < wild.mean() <= 0.5:
        worst = np.argmax(np.where(wild, gaps, 0))
        yield Doubt(
            f"{account.path}, {_rows(measured[wild])}: {kind} is absurd, as far off as "
            f"{written(values[worst], digits=4)} where the baseline has "
            f"{written(baseline[worst])}. Correct it or, if it stands for no value, list it in "
            "`fill_values`.",
            True,
        )
        measured = measured[~wild]
        baseline = baseline[~wild]
    gap = rms(measured.values - baseline)
    is_mirrored = _is_mirror_image(measured, baseline)
    if gap <= _SIGMAS * rms(measured.sigma) and not is_mirrored:
        return
    left, slip = min(_slips(measured, baseline, family, prober), key=lambda each: each[0])
    is_explained = left < _EXPLAINED
    if is_mirrored and not is_explained:
        is_explained = True
        slip = _REVERSED
    is_absurd = gap > (_LARGE if is_explained else _ABSURD) * scale
    if kind in TURBULENCE and not is_absurd:  # a factor of two or three is then the model's
        return
    if is_absurd or (is_explained and len(measured) >= _PATTERN and rms(baseline) > gap / 3):
        yield Doubt(
            f"{account.path}, {_rows(measured)}: {kind} is {written(gap)} from the baseline's, "
            f"which is about {written(rms(baseline))} in size. "
            + (slip if is_explained else "Check its unit, its sign and its axis."),
            is_absurd,
        )


def _is_mirror_image(measured: Measurements, baseline: np.ndarray) -> bool:
    """Whether the values have the baseline's pattern upside down, whatever their size.

    This finds a reversed component that is too small, or too poorly predicted, to be fitted well
    by its negative.
    """
    values = measured.values
    if measured.kinds[0] in PRESSURES:
        values = values - values.mean()
        baseline = baseline - baseline.mean()
    if len(values) < _PATTERN or min(rms(values), rms(baseline)) <= rms(measured.sigma):
        return False
    return bool(np.mean(values * baseline) < -_OPPOSED * rms(values) * rms(baseline))


def _slips(
    measured: Measurements, baseline: np.ndarray, family: tuple[str, ...], prober: Prober
) -> Iterator[tuple[float, str]]:
    """The usual mistakes, each with the share of the values, or of the gap, that it leaves."""
    kind = str(measured.kinds[0])
    values = measured.values
    flow = prober.case.flow
    gaps = values - baseline

    def left(predicted: np.ndarray) -> float:
        return rms(values - predicted) / max(min(rms(values), rms(gaps)), TINY)

    yield left(-baseline), _REVERSED
    if kind in family[:3] and family != PRESSURES:
        advice = "are the axes swapped? Say so with `columns`, or a `rotation`."
        for other in (each for each in family[:3] if each != kind):
            theirs = prober.operator(replace(measured, kinds=np.full(len(values), other)))(flow)
            yield left(theirs), f"It is like {other}: {advice}"
            yield left(-theirs), f"It is like -{other}: {advice}"
    if family == VELOCITY:
        middle = (prober.mesh.points.min(axis=0) + prober.mesh.points.max(axis=0)) / 2
        advice = "runs the other way, as in an image: set a `rotation` and a `shift`."
        for axis in np.flatnonzero(np.isnan(prober.defaults)):
            points = np.where(np.arange(3) == axis, 2 * middle - measured.points, measured.points)
            mirrored = replace(measured, points=points)
            if not prober.misplaced(mirrored, None).any():
                yield left(prober.operator(mirrored)(flow)), f"It fits if {'xyz'[axis]} {advice}"
    level = 0.0
    if family == PRESSURES:
        advice = 'Its level seems to differ: set observations.pressure_reference = "unknown".'
        yield left(baseline + gaps.mean()), advice
        baseline = baseline - baseline.mean()
        level = values.mean()
    factor = float((values - level) @ baseline / max(baseline @ baseline, TINY))
    if factor > 0 and not 0.5 < factor < 2:
        # A free factor fits a few values all too well, so it is held to leave something.
        share = rms(values - level - factor * baseline) / rms(values - level)
        yield max(share, _FACTOR_ERROR), _about_factor(factor, family)


def _about_factor(factor: float, family: tuple[str, ...]) -> str:
    advice = "Is it in another unit, or a ratio? Set a `scale`, or `normalised` with [reference]."
    for size, unit in _FACTORS[family].items():
        if abs(factor / size - 1) < _FACTOR_ERROR:
            advice = f"Is it in {unit}? Say so in its heading, or `scale` it by {1 / size:.4g}."
    return f"It is about {written(factor)} times the baseline's. {advice}"


def _rows(measured: Measurements) -> str:
    rows = np.unique(measured.rows).tolist()
    return f"{'row' if len(rows) == 1 else 'rows'} {some(rows)}"
