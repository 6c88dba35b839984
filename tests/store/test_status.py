from tests.helpers import SET_UP, cli, kill, launches, start, wait_until, wrapped_solver


def test_solves_from_an_earlier_start_are_counted_once(study):
    cli("run", cwd=study, code=1, env=wrapped_solver(study, f"[ $n -le {SET_UP + 2} ] || exit 1"))
    before = launches(study)
    process = start("run", cwd=study, env=wrapped_solver(study, "exec yes"))
    wait_until(lambda: launches(study) > before)
    kill(process, study)
    shown = cli("status", "run", cwd=study)
    assert "Iteration 0: 2 of 6 members done" in shown
    assert f"{before} solves so far, {before - SET_UP - 2} failed" in shown
