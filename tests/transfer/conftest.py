import shutil

import pytest

from tests.helpers import cli


@pytest.fixture(scope="session")
def measured(channel_cases, tmp_path_factory):
    """A folder with the channel, four probes, and a finished `run`. Read it only."""
    folder = tmp_path_factory.mktemp("tunnel")
    shutil.copytree(channel_cases / "case", folder / "case")
    rows = "0.03,0.62", "0.1,0.88", "0.4,1.03", "0.8,1.1"
    (folder / "probes.csv").write_text("y,Ux,sigma\n" + "".join(f"{r},0.004\n" for r in rows))
    cli("init", "case", "--observations", "probes.csv", cwd=folder)
    cli("run", cwd=folder, draws=False)
    return folder
