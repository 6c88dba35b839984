"""Everything that a study names, read and checked before any member is solved."""

import logging
from dataclasses import dataclass

from dafoam_bc.config.settings import Settings
from dafoam_bc.errors import Faults, InputError
from dafoam_bc.files import write_json
from dafoam_bc.foam.case.case import Case
from dafoam_bc.inversion.method import State
from dafoam_bc.measured.probes import Probes
from dafoam_bc.measured.reader import Reader
from dafoam_bc.mesh.flow import Flow, relative_difference
from dafoam_bc.observations.prober import Prober
from dafoam_bc.problem.coarse import CoarseProblem, load_coarse, staged_coarse_case
from dafoam_bc.problem.measurements import adopt_measurements, fitted_probes
from dafoam_bc.problem.truth import Truth, read_truth
from dafoam_bc.problem.workspace import Workspace, staged_case
from dafoam_bc.quantities.formulas import build_quantities
from dafoam_bc.quantities.quantity import Quantity
from dafoam_bc.store.carried import Carried
from dafoam_bc.store.folder import SOURCES
from dafoam_bc.transfer.carrying import Carrying, load_sources, sensitivities_in
from dafoam_bc.transfer.family import Family
from dafoam_bc.transfer.learning import identity_of
from dafoam_bc.unknowns.building import built_priors
from dafoam_bc.unknowns.case_prior import PriorRecord, build_prior
from dafoam_bc.unknowns.inflow import inflow_patches
from dafoam_bc.unknowns.joint import Priors, Unknowns, write_priors
from dafoam_bc.unknowns.priors.boundaries import patch_constraints
from dafoam_bc.unknowns.transfer.source import Source, read_sources, write_sources
from dafoam_bc.unknowns.unknown import NutPrior

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A case, what is measured in it, and what is to be inferred.

    `probes` are fitted. `held_out` and `truth` only judge the result. `carried` is the account of
    any correction that is carried over. `start` is where the method had got to on values that
    were read otherwise. `coarse` is what is linearised in the case's place.
    """

    case: Case
    prober: Prober
    probes: Probes
    held_out: Probes | None
    truth: Truth | None
    unknowns: Unknowns
    prior_record: PriorRecord
    inflow_patches: list[str]
    quantities: list[Quantity]
    carried: Carried | None = None
    start: State | None = None
    coarse: CoarseProblem | None = None

    @property
    def is_measured(self) -> bool:
        """Whether there is anything to fit. If not, the run only predicts."""
        return bool(len(self.probes.measured))

    @property
    def linearised_case(self) -> Case:
        return self.coarse.case if self.coarse else self.case

    @property
    def fitted_quantities(self) -> list[int]:
        """The numbers of the quantities that are fitted, and so are the last of the values."""
        return [n for n, each in enumerate(self.quantities) if each.wanted.is_fitted]

    def drift(self, baseline: Flow) -> float:
        """How far U moved from the case's own, relative to its norm, once nut was frozen."""
        return relative_difference(baseline.U, self.case.values("U"), self.case.mesh.volumes)


def load_problem(workspace: Workspace, reopens: bool = False) -> Problem:
    """Read it all. One error has the faults of the case, measurements and overrides together.

    With `reopens`, a finished run whose measurements now read otherwise is taken up again.
    """
    settings = workspace.settings
    faults = Faults()
    validation = settings.validation
    reader = Reader(settings)
    try:
        case = staged_case(workspace)
    except InputError as error:
        faults.extend(error.faults)
        reader.check_without_a_mesh(faults)
        raise InputError(*faults) from None
    log.debug("Placing the measurements")
    prober = study_prober(workspace, case, faults)
    held_out = None
    truth = None
    coarse = None
    quantities = study_quantities(settings, prober, faults)
    with faults.gather():
        fitted = fitted_probes(workspace, prober, quantities)
    if validation.all_files:
        with faults.gather():
            held_out = reader.probes(prober, held_out=validation)
    if validation.truth_case:
        with faults.gather():
            truth = read_truth(validation.truth_case, case)
    with faults.gather():
        patch_constraints(case, settings.prior.boundaries)
    with faults.gather():
        coarse = staged_coarse_case(workspace, case)
    faults.raise_any()
    unknowns, record = load_unknowns(workspace, case)
    return Problem(
        case=case,
        prober=prober,
        probes=fitted.probes,
        held_out=held_out,
        truth=truth,
        unknowns=unknowns,
        prior_record=record,
        inflow_patches=list(prober.varying),
        quantities=quantities,
        carried=_carried(workspace, record, case, fitted.probes),
        start=adopt_measurements(workspace, fitted, case.mesh.cell_count, reopens),
        coarse=load_coarse(workspace, case, coarse) if coarse else None,
    )


def _carried(
    workspace: Workspace, record: PriorRecord, case: Case, probes: Probes
) -> Carried | None:
    if "transfer" not in record:
        return None
    carried = Carried(**record["transfer"])
    own = identity_of(case, probes.data)
    for source in own_sources(workspace, case):
        if source.identity == own:
            carried.repeats = source.name
    return carried


def own_sources(workspace: Workspace, case: Case) -> list[Source]:
    """Those of the study's [transfer], from the run's own copy, which is made if need be."""
    transfer = workspace.settings.transfer
    path = workspace.folder / SOURCES
    if transfer and not path.exists():
        write_sources(path, load_sources(transfer.runs, case.foam))
    return read_sources(path) if transfer else []


def study_family(workspace: Workspace, case: Case) -> Family:
    """The sources of a study that has [transfer], with as much of them as it shares."""
    settings = workspace.settings
    assert settings.transfer is not None
    # An ensemble could not follow fields that other cases have tied to its discrepancy.
    shares_all = settings.transfer.share == "all" and settings.inversion.linearises
    files = sensitivities_in(settings.transfer.runs) if shares_all else {}
    return Family(own_sources(workspace, case), files)


def study_prober(workspace: Workspace, case: Case, faults: Faults) -> Prober:
    """One that knows which patches have an inflow that is inferred."""
    inflow = []
    if table := workspace.settings.optional_unknowns.get("inflow"):
        with faults.gather():
            inflow = [patch.name for patch in inflow_patches(case, dict(table)["patches"])]
    return Prober(case, inflow)


def study_quantities(settings: Settings, prober: Prober, faults: Faults) -> list[Quantity]:
    wanted = [each.wanted for each in settings.quantities]
    return build_quantities(wanted, prober, settings.observations.density, faults)


def load_unknowns(workspace: Workspace, case: Case) -> tuple[Unknowns, PriorRecord]:
    """Open `prior.npz` and `prior.json`, building them first if they are not there."""
    settings = workspace.settings
    folder = workspace.folder
    record = folder.read("prior.json")
    if record is None or not (folder / "prior.npz").exists():
        log.info(f"Building the prior on {case.mesh.cell_count:,} cells.")
        log.debug("Building the prior")
        options = settings.prior.options()
        built = build_prior(case, options)
        record = built.record
        tables = {name: dict(table) for name, table in settings.optional_unknowns.items()}
        priors: Priors = built_priors(case, NutPrior(options, built), tables)
        if settings.transfer:
            log.debug("Carrying the correction over")
            carried = Carrying(case, study_family(workspace, case)).over(priors, settings)
            priors = carried.priors
            record["transfer"] = carried.account.model_dump()
        write_priors(folder / "prior.npz", priors)
        write_json(folder / "prior.json", record)
    for warning in record["warnings"]:
        log.warning(warning)
    return Unknowns.open(folder / "prior.npz", case.values("nut")), record
