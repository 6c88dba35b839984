"""Infer the eddy viscosity of a steady OpenFOAM case from measurements.

The public API is the names below, and those of `dafoam_bc.prior` and `dafoam_bc.inversion`.
Every other module is internal and may change.
"""

from typing import TYPE_CHECKING, Any

from dafoam_bc.errors import InputError, RunError

if TYPE_CHECKING:
    from dafoam_bc.api import Study

__version__ = "0.1.0"
__all__ = ["InputError", "RunError", "Study"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `--help` and the prior alone start at once.
    if name == "Study":
        from dafoam_bc.api import Study

        return Study
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
