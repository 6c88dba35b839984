"""Having a run's workers solve its coarse case too."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from dafoam_bc.coarse.solves import CoarseSolves
from dafoam_bc.errors import RunError
from dafoam_bc.forward import tuning
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.observations.operator import Operator
from dafoam_bc.problem.coarse import CoarseProblem
from dafoam_bc.problem.workspace import solver_pool
from dafoam_bc.study.load import LoadedStudy


def no_probes(mesh: Mesh) -> Operator:
    """The coarse case's operator. Only the fine flow is ever measured."""
    return Operator.of_rows(sparse.csr_array((0, 4 * mesh.cell_count)))


@contextmanager
def solving_coarse(study: LoadedStudy, coarse: CoarseProblem) -> Iterator[CoarseSolves]:
    """Solve its baseline, or read it back. On leaving, its solves end."""
    pool = solver_pool(coarse.workspace, study.workers, coarse.case, no_probes(coarse.case.mesh))
    sigma, timeout = np.empty(0), study.settings.execution.timeout
    with pool.running():
        try:
            baseline = tuning.solve_baseline(pool, sigma, timeout)
        except RunError as error:
            raise RunError(f"{coarse.case.original}: {error}") from None
        pool.ledger.save()
        shown = tuning.from_baseline(baseline, sigma, timeout)
        yield CoarseSolves(pool, shown, coarse.unknowns.is_centred)
