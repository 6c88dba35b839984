"""Finding what each of `transfer.runs` stands for. Nothing here writes to a source."""

from pathlib import Path

from dafoam_bc.config.loading import run_folder_of
from dafoam_bc.errors import InputError
from dafoam_bc.files import digest
from dafoam_bc.inversion.method import QUICKEST_METHOD
from dafoam_bc.store.campaign import CampaignSummary, is_campaign
from dafoam_bc.store.folder import CORRECTION, SENSITIVITIES, RunFolder
from dafoam_bc.store.status import current_summary
from dafoam_bc.unknowns.transfer.source import read_sources


def located(given: Path) -> Path:
    """The file with a source's correction or, for a finished run that has none, its folder.

    Args:
        given: a run's or a campaign's folder, its file, or a correction.
    """
    path = run_folder_of(given)
    if not path.exists():
        raise InputError(
            f"The source {path} does not exist. Give a finished run's folder, or its {CORRECTION}; "
            "if it was moved, give its new place."
        )
    if not path.is_dir():
        return path
    folder = RunFolder(path)
    if is_campaign(folder):
        _require_finished(folder, CampaignSummary.current(folder).status)
    elif (folder / "summary.json").exists():
        _require_finished_fit(folder)
    elif folder.is_ours and not (folder / CORRECTION).exists():
        raise InputError(f"The source {path} has not been run. Run its study first.")
    elif not (folder / CORRECTION).exists():
        inner = [each.parent for each in sorted(path.glob(f"*/{CORRECTION}"))]
        cure = f"Did you mean {inner[0]}?" if inner else "Give the `output` of a finished study."
        raise InputError(f"The source {path} holds no run. {cure}")
    return folder / CORRECTION if (folder / CORRECTION).exists() else path


def sensitivity_files(given: Path) -> list[Path]:
    """Those of a source that has been `located`. A correction that is given by itself has none."""
    folder = RunFolder(run_folder_of(given))
    runs = [folder.path]
    if is_campaign(folder):
        runs = [folder / each.name for each in CampaignSummary.read(folder).cases]
    return [path / SENSITIVITIES for path in runs if (path / SENSITIVITIES).is_file()]


def source_hash(given: Path, output: Path) -> str:
    """Check a source of the run in `output`, and hash it, so that moving it changes nothing."""
    if run_folder_of(given).resolve().is_relative_to(output.resolve()):
        raise InputError(
            f"The source {given} is in this study's own output folder, which it would overwrite. "
            "Choose another `output`."
        )
    if (path := located(given)).is_dir():
        return digest(path / "state.npz")
    read_sources(path)  # so that `--restart` discards nothing for the sake of a damaged one
    return digest(path)


def _require_finished_fit(folder: RunFolder) -> None:
    summary = current_summary(folder)
    method = summary.settings.get("inversion", {}).get("method")
    if not summary.observations:
        raise InputError(
            f"The source {folder.path} had no measurements, so it has learnt nothing of its own. "
            "Give the runs that it was predicted from."
        )
    if method != QUICKEST_METHOD:
        raise InputError(
            f"The source {folder.path} was fitted by {method}, which leaves no sensitivities to "
            f'learn from. Run its study again with inversion.method = "{QUICKEST_METHOD}" and '
            "another `output`."
        )
    _require_finished(folder, summary.status)


def _require_finished(folder: RunFolder, status: str) -> None:
    if status != "finished":
        cure = "Wait for it" if status == "running" else "Resume it with `dafoam-bc run`"
        raise InputError(f"The source {folder.path} is {status}, and not finished. {cure}.")
