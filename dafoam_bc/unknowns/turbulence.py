"""An uncertain k: its logarithm changes as nut's does, plus sigma (g + c).

g is a field of the local prior, and c one number, which is the unknown `CommonK`. Both fade out at
the patches that give k. No solve depends on them, as nut is frozen.
"""

from dataclasses import dataclass

import numpy as np

from dafoam_bc.foam.case.case import Case
from dafoam_bc.prior.root import square_root
from dafoam_bc.unknowns.maps import Linear, Map
from dafoam_bc.unknowns.priors.boundaries import inlets_of
from dafoam_bc.unknowns.priors.local import NODES_AFTER_SOLVE, LocalFields
from dafoam_bc.unknowns.scales import START
from dafoam_bc.unknowns.terms import LOG_K
from dafoam_bc.unknowns.unknown import NutPrior


class Turbulence:
    """An `Additive` unknown: sigma g.

    Args:
        root: the arrays of its `SquareRoot`.
    """

    def __init__(self, **root: np.ndarray) -> None:
        self.root = square_root(**root)

    @dataclass(frozen=True)
    class Options:
        sigma: float = START.k

        def __post_init__(self) -> None:
            if not 0 < self.sigma <= 2:
                raise ValueError("`sigma` is a share of k, above 0 and at most 2: write 40% as 0.4")

    @staticmethod
    def build(case: Case, options: Options, nut: NutPrior) -> dict[str, np.ndarray]:
        fields = LocalFields.of(case)
        std = options.sigma * fields.fading(case.mesh.faces_of(inlets_of(case)))
        return fields.root(std, NODES_AFTER_SOLVE).arrays()

    @property
    def variances(self) -> np.ndarray:
        return self.root.variances

    def terms(self) -> dict[str, Map]:
        return {LOG_K: Linear(self.root.apply, self.root.apply_transposed)}
