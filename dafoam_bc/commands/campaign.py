"""`campaign`: a file that joins some studies."""

import os
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path

from dafoam_bc.campaign.members import Campaign
from dafoam_bc.campaign.refusals import check_together
from dafoam_bc.config.campaign import is_usable
from dafoam_bc.config.loading import campaign_from
from dafoam_bc.errors import Faults, InputError
from dafoam_bc.files import numbered, path_from
from dafoam_bc.reading.tables.source import quoted
from dafoam_bc.store.campaign import is_campaign
from dafoam_bc.store.folder import RunFolder

_STUDY = "study.toml"
_HEAD = """\
# Paths are relative to this file. Next: dafoam-bc check {name}
output = {output}
# x_label = "speed, in m/s"  # what the cases' x stand for

# To add a case later, add its table and run again. Only what it changes is solved anew.
# A case may also have these keys:
#   x = 2.0             where to plot it
#   weight = 0.2        in a wind rose, its share of the time
#   weibull = [6, 2]    the scale in m/s and the shape of its wind's distribution
#   speed = 10.0        the case's own wind, at the place that the distribution is for
"""


def write_campaign(path: Path, given: Sequence[Path]) -> None:
    """Write the file `path`, unless the studies cannot be fitted together.

    Args:
        given: study files, or folders that have one.
    """
    if os.path.lexists(path):
        raise InputError(
            f"{path} already exists, and is never overwritten. Add a [[cases]] table to it, "
            "rename it, or work in another folder."
        )
    studies = [each / _STUDY if each.is_dir() else each for each in given]
    Faults(
        f"{each} does not exist. Give a folder in which `dafoam-bc init` has written a study."
        for each in studies
        if not each.is_file()
    ).raise_any()

    here = path.parent.resolve()
    text = _HEAD.format(name=quoted(path.name)[1:-1], output=quoted(_free_output(here)))
    for name, study in zip(_names(studies), studies, strict=True):
        text += f"\n[[cases]]\nname = {quoted(name)}\nstudy = {quoted(path_from(here, study))}\n"
    campaign = Campaign.of(path, campaign_from(tomllib.loads(text), here, path))
    for case in (case for each in campaign.members for case in each.settings().cases):
        if here.is_relative_to(case.resolve()):
            raise InputError(
                f"{path} would be inside the case {case}, which is never written to. Work in a "
                "folder outside it."
            )
    check_together(campaign)
    with path.open("x", encoding="utf-8") as stream:
        stream.write(text)


def _free_output(here: Path) -> str:
    """The first that is free or is a campaign's, which then goes on with the work that it has."""
    return next(
        name
        for name in numbered("campaign")
        if is_campaign(RunFolder(here / name)) or not os.path.lexists(here / name)
    )


def _names(studies: Sequence[Path]) -> Iterator[str]:
    """Those of their folders, or of their files if those say more, numbered where they clash."""
    taken = set()
    for study in studies:
        name = Path(os.path.normpath(study.absolute())).parent.name
        name = name if study.name == _STUDY else study.stem
        name = name if is_usable(f"{name}-000") else "case"
        name = next(n for n in numbered(name) if is_usable(n) and n.casefold() not in taken)
        taken.add(name.casefold())
        yield name
