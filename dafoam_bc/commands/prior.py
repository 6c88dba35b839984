"""`prior`: the prior of nut alone, written out to be looked at."""

import numpy as np

from dafoam_bc.config.settings import Settings
from dafoam_bc.files import write_arrays
from dafoam_bc.foam.io.fields import DIMENSIONLESS, VISCOSITY, CellField
from dafoam_bc.foam.solve.export import write_field_case
from dafoam_bc.mesh.geometry import TINY
from dafoam_bc.prior.limits import ranked_sample
from dafoam_bc.prior.root import Modes, SquareRoot
from dafoam_bc.problem.problem import load_unknowns
from dafoam_bc.problem.workspace import open_workspace, staged_case
from dafoam_bc.quantities.walls import main_direction
from dafoam_bc.report.prior_figures import draw_prior
from dafoam_bc.unknowns.case_prior import PriorRecord, focus_of
from dafoam_bc.unknowns.joint import COMMON
from dafoam_bc.unknowns.priors.defaults import production_of
from dafoam_bc.unknowns.terms import LOG_NUT
from dafoam_bc.unknowns.unknown import Additive
from dafoam_bc.views.cuts import cuts

_MODES, _SAMPLES = 6, 4
"""As many as fill a figure of three rows, and one of two."""


def preview_prior(settings: Settings) -> PriorRecord:
    """Write `prior.npz`, and `prior/` with samples, and modes or correlations, to look at."""
    with open_workspace(settings, with_observations=False) as workspace:
        case = staged_case(workspace)
        unknowns, record = load_unknowns(workspace, case)
        nut = unknowns.nut
        rng = np.random.default_rng(settings.seed)
        samples = nut.values(rng.standard_normal((_SAMPLES, len(nut.variances))))
        stream = main_direction(case.mesh, case.values("U"))
        view = cuts(case.mesh, focus_of(record), stream=stream)
        std = nut.root.std()
        if isinstance(nut.root, Modes):
            name = "mode"
            shapes = np.array(nut.root.modes[:, :_MODES].T)
        else:
            weights = np.where(std > 0, production_of(case), 0.0)
            name = "correlation"
            shapes = _correlations(nut.root, std, view["cells"], weights)
        if isinstance(common := unknowns.get(COMMON), Additive):
            log_ratio = common.terms()[LOG_NUT]
            samples = samples * np.exp(log_ratio(rng.standard_normal((_SAMPLES, 1))))
            std = np.hypot(std, log_ratio(np.ones(1)))
        fields = {
            "logRatioMean": CellField(DIMENSIONLESS, np.array(nut.mean)),
            "logRatioStd": CellField(DIMENSIONLESS, std),
            **{f"{name}{n}": CellField(DIMENSIONLESS, each) for n, each in enumerate(shapes, 1)},
            **{f"nutSample{n}": CellField(VISCOSITY, each) for n, each in enumerate(samples, 1)},
        }
        drawn = {"baseline": nut.baseline, "std": std, f"{name}s": shapes, "samples": samples}
        with workspace.folder.replacing("prior") as path:
            write_field_case(case, path, fields)
            on_view = {key: values[..., view["cells"]] for key, values in drawn.items()}
            write_arrays(path / "view.npz", view | on_view)
    draw_prior(settings.output)
    return record


def _correlations(
    root: SquareRoot, std: np.ndarray, cells: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Those of every cell with a few of `cells`, drawn by `weights` (cells,). (few, cells)."""
    cells = np.unique(cells)
    chosen = cells[ranked_sample(weights[cells] + TINY)[:_MODES]]
    units = (np.arange(len(std)) == chosen[:, None]).astype(float)
    spreads = np.outer(std[chosen], std)
    covariances = root.apply(root.apply_transposed(units))
    return np.clip(covariances / np.where(spreads > 0, spreads, 1), -1, 1)
