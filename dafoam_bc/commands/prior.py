"""`prior`: the prior of nut alone, written out to be looked at."""

import numpy as np

from dafoam_bc.files import write_arrays
from dafoam_bc.foam.io.fields import DIMENSIONLESS, VISCOSITY, CellField
from dafoam_bc.foam.solve.export import write_field_case
from dafoam_bc.report.prior_figures import draw_prior
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.problem import load_unknowns, staged_case
from dafoam_bc.study.store.views import cuts
from dafoam_bc.study.workspace import open_workspace
from dafoam_bc.unknowns.case_prior import PriorRecord

_MODES, _SAMPLES = 6, 4
"""As many as fill a figure of three rows, and one of two."""


def preview_prior(settings: Settings) -> PriorRecord:
    """Write `prior.npz`, and `prior/` with modes and samples as fields and as figures."""
    with open_workspace(settings, with_observations=False) as workspace:
        case = staged_case(workspace)
        unknowns, record = load_unknowns(workspace, case)
        nut, rng = unknowns.nut, np.random.default_rng(settings.seed)
        samples = nut.values(rng.standard_normal((_SAMPLES, len(nut.variances))))
        modes = np.array(nut.modes[:, :_MODES].T)
        std = np.sqrt(np.einsum("cm,cm->c", nut.modes, nut.modes))
        fields = {
            "logRatioMean": CellField(DIMENSIONLESS, np.array(nut.mean)),
            "logRatioStd": CellField(DIMENSIONLESS, std),
            **{f"mode{n}": CellField(DIMENSIONLESS, mode) for n, mode in enumerate(modes, 1)},
            **{f"nutSample{n}": CellField(VISCOSITY, each) for n, each in enumerate(samples, 1)},
        }
        view = cuts(case.mesh, record["region"])
        drawn = {"baseline": nut.baseline, "std": std, "modes": modes, "samples": samples}
        with workspace.folder.replacing("prior") as path:
            write_field_case(case, path, fields)
            on_view = {key: values[..., view["cells"]] for key, values in drawn.items()}
            write_arrays(path / "view.npz", view | on_view)
    draw_prior(settings.output)
    return record
