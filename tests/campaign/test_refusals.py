"""What cannot be fitted together is refused before any solve, and leaves nothing behind."""

import shutil
import tomllib

import pytest

from benchmarks.common import edit
from dafoam_bc.campaign.members import Campaign
from dafoam_bc.campaign.refusals import check_together
from dafoam_bc.commands.campaign import write_campaign
from dafoam_bc.config.loading import load_file
from dafoam_bc.errors import InputError
from tests.campaign.conftest import SPEEDS, join
from tests.helpers import cli, wrapped_solver

pytestmark = pytest.mark.xdist_group("campaign")


def other_model(folder, name="kOmega"):
    case = tomllib.loads((folder / "fast/study.toml").read_text())["case"]
    copy = shutil.copytree(case, folder / "other")
    edit(folder / "fast/study.toml", case, str(copy))
    edit(copy / "constant/turbulenceProperties", "SpalartAllmaras", name)
    return copy


def test_another_model_and_a_study_given_twice_are_refused_by_every_command(studies):
    join(studies, *SPEEDS)
    other_model(studies)
    edit(studies / "campaign.toml", '"medium/study.toml"', '"fast/../slow/study.toml"')
    env = wrapped_solver(studies, "")
    for command in ("check", "run", "submit"):
        output = cli(command, "campaign.toml", cwd=studies, env=env, code=2)
        assert "SpalartAllmaras in slow, medium; kOmega in fast" in output
        assert "slow and medium are the same study" in output
    (studies / "campaign.toml").unlink()
    assert "slow and slow-2 are the same" in cli("campaign", "slow", "slow/", cwd=studies, code=2)
    assert not any((studies / name).exists() for name in ("launches", "campaign", "campaign.toml"))


def test_what_only_the_read_cases_show_is_refused_before_any_solve(studies):
    """A model that is named by a macro, and the same values in another file."""
    shutil.copytree(studies / "slow", studies / "again")
    (studies / "again/own.csv").write_text("# a copy\n" + (studies / "probes.csv").read_text())
    edit(studies / "again/study.toml", "../probes.csv", "own.csv")
    path = other_model(studies, "$chosen") / "constant/turbulenceProperties"
    edit(path, "simulationType", "chosen kOmega;\nsimulationType")
    cli("campaign", "slow", "again", "fast", cwd=studies)
    output = cli("run", cwd=studies, env=wrapped_solver(studies, ""), code=2)
    assert "slow and again fit the same measurements" in output and "kOmega in fast" in output
    assert not (studies / "launches").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("fast/study.toml", "bulk = 2.0", "bulk = 1.0", "slow and fast fit the same .* `where`"),
        ("fast/study.toml", '"gauss-newton"', '"enrml"', "fast is fitted by enrml"),
        ("fast/study.toml", "tune = false", "ranks_per_member = 2", "differ in execution.ranks"),
        ("fast/study.toml", 'csv", exceeds = 1.2', 'csv"', "differ in their .*points"),
        ("fast/study.toml", "members", "membres", "fast/study.toml: unknown key"),
        ("campaign.toml", "speed = 10\n", "", "fast has a `weibull`, but no `speed`"),
        ("campaign.toml", "weight = 0.3\n", "", "`weight` and `weibull`.* go together"),
        ("campaign.toml", "\nweight = 0.3", "\nweight = 30", "add up to 30.7.* 20% as 0.2"),
        ("campaign.toml", "\nweight = 0.3", "\nwieght = 0.3", "Did you mean 'weight'"),
        ("campaign.toml", 'name = "fast"', 'name = "../up"', "cannot name a folder"),
        ("campaign.toml", 'name = "fast"', 'name = "Maps"', "cannot name a folder"),
        ("campaign.toml", 'name = "fast"', 'name = "SLOW"', "two have the name 'slow'"),
        ("campaign.toml", '"fast/study.toml"', '"campaign.toml"', "is a campaign, and no study"),
        ("campaign.toml", '"fast/study.toml"', '"gone.toml"', "gone.toml cannot be read"),
    ],
)
def test_each_fault_is_named_with_its_cure(studies, file, old, new, message):
    path = join(studies, *SPEEDS) / "campaign.toml"
    edit(studies / file, old, new)
    with pytest.raises(InputError, match=message):
        check_together(Campaign.of(path, load_file(path)))


def test_a_campaign_needs_measurements_and_never_overwrites_a_file(studies):
    path = studies / "campaign.toml"
    with pytest.raises(InputError, match="no case has measurements"):
        write_campaign(path, [studies / "medium"])
    with pytest.raises(InputError, match="nowhere does not exist"):
        write_campaign(path, [studies / "slow", studies / "nowhere"])
    odd = (studies / "medium").rename(studies / 'a "b" $(c)')
    (studies / "campaign").mkdir()
    write_campaign(
        path, [studies / "slow/study.toml", odd, (studies / "fast").rename(studies / "maps")]
    )
    found = load_file(path)
    assert [each.name for each in found.cases] == ["slow", odd.name, "maps-2"]
    assert found.output == studies / "campaign-2"
    with pytest.raises(InputError, match="already exists, and is never overwritten"):
        write_campaign(path, [studies / "slow"])


def test_a_study_and_a_campaign_never_take_each_others_folder(campaign, studies):
    edit(studies / "slow/study.toml", '"run"', f'"{campaign[0]}/campaign"')
    assert "holds a campaign" in cli("run", "--restart", cwd=studies / "slow", code=2)
    edit(join(studies, "fast") / "campaign.toml", '"campaign"', f'"{campaign[0]}/campaign/slow"')
    assert "holds a study's run" in cli("run", "--restart", cwd=studies, code=2)
    assert "a study is needed here" in cli("suggest", "campaign.toml", cwd=studies, code=2)
