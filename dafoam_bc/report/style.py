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


def new_figure(width: float, height: float) -> Figure:
    """Make a figure, sized in inches, without pyplot: a user's own figures are left alone."""
    return Figure((width, height), dpi=110, layout="constrained")


def plain(text: str, most: int = 60) -> str:
    """Make a user's text fit for a title. That must also be drawn with `parse_math` off."""
    return "".join(each if each.isprintable() else " " for each in text[-most:])


def save(figure: Figure, path: Path) -> bytes:
    """Write a figure as PNG, and return the file's contents."""
    image = io.BytesIO()
    if engine := figure.get_layout_engine():  # left on, it has `savefig` draw everything twice
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(image, format="png")
    with whole(path) as stream:
        stream.write(image.getvalue())
    return image.getvalue()
