from dafoam_bc.cli.ticker import Ticker
from tests.helpers import wait_until


def test_a_silent_stage_is_named_until_the_ticker_stops(capfd):
    ticker, shown = Ticker(seconds=0.05), []
    ticker.note("Linearising: 1 of 4 pieces")
    wait_until(lambda: shown.append(capfd.readouterr().out) or "".join(shown).count("\n") >= 2)
    ticker.stop()
    assert "".join(shown).startswith("Linearising: 1 of 4 pieces (")
    ticker._thread.join(60)
    assert not ticker._thread.is_alive()
