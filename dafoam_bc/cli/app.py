"""The commands. Each imports what it needs when it runs, so that `--help` answers at once."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dafoam_bc import __version__
from dafoam_bc.errors import InputError, OutOfTime, RunError

if TYPE_CHECKING:
    from dafoam_bc.campaign.members import Campaign
    from dafoam_bc.config.settings import Settings

_FAILED = 1
_STUDY, _CAMPAIGN = Path("study.toml"), Path("campaign.toml")
_BAD_INPUT = 2
app = typer.Typer(
    help="Find the flow of a steady OpenFOAM case that agrees with measurements, with error bars.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
StudyFile = Annotated[Path, typer.Argument(help="The study file.")]
AnyFile = Annotated[Path, typer.Argument(help="The file of a study or of a campaign.")]
RunPath = Annotated[Path, typer.Argument(help="A run's or a campaign's folder, or its file.")]
Bashrc = Annotated[Path | None, typer.Option(help="OpenFOAM's etc/bashrc, if it is not found.")]
Restart = Annotated[bool, typer.Option("--restart", help="Discard the results so far.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dafoam-bc {__version__}")
        raise typer.Exit


def _loaded(path: Path) -> "Settings | Campaign":
    """With no study.toml, a campaign.toml stands in for it."""
    from dafoam_bc.campaign.members import Campaign
    from dafoam_bc.config.campaign import CampaignFile
    from dafoam_bc.config.loading import load_file

    if path == _STUDY and not path.exists() and _CAMPAIGN.exists():
        path = _CAMPAIGN
    found = load_file(path)
    return Campaign.of(path, found) if isinstance(found, CampaignFile) else found


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    from dafoam_bc.cli.terminal import show_messages

    show_messages()


@app.command()
def demo(
    name: Annotated[
        str, typer.Argument(help="step; house, in 3-D; campaign; or the paper's channel or hills.")
    ],
    output: Annotated[
        Path | None, typer.Option(help="The run folder. [default: runs/NAME]")
    ] = None,
    restart: Restart = False,
) -> None:
    """Run a bundled inversion, whose truth is known."""
    from dafoam_bc.commands.demo import set_up_demo
    from dafoam_bc.execution.mpi import is_coordinator, mpi_pool

    if is_coordinator():
        run(set_up_demo(name, output or Path("runs", name)), restart)
    else:
        with mpi_pool():
            pass


@app.command()
def init(
    case: Annotated[Path, typer.Argument(help="A steady simpleFoam case. It is only read.")],
    observations: Annotated[
        list[Path] | None, typer.Option(help="A file of measurements. Repeat it for more.")
    ] = None,
    sources: Annotated[
        list[Path] | None,
        typer.Option(
            "--from",
            help="A finished run or campaign, or its correction.npz, to start from. Repeat it.",
        ),
    ] = None,
    coarse: Annotated[
        Path | None,
        typer.Option(help="That case on a coarser mesh, to linearise in its place."),
    ] = None,
    bashrc: Bashrc = None,
    length: Annotated[float | None, typer.Option(help="The H of x/H in those files.")] = None,
    speed: Annotated[float | None, typer.Option(help="The Uref of u/Uref, Cp and Cf.")] = None,
    density: Annotated[
        float | None, typer.Option(help="In kg/m3, for pressures and stresses in Pa.")
    ] = None,
    speed_average: Annotated[
        str | None,
        typer.Option(
            help="'scalar' if speeds are from cups, thermistors or hot films, or 'vector'."
        ),
    ] = None,
) -> None:
    """Write study.toml here, with settings proposed from the case."""
    from dafoam_bc.commands.init import write_study

    given = {
        key: value for key, value in (("length", length), ("speed", speed)) if value is not None
    }
    write_study(
        Path("study.toml"),
        case,
        observations or [],
        bashrc,
        given,
        sources or [],
        density,
        speed_average,
        coarse,
    )
    if observations or sources:
        print("Wrote study.toml. Next: dafoam-bc check study.toml, then dafoam-bc run study.toml")
    else:
        print("Wrote study.toml. Next: dafoam-bc suggest study.toml, to see where to measure")


@app.command()
def campaign(
    studies: Annotated[
        list[Path], typer.Argument(help="Folders that each have a study.toml, or study files.")
    ],
) -> None:
    """Write campaign.toml here, which fits several studies together, measured or not."""
    from dafoam_bc.commands.campaign import write_campaign

    write_campaign(_CAMPAIGN, studies)
    print(
        "Wrote campaign.toml. Next: dafoam-bc check campaign.toml, then dafoam-bc run campaign.toml"
    )


@app.command()
def suggest(
    study: StudyFile = Path("study.toml"),
    count: Annotated[int, typer.Option(help="How many probes.")] = 8,
    sigma: Annotated[
        float | None, typer.Option(help="Their error in m/s. [default: 1% of the top speed]")
    ] = None,
    output: Annotated[Path, typer.Option(help="The places, best first.")] = Path("places.csv"),
    quantity: Annotated[
        str | None, typer.Option(help="Aim at this of the study's [[quantities]], not the flow.")
    ] = None,
    region: Annotated[
        tuple[float, float, float, float, float, float] | None,
        typer.Option(metavar="X0 Y0 Z0 X1 Y1 Z1", help="Keep within this box."),
    ] = None,
    allowed: Annotated[
        Path | None, typer.Option(help="Choose among the places in this file.")
    ] = None,
    clearance: Annotated[
        float | None, typer.Option(help="The least distance from walls, in m.")
    ] = None,
    component: Annotated[
        list[str] | None, typer.Option(help="What a probe reads: Ux, Uy or Uz. [default: all]")
    ] = None,
) -> None:
    """Find where velocity probes would most reduce the uncertainty."""
    from dafoam_bc.cli.messages import show_suggestion
    from dafoam_bc.commands.suggest import Request, suggest
    from dafoam_bc.config.loading import load_settings

    request = Request(
        count=count,
        sigma=sigma,
        quantity=quantity,
        region=region,
        allowed=allowed,
        clearance=clearance,
        kinds=component or [],
    )
    if found := suggest(load_settings(study, needs_measurements=False), request, output):
        show_suggestion(found, output)


@app.command()
def check(study: AnyFile = _STUDY) -> None:
    """Find problems early, and estimate the time, memory and disk that a run needs."""
    from dafoam_bc.campaign.members import Campaign
    from dafoam_bc.cli.campaign import show_campaign_check
    from dafoam_bc.cli.messages import show_check
    from dafoam_bc.commands.check import check, check_campaign

    if isinstance(given := _loaded(study), Campaign):
        if forecasts := check_campaign(given):
            show_campaign_check(given, forecasts)
    elif forecast := check(given):
        show_check(forecast, given.observations.density)


@app.command()
def prior(study: StudyFile = Path("study.toml")) -> None:
    """Build and draw the prior alone, and measure how well it meets each boundary."""
    from dafoam_bc.cli.messages import show_prior
    from dafoam_bc.commands.prior import preview_prior
    from dafoam_bc.config.loading import load_settings

    settings = load_settings(study, needs_measurements=False)
    show_prior(preview_prior(settings), settings.output)


@app.command()
def run(
    study: AnyFile = _STUDY,
    restart: Restart = False,
    stop_after: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Then stop cleanly, with exit code 75.")
    ] = None,
) -> None:
    """Run the inversion, or resume it."""
    from dafoam_bc.campaign.members import Campaign
    from dafoam_bc.cli.messages import show_result
    from dafoam_bc.cli.terminal import progress_display
    from dafoam_bc.commands.run import run

    if isinstance(settings := _loaded(study), Campaign):
        _run_campaign(settings, restart, stop_after)
        return
    with progress_display() as progress:
        summary = run(settings, progress, restart=restart, stop_after=stop_after)
    if summary:
        show_result(summary, settings.output)
        report(settings.output)


def _run_campaign(campaign: "Campaign", restart: bool, stop_after: float | None) -> None:
    from dafoam_bc.campaign.recording import CasesFailed
    from dafoam_bc.cli.campaign import show_campaign
    from dafoam_bc.commands.run import run_campaign

    output = campaign.folder.path
    try:
        summary = run_campaign(campaign, restart=restart, stop_after=stop_after)
    except CasesFailed:
        report(output)
        raise
    if summary:
        show_campaign(summary, output)
        report(output)


@app.command()
def submit(
    study: AnyFile = _STUDY,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the script.")] = False,
) -> None:
    """Run the inversion as a Slurm job, set by the file's [slurm] table."""
    from dafoam_bc.campaign.members import Campaign
    from dafoam_bc.commands.submit import batch_script, campaign_work, study_work, submit_work

    given = _loaded(study)
    work = campaign_work(given) if isinstance(given, Campaign) else study_work(study, given)
    if dry_run:
        print(batch_script(work), end="")
    else:
        print(f"Submitted job {submit_work(work)}. Its log is {work.output / 'slurm.log'}.")


@app.command()
def status(folder: RunPath) -> None:
    """Show a run's progress and failures, also while it is going."""
    from dafoam_bc.cli.campaign import show_campaign
    from dafoam_bc.cli.messages import show_status
    from dafoam_bc.commands.status import status
    from dafoam_bc.config.loading import run_folder_of
    from dafoam_bc.store.campaign import CampaignSummary

    path = run_folder_of(folder)
    if isinstance(found := status(path), CampaignSummary):
        show_campaign(found, path)
    else:
        show_status(found, path)


@app.command()
def report(folder: RunPath) -> None:
    """Write report.html and its figures from a run folder, also part-way through."""
    from dafoam_bc.commands.report import report
    from dafoam_bc.config.loading import run_folder_of

    print(f"Report: {report(run_folder_of(folder))}")


@app.command()
def doctor(
    bashrc: Bashrc = None,
    test: Annotated[
        bool, typer.Option("--test", help="Also prove, on a small channel, that it works.")
    ] = False,
    study: Annotated[
        Path | None, typer.Option(help="Take OpenFOAM from this study's [openfoam].")
    ] = None,
) -> None:
    """Say which OpenFOAM, MPI and Slurm were found."""
    from dafoam_bc.cli.messages import show_environment, show_proofs
    from dafoam_bc.commands.doctor import prove, software, survey
    from dafoam_bc.config.loading import load_settings

    prefix: tuple[str, ...] = ()
    if study:
        named = load_settings(study, needs_measurements=False).openfoam
        bashrc = bashrc or named.bashrc
        prefix = tuple(named.prefix)
    findings = survey(bashrc, prefix)
    show_environment(findings)
    if not findings[0].found or (test and not show_proofs(software(), prove(bashrc, prefix))):
        raise typer.Exit(_FAILED)


def main() -> None:
    """Run the command line, and turn each expected error into a message and an exit code."""
    try:
        app(prog_name="dafoam-bc")
    except (InputError, RunError, OSError, MemoryError) as error:
        from dafoam_bc.execution.mpi import wait_for_coordinator
        from dafoam_bc.execution.slurm import OUT_OF_TIME

        wait_for_coordinator()
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr, flush=True)
        if isinstance(error, InputError):
            sys.exit(_BAD_INPUT)
        sys.exit(OUT_OF_TIME if isinstance(error, OutOfTime) else _FAILED)
