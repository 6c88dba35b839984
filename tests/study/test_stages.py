"""The stages, called one by one for several studies at a time."""

from contextlib import ExitStack
from types import SimpleNamespace

from dafoam_bc.config.loading import load_settings
from dafoam_bc.execution.placement import placement
from dafoam_bc.problem.workspace import open_workspace, solver_pool
from dafoam_bc.study.baseline import solve_baseline
from dafoam_bc.study.deliver import deliver
from dafoam_bc.study.invert import invert
from dafoam_bc.study.judge import judge
from dafoam_bc.study.load import load
from dafoam_bc.study.model import forward_model
from tests.helpers import channel_study, linearising

UNWATCHED = SimpleNamespace(add_history=id, add_comparison=id)


def test_two_studies_go_through_each_stage_side_by_side(channel_cases, foam, tmp_path):
    folders = [linearising(channel_study(channel_cases, tmp_path / name)) for name in "ab"]
    (folders[1] / "probes.csv").write_text("y,Ux,sigma\n0.1,0.92,0.002\n")
    text = (folders[1] / "study.toml").read_text()
    (folders[1] / "study.toml").write_text(text.replace("iterations = 10", "iterations = 1"))
    with ExitStack() as stack:
        enter = stack.enter_context
        workers = enter(placement(1, 1, lambda: foam))
        spaces = [enter(open_workspace(load_settings(each / "study.toml"))) for each in folders]
        studies = [load(each, workers) for each in spaces]
        assert not list(tmp_path.glob("*/run/work/frozen"))  # so nothing has been solved
        models = []
        for study in studies:
            problem = study.problem
            pool = solver_pool(study.workspace, workers, problem.case, problem.probes.operator)
            enter(pool.running())
            models.append(enter(forward_model(study, solve_baseline(study, pool), pool)))
        runs = [(s, m, invert(s, m, UNWATCHED)) for s, m in zip(studies, models, strict=True)]
        deliveries = [deliver(*each) for each in runs]
        verdicts = [judge(*run, delivery) for run, delivery in zip(runs, deliveries, strict=True)]
    for model, delivery in zip(models, deliveries, strict=True):
        assert delivery.comparison.misfit.posterior < 0.7 * model.baseline.misfit
    assert not verdicts[0] and "unconverged" in [each.code for each in verdicts[1]]
