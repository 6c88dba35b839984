"""A run's results as tables of text. The page and the terminal show the same ones."""

from collections.abc import Iterator
from dataclasses import dataclass

from dafoam_bc.measured.shared_errors import LEVEL
from dafoam_bc.numerals import written
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.units import Unit, assumed_density, quantity_rows, unit_of
from dafoam_bc.report.wording import against_kriging, misfit_in_words
from dafoam_bc.store.summary import Answer, ErrorTerm, Score, Summary

_FLOWS = ("", "Baseline", "Posterior")
_KINDS_IN_WORDS = {
    "Umag": "Speed",
    "p": "Pressure",
    "p_wall": "Wall pressure",
    "p_total": "Total pressure",
    "tau": "Wall shear stress",
    "TI": "Turbulence intensity",
}
_LEAST_SHARE = 0.02
"""Of the misfit. A cause of less has no row of its own, unless the data resized it."""
_RESIZED = 1.25
"""A factor on a cause's size, either way."""


class Result(str):
    """A cell that the reader is looking for. The page has it in bold."""

    is_result = True


@dataclass(frozen=True)
class Table:
    """Each of the `rows` has a cell for each of the `columns`.

    A `finding` goes with them everywhere. A `note` says how to read them, on the page alone.
    """

    heading: str
    columns: tuple[str, ...]
    rows: list[tuple[str, ...]]
    finding: str = ""
    note: str = ""


def leading_tables(run: StoredRun) -> list[Table]:
    """How well unseen values were predicted, and then what the study asked for."""
    return [each for each in (_held_out(run), _quantities(run, leading=True)) if each.rows]


def further_tables(run: StoredRun) -> list[Table]:
    """How well the fit went, and all else that it found."""
    others = (_quantities(run, leading=False), _inferred(run.summary))
    return [_fit(run.summary), *(each for each in others if each.rows)]


def _held_out(run: StoredRun) -> Table:
    held_out = run.summary.held_out
    rows: list[tuple[str, ...]] = []
    for kind, skill in held_out.kinds.items() if held_out else ():
        unit = unit_of(run, kind)
        label = unit.after(_KINDS_IN_WORDS.get(kind, kind))
        rows.append((label, f"{skill.count:,}", "baseline", *_scores(skill.baseline, unit.factor)))
        rows.append(("", "", *map(Result, ("posterior", *_scores(skill.posterior, unit.factor)))))
    note = (
        "The baseline is the case's own flow, and the posterior is the corrected one. Bias is "
        "predicted less measured. The baseline's band allows only for the values' own errors."
    )
    if any(each.name == LEVEL for each in run.summary.shared_errors or []):
        note += " Where the level of a file's pressures is unknown, it is taken off first."
    return Table(
        "Measurements that the fit never saw",
        ("", "Values", "Flow", "RMS error", "Bias", "Correlation", "In the 90% band"),
        rows,
        against_kriging(held_out) if held_out else "",
        note,
    )


def _scores(score: Score, factor: float) -> tuple[str, ...]:
    bias = written(factor * score.bias, digits=2)
    return (
        written(factor * score.rmse, digits=2),
        f"+{bias}" if score.bias > 0 else bias,
        "none" if score.correlation is None else f"{score.correlation:z.3f}",
        f"{score.inside:.0%}",
    )


def _leads(answer: Answer, summary: Summary) -> bool:
    """What `init` guessed does so only if the study asks for nothing else."""
    is_all_guessed = all(each.guessed for each in (summary.quantities or {}).values())
    has_places = any(summary.settings.get(key) for key in ("points", "maps"))
    return not answer.guessed or (is_all_guessed and not has_places)


def _quantities(run: StoredRun, leading: bool) -> Table:
    own = [row for row in quantity_rows(run) if _leads(row.answer, run.summary) == leading]
    rows: list[tuple[str, ...]] = [
        (
            label,
            answer.written(answer.baseline),
            Result(answer.result) if leading else answer.result,
            "; ".join(filter(None, (answer.note, basis))),
        )
        for label, answer, basis in own
    ]
    is_guess = all(row.answer.guessed for row in own)
    return Table(
        "Quantities that init proposed" if is_guess else "Results",
        (*_FLOWS, ""),
        rows,
        assumed_density(run, own),
        "Each ± is one standard deviation. The 90% band is 1.645 times as wide.",
    )


def _fit(summary: Summary) -> Table:
    misfits = {
        "Misfit of fitted values, in sigmas": summary.misfit,
        "Misfit of held-out values, in sigmas": summary.held_out,
    }
    rows: list[tuple[str, ...]] = [
        (label, written(each.baseline), written(each.posterior))
        for label, each in misfits.items()
        if each and each.baseline is not None and each.posterior is not None
    ]
    if summary.held_out and not summary.held_out.kinds:
        share = summary.held_out.within_90_percent_band
        rows.append(("Held-out values in their 90% band", "", f"{share:.0%}"))
    rows += [
        (f"Error in a {name} left out, in sigmas", written(each.baseline), written(each.posterior))
        for name, each in (summary.leave_one_out or {}).items()
    ]
    rows += [
        (f"Error in {name}, against the truth", f"{each.baseline:.2%}", f"{each.posterior:.2%}")
        for name, each in (summary.errors or {}).items()
    ]
    return Table("The fit", _FLOWS, rows, misfit_in_words(summary))


def _inferred(summary: Summary) -> Table:
    numbers = {
        f"Inflow {name.replace('_', ' ')}, in {'m/s' if name == 'speed' else 'degrees'}": each
        for name, each in (summary.inflow or {}).items()
    }
    if summary.wall:
        numbers["Factor on the walls' nut, by area"] = summary.wall
    rows: list[tuple[str, ...]] = [
        (label, written(each.baseline, digits=4), written(each.posterior, each.std))
        for label, each in numbers.items()
    ]
    return Table("The inflow and the walls", _FLOWS, rows)


def causes(summary: Summary) -> Table:
    """The terms of the error that matter."""
    return Table(
        "Why the baseline misses the measurements",
        ("Cause", "Share of the misfit", "Its size, as the data have it"),
        list(_causes(summary.error_terms or [])),
        note="The shares are only the fit's best guess. A negative one works against the others.",
    )


def _causes(terms: list[ErrorTerm]) -> Iterator[tuple[str, ...]]:
    rest = []
    for term in terms:
        is_resized = not 1 / _RESIZED < term.factor < _RESIZED
        if abs(term.share) < _LEAST_SHARE and not is_resized:
            rest.append(term.share)
            continue
        factor = written(term.factor, digits=2)
        size = "as assumed" if factor == "1" else f"{factor} times what was assumed"
        yield term.name[0].upper() + term.name[1:], f"{term.share:z.0%}", size
    if rest:
        yield "All others", f"{sum(rest):z.0%}", "about as assumed"


def shared_errors(run: StoredRun) -> Table:
    """The offsets, gains and levels of pressure that the fit inferred."""
    rows: list[tuple[str, ...]] = []
    for each in run.summary.shared_errors or []:
        kind = "p" if each.name == LEVEL else each.name.removesuffix(" offset")
        unit = Unit("%", 100) if each.name.endswith(" gain") else unit_of(run, kind)
        stated = "unknown" if each.name == LEVEL else written(unit.factor * each.sigma, digits=2)
        estimate = written(unit.factor * each.estimate, unit.factor * each.std)
        rows.append((each.where, unit.after(each.name), stated, estimate))
    return Table(
        "Shared errors",
        ("Where", "Error", "Stated sigma", "Estimate"),
        rows,
        note="The figures show the measurements with these taken off.",
    )
