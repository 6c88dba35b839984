"""The sentences that sum up a run, on the page and in the terminal."""

from dafoam_bc.numerals import written
from dafoam_bc.store.summary import HeldOut, Summary

_WORTH_NAMING = 0.1
"""A share of the misfit."""
_SAME_ERROR = 0.05
"""Errors that differ by a smaller share are as good as equal."""


def misfit_in_words(summary: Summary) -> str:
    before = summary.misfit.baseline
    after = summary.misfit.posterior
    if before is None or after is None:
        if summary.history and not summary.observations:
            return "This flow is predicted from other cases, with no measurement of this one."
        return "No iteration has been finished yet."
    so_far = "" if summary.status == "finished" else " so far"
    sentence = f"The misfit {_moved(before, after)} sigmas{so_far}"
    own = summary.misfit_as_stated
    if own is None or own.baseline is None or own.posterior is None:
        return f"{sentence}. A fit to within the noise is about 1."
    return (
        f"{sentence}, where about 1 is a fit to within the noise and the mesh's error. In your own "
        f"sigmas, which allow nothing for the mesh, it {_moved(own.baseline, own.posterior)}."
    )


def _moved(before: float, after: float) -> str:
    return f"{'fell' if after < before else 'went'} from {written(before)} to {written(after)}"


def against_kriging(held_out: HeldOut) -> str:
    if (ratio := held_out.over_kriging) is None:
        return ""
    if abs(ratio - 1) < _SAME_ERROR:
        comparison = "about the same as"
    elif ratio < 1:
        comparison = f"{1 - ratio:.0%} less than"
    else:
        comparison = f"{written(ratio, digits=2)} times"
    lead = "The" if len(held_out.kinds) < 2 else "In the kinds that were also fitted, the"
    return (
        f"{lead} posterior's error is {comparison} that of kriging, which only interpolates the "
        "baseline's errors between the probes."
    )


def main_causes(summary: Summary) -> str:
    """Those of the baseline's misfit, if the run has told them apart."""
    terms = [each for each in summary.error_terms or [] if each.share >= _WORTH_NAMING]
    shares = "; ".join(f"{each.share:.0%} to {each.name}" for each in terms)
    return f"Of the baseline's misfit, the fit attributes {shares}." if terms else ""


def what_the_bars_cover(summary: Summary) -> str:
    """What the error bars rest on, and what they leave out."""
    settings = summary.settings
    likeness = ", and on this case being like its sources" if summary.transfer else ""
    sentences = [f"The error bars rest on the prior and the measurements' sigmas{likeness}."]
    left_out = []
    if not settings.get("observations", {}).get("mesh_error"):
        left_out.append("the mesh")
    if settings.get("discrepancy"):
        sentences.append(
            "The results and their bars include a discrepancy: what no steady flow on this mesh "
            "can match. It is not in the U and p of posterior/, which solve the equations."
        )
    elif not settings.get("stress"):
        left_out.append("using an eddy viscosity at all")
    if left_out:
        sentences.insert(1, f"They leave out the error of {', and of '.join(left_out)}.")
    return " ".join(sentences)
