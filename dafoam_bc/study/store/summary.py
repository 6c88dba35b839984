"""The parts of `summary.json` that describe the study, and each iteration."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from dafoam_bc import __version__
from dafoam_bc.forward.worker import Outcome
from dafoam_bc.inversion.data import Data, rms
from dafoam_bc.inversion.diagnostics import beyond_reach
from dafoam_bc.inversion.driver import State
from dafoam_bc.study.problem import Problem
from dafoam_bc.study.store.folder import FORMAT_VERSION


def first_summary(problem: Problem, workers: int) -> dict[str, Any]:
    foam, settings = problem.case.foam, problem.settings.model_dump(mode="json")
    settings["prior"] |= {
        key: problem.prior_record[key] for key in ("length_scales", "region", "wall_layer")
    }
    return {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "cells": problem.case.mesh.cell_count,
        "observations": len(problem.probes.measured),
        "modes": len(problem.prior.variances),
        "workers": workers,
        "iterations": 0,
        "converged": False,
        "misfit": {},
        "history": [],
        "warnings": [],
        "versions": {
            "dafoam-bc": __version__,
            "openfoam": f"{foam.version} ({foam.dialect.name})",
            "python": platform.python_version(),
            **{name: version(name) for name in ("numpy", "scipy", "foamlib")},
        },
        "settings": settings,
    }


def history_row(data: Data, state: State, outcomes: list[Outcome]) -> dict[str, Any]:
    """Of the state that these outcomes led to."""
    predictions, solved = state.predictions[state.good], [each for each in outcomes if each.solved]
    return {
        "iteration": state.rounds - 1,
        "misfit": data.misfit(predictions),
        "misfit_of_mean": data.misfit(predictions.mean(axis=0)),
        "spread": rms(predictions.std(axis=0, ddof=1) / data.sigma),
        "coefficient_spread": rms(state.coefficients[state.good].std(axis=0, ddof=1)),
        "beyond_reach": int(beyond_reach(predictions, data.values, data.sigma).sum()),
        "steps": float(np.mean([each.account.steps for each in solved])),
        "lag": float(np.median([each.account.lag for each in solved])),
        "solver_error": max(float(np.max(each.error / data.sigma)) for each in solved),
    }
