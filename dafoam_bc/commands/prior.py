"""The prior alone, written out to be looked at."""

from typing import Any

import numpy as np

from dafoam_bc.files import write_arrays
from dafoam_bc.foam.solve.export import write_field_case
from dafoam_bc.foam.solve.freezing import VISCOSITY
from dafoam_bc.study.config.settings import Settings
from dafoam_bc.study.problem import staged_case, stored_prior, workspace
from dafoam_bc.study.store.views import cuts

_MODES, _SAMPLES = 6, 4
_PURE = "[0 0 0 0 0 0 0]"


def preview_prior(settings: Settings) -> dict[str, Any]:
    """Write `prior.npz`, and `prior/` with modes and samples as fields. Returns `prior.json`."""
    with workspace(settings, with_observations=False) as (folder, inputs):
        case = staged_case(settings, folder, inputs)
        prior, record = stored_prior(settings, folder, case)
        draws = np.random.default_rng(settings.seed).standard_normal((_SAMPLES, record["modes"]))
        baseline, modes = case.values("nut"), np.array(prior.modes[:, :_MODES].T)
        samples = baseline * np.exp(prior.log_ratio(draws))
        spread = np.sqrt(np.einsum("cm,cm->c", prior.modes, prior.modes))
        fields = {"logRatioMean": (_PURE, np.array(prior.mean)), "logRatioStd": (_PURE, spread)}
        fields |= {f"mode{number}": (_PURE, mode) for number, mode in enumerate(modes, 1)}
        fields |= {
            f"nutSample{number}": (VISCOSITY, sample) for number, sample in enumerate(samples, 1)
        }
        view = cuts(case, record["region"])
        drawn = {"baseline": baseline, "std": spread, "modes": modes, "samples": samples}
        with folder.replacing("prior") as path:
            write_field_case(case, path, fields)
            write_arrays(
                path / "view.npz",
                view | {key: each[..., view["cells"]] for key, each in drawn.items()},
            )
    return record
