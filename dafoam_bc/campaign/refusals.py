"""What keeps studies from being fitted together. All of it is found before any solve."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

from dafoam_bc.campaign.members import Campaign
from dafoam_bc.config.measurements import FileSettings
from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import Faults
from dafoam_bc.files import digest
from dafoam_bc.foam.case.physics import named_model
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.inversion.method import QUICKEST_METHOD
from dafoam_bc.reading.tables.limits import matching
from dafoam_bc.store.inputs import inputs_of
from dafoam_bc.store.sources import source_hash

Key = TypeVar("Key", bound=Hashable)
Studies = Mapping[str, Settings]
"""By their cases' names."""


def check_together(campaign: Campaign) -> None:
    """Raise an InputError that lists every fault which the files show. Nothing is written."""
    studies = {each.name: each.settings() for each in campaign.members}
    faults = Faults()
    for settings in studies.values():
        inputs_of(settings, faults)
    for run in campaign.sources:
        with faults.gather():
            source_hash(run, campaign.file.output)
    faults.raise_any()

    models = {name: _model_of(each) for name, each in studies.items()}
    found = [
        *_given_twice(campaign, studies),
        *other_models(models),
        *_unfit_to_run(campaign, studies),
        *_about_the_rose(campaign, studies),
    ]
    Faults(f"{campaign.path}: {fault}" for fault in found).raise_any()


def other_models(models: Mapping[str, str | None]) -> Iterator[str]:
    """A fault, unless the cases of these names all have one turbulence model, where it is known."""
    groups = _grouped((name, model) for name, model in models.items() if model)
    if len(groups) > 1:
        uses = "; ".join(f"{model} in {', '.join(names)}" for model, names in groups.items())
        yield (
            f"the cases have different turbulence models: {uses}. Each model has errors of its "
            "own, so solve all the cases with one, or make a campaign for each."
        )


def measured_twice(identities: Mapping[str, Key]) -> Iterator[str]:
    """A fault for any cases that fit the same values, by a key that says which those are."""
    for names in _repeated(identities.items()):
        yield (
            f"{' and '.join(names)} fit the same measurements, which would count twice. If a file "
            "holds several conditions, give each study its `where`. Else remove one of them."
        )


def _given_twice(campaign: Campaign, studies: Studies) -> Iterator[str]:
    paths = {each.name: each.keys.study.resolve() for each in campaign.members}
    if twice := _repeated(paths.items()):
        for names in twice:
            yield f"{' and '.join(names)} are the same study, {paths[names[0]]}. Remove one."
        return
    files = [
        (name, _values_of(file))
        for name, settings in studies.items()
        for file in settings.observations.all_files
    ]
    for names in _repeated(files):
        yield from measured_twice(dict.fromkeys(names))


def _values_of(file: FileSettings) -> Hashable:
    """A file's contents, and all the keys that choose among them."""
    columns = {name: line.column for name, line in (file.read or {}).items()} | file.columns
    choice = repr((file.where, file.zones, file.sheet, sorted(columns.items())))
    return tuple(map(digest, matching(file.file))), choice


def _unfit_to_run(campaign: Campaign, studies: Studies) -> Iterator[str]:
    if not (campaign.sources or any(each.is_measured for each in campaign.members)):
        yield "no case has measurements. Add some to one of the studies, under [observations]."
    for member in campaign.members:
        if not (wanted := studies[member.name].inversion).linearises:
            yield (
                f"{member.name} is fitted by {wanted.method}, which leaves no sensitivities to "
                f'share. Set inversion.method = "{QUICKEST_METHOD}" in {member.keys.study}.'
            )
    if _differ(studies, lambda each: each.execution.ranks_per_member):
        yield (
            "the studies differ in execution.ranks_per_member. Set it for all of them, under "
            "[execution] in this file."
        )


def _about_the_rose(campaign: Campaign, studies: Studies) -> Iterator[str]:
    winds = {each.name: studies[each.name] for each in campaign.members if each.keys.weibull}
    for member in (each for each in campaign.members if each.name in winds):
        reference = winds[member.name].reference
        if not (member.keys.speed or (reference and reference.speed)):
            yield (
                f"{member.name} has a `weibull`, but no `speed`. Give the case's own wind speed "
                "at the place that the distribution is for."
            )
    if _differ(winds, _limits):
        yield (
            f"the studies of {', '.join(winds)} make a wind rose, but differ in their [[points]] "
            "or [[maps]]. Give all of them the same, in the same order, with the same `exceeds`."
        )
    elif winds and not any(limit for *_, limit in _limits(next(iter(winds.values())))):
        yield (
            "the cases have weights, but their studies have no [[points]] or [[maps]] with "
            "`exceeds`. Add the speed whose share of the time you want, or remove the weights."
        )


def _limits(settings: Settings) -> tuple[tuple[str, float | None], ...]:
    points = (("", each.exceeds) for each in settings.points)
    return (*points, *((each.name, each.exceeds) for each in settings.maps))


def _model_of(settings: Settings) -> str | None:
    foam = find_openfoam(settings.openfoam.bashrc, tuple(settings.openfoam.prefix))
    return named_model(settings.case, foam.dialect)


def _differ(studies: Studies, key: Callable[[Settings], Hashable]) -> bool:
    return len({key(each) for each in studies.values()}) > 1


def _grouped(pairs: Iterable[tuple[str, Key]]) -> dict[Key, list[str]]:
    groups = defaultdict(list)
    for name, key in dict.fromkeys(pairs):
        groups[key].append(name)
    return groups


def _repeated(pairs: Iterable[tuple[str, Key]]) -> list[list[str]]:
    """The names that have a key in common, key by key."""
    return [names for names in _grouped(pairs).values() if len(names) > 1]
