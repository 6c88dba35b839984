"""What all figures share."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from dafoam_bc.files import whole

BASELINE, POSTERIOR, TRUTH, MEASURED, HELD_OUT = (
    "#7a7a7a",
    "#0b64b0",
    "#c8401e",
    "#111111",
    "#d98e04",
)
BAND = 1.645
"""Standard deviations each side of the mean that hold 90%."""


def new_figure(width: float, height: float) -> Figure:
    """With no pyplot, so that a user's own backend and figures are left alone."""
    return Figure((width, height), dpi=110, layout="constrained")


def save(figure: Figure, path: Path) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png")
    with whole(path) as stream:
        stream.write(image.getvalue())
    return image.getvalue()
