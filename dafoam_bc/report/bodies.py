"""The walls of a 3-D case: with the probes and the cuts, and with their pressure and friction."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from dafoam_bc.observations.kinds import KINDS, ON_WALLS
from dafoam_bc.report.camera import Camera, Picture, area_vectors, photograph
from dafoam_bc.report.cut import Cut, cut_names
from dafoam_bc.report.maps import MOST_DOTS
from dafoam_bc.report.stored import StoredRun
from dafoam_bc.report.style import (
    MEASURED,
    POSTERIOR,
    SOLID,
    USES,
    colour_scale,
    legend_below,
    new_figure,
    thinned,
    written_ticks,
)
from dafoam_bc.report.units import stress_unit
from dafoam_bc.views.framing import box_round

_MARGIN = 0.12
"""Of the bodies' longest extent: how much of the walls round them is shown with them."""
_LOPSIDED = 0.1
"""Of the bodies' area. If so much more faces one side than the other, they are half a model."""
_RISE = 0.55
"""How far the eye is above the horizon, over its distance along the ground."""
_PIXELS = 900
"""Along a picture's longer side. It is shrunk onto the page, which smooths its edges."""
_MOST_PROBES = 3000
_BODY = "#c9ced6"
_OTHER_WALL = "#f4f4f4"


@dataclass(frozen=True)
class Scene:
    """A run's walls, and the directions (3,) to see them from.

    Attributes:
        outlines: (faces, corners, 3), in m.
        is_body: (faces,).
        side: from the flow's axis towards the eye. If it can, the flow goes from left to right.
        is_half_model: whether the bodies have fluid on that side alone.
        has_ground: whether they stand on or over a wall.
    """

    outlines: np.ndarray
    is_body: np.ndarray
    stream: np.ndarray
    up: np.ndarray
    side: np.ndarray
    is_half_model: bool
    has_ground: bool

    @classmethod
    def of(cls, run: StoredRun) -> "Scene":
        view = run.view
        outlines = view["surface_points"][view["surface_corners"]]
        is_body = view["surface_is_body"]
        side = np.cross(view["stream"], view["up"])
        into_fluid = -area_vectors(outlines)
        sideways = into_fluid[is_body] @ side
        is_half_model = abs(sideways.sum()) > _LOPSIDED * np.abs(sideways).sum()
        upwards = into_fluid[~is_body] @ view["up"]
        return cls(
            outlines=outlines,
            is_body=is_body,
            stream=view["stream"],
            up=view["up"],
            side=side * np.sign(sideways.sum()) if is_half_model else side,
            is_half_model=bool(is_half_model),
            has_ground=bool(upwards.sum() > np.abs(upwards).sum() / 2),
        )

    def eyes(self) -> dict[str, np.ndarray]:
        """Two directions, by name, that between them show all of the walls that they can."""
        other_side = self.side if self.is_half_model else -self.side
        behind = 0.7 * self.stream + 0.7 * other_side
        found = {"from upstream": -0.7 * self.stream + 0.7 * self.side + _RISE * self.up}
        if self.has_ground:
            return found | {"from downstream": behind + _RISE * self.up}
        return found | {"from downstream and below": behind - _RISE * self.up}

    def corners_in(self, box: np.ndarray) -> np.ndarray:
        """Those (n, 3) of the faces, cut off at a box (2, 3)."""
        is_near = (self.outlines.max(axis=1) >= box[0]) & (self.outlines.min(axis=1) <= box[1])
        faces = self.outlines[is_near.all(axis=1)] if is_near.all(axis=1).any() else self.outlines
        return np.clip(faces.reshape(-1, 3), *box)

    def picture(self, box: np.ndarray, eye: np.ndarray) -> Picture:
        """Of the walls within a box (2, 3), filling the frame."""
        camera = Camera.facing(self.corners_in(box), eye, self.up, _PIXELS)
        return photograph(camera, self.outlines, box, one_sided=True)


def edge_of(cut: Cut) -> np.ndarray:
    """Close points (n, 3) round the part of a cut that is shown."""
    corners = np.array(list(product(*zip(cut.low, cut.high, strict=True))))[[0, 1, 3, 2, 0]]
    return cut.in_space(np.linspace(corners[:-1], corners[1:], 200, axis=1).reshape(-1, 2))


def overview(run: StoredRun) -> Figure:
    """Draw the walls in the window, the edges of the cuts, and the probes."""
    scene = Scene.of(run)
    window = run.view["window"]
    eye = -0.45 * scene.stream + 0.9 * scene.side + _RISE * scene.up
    edges = [edge_of(Cut.of(run.view, number)) for number in range(len(run.view["axes"]))]
    shown = np.vstack([scene.corners_in(window), *edges, run.probes["points"]])
    camera = Camera.facing(np.clip(shown, *window), eye, scene.up, 2 * _PIXELS)
    picture = photograph(camera, scene.outlines, window, one_sided=True)
    rows, columns = camera.shape
    figure = new_figure(10, min(9 * rows / columns, 6) + 0.5)
    axes = figure.add_subplot()
    show(axes, picture, np.where(scene.is_body[:, None], to_rgb(_BODY), to_rgb(_OTHER_WALL)))

    for edge, name, style in zip(edges, cut_names(run.view), ("-", "--", ":", "-."), strict=False):
        edge[picture.hides(edge)] = np.nan
        x, y, _ = camera.project(edge).T
        axes.plot(x, y, style, color=POSTERIOR, lw=0.9, label=f"cut at {name}")
    mark_probes(axes, run, picture)
    draw_arrows(axes, scene, camera)
    legend_below(figure)
    return figure


def show(axes: Axes, picture: Picture, colours: np.ndarray) -> None:
    """Fill a panel with a picture, with these `colours` (polygons, 3). Its units are pixels."""
    axes.imshow(picture.image(colours), origin="lower", interpolation="antialiased")
    axes.set_axis_off()
    axes.autoscale(False)


def mark_probes(axes: Axes, run: StoredRun, picture: Picture, size: float = 12) -> None:
    """Dot all the probes on a picture. Those that a wall hides are faint."""
    probes = run.probes
    for use, marker, colour in USES:
        chosen = (probes["use"] == use) & np.isin(probes["quantity"], KINDS)
        points = thinned(np.unique(probes["points"][chosen], axis=0), _MOST_PROBES)
        is_hidden = picture.hides(points)
        style: dict[str, Any] = {"marker": marker, "c": colour, "linewidths": 0, "clip_on": False}
        area = size if len(points) <= MOST_DOTS else size / 6
        if len(points):
            x, y, _ = picture.camera.project(points).T
            axes.scatter(x[is_hidden], y[is_hidden], area, alpha=0.2, **style)
            axes.scatter(x[~is_hidden], y[~is_hidden], area, label=f"probes, {use}", **style)


def draw_arrows(
    axes: Axes,
    scene: Scene,
    camera: Camera,
) -> None:
    """Show the directions of x, y and z, and of the flow, at the top left of a panel."""
    for name, direction in zip("xyz", np.eye(3), strict=True):
        along = direction @ scene.stream
        reach = 34 * (camera.axes[:2] @ direction) * (along or 1)
        axes.annotate(
            {1: f"flow, {name}", -1: f"flow, -{name}"}.get(along, name),
            (0.0, 0.8),
            1.2 * reach if along else reach,
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            va="center",
            size="small",
            arrowprops={"arrowstyle": "<-", "shrinkB": 0, "lw": 0.8, "color": MEASURED},
        )


def surface_maps(run: StoredRun, name: str) -> Figure:
    """Draw the "pressure" or the "friction" from two sides: itself, its change, and its spread."""
    scene = Scene.of(run)
    taps = np.unique(run.probes["points"][np.isin(run.probes["quantity"], ON_WALLS)], axis=0)
    box = _box_for_maps(run, scene, taps)
    pictures = {words: scene.picture(box, eye) for words, eye in scene.eyes().items()}
    seen = np.concatenate([each.polygons[each.polygons >= 0] for each in pictures.values()])
    # Each pixel has one vote on the colour scale, and the bodies' outvote the ground's.
    seen = thinned(seen[scene.is_body[seen]] if scene.is_body[seen].any() else seen, 100_000)
    tapped = KDTree(scene.outlines.mean(axis=1)).query(taps)[1]

    unit = stress_unit(run)
    before, after, std = (unit.factor * values for values in surface_values(run, name))
    contents = (
        (f"{name}, posterior", after, name == "pressure"),
        ("posterior minus baseline", after - before, True),
        ("standard deviation", std, False),
    )
    shape = max(each.camera.shape[0] / each.camera.shape[1] for each in pictures.values())
    is_tall = shape > 0.85
    if is_tall:
        figure = new_figure(11, 2 * (3.3 * min(shape, 1.2) + 0.5) + 0.7)
        grid = figure.subplots(2, 3).T
    else:
        figure = new_figure(11, 3 * (4.7 * shape + 0.35))
        grid = figure.subplots(3, 2)
    for panels, (title, values, signed) in zip(grid, contents, strict=True):
        colours = surface_colours(values[seen], values[tapped], signed, has_level=values is after)
        for axes, (words, picture) in zip(panels, pictures.items(), strict=True):
            show(axes, picture, colours.to_rgba(np.ma.masked_invalid(values))[:, :3])
            axes.set_title((",\n" if is_tall else ", ").join([title, words]), size="medium")
            if values is after:
                draw_arrows(axes, scene, picture.camera)
            if len(taps) <= MOST_DOTS:
                x, y, _ = picture.camera.project(taps[~picture.hides(taps)]).T
                axes.scatter(x, y, 10, "white", edgecolors="black", linewidths=0.5)
        ends = "max" if colours.norm.vmin == 0 else "both"
        figure.colorbar(
            colours,
            ax=panels,
            location="bottom" if is_tall else "right",
            label=unit.name,
            format=written_ticks(),
            extend=ends,
            pad=0.02,
            shrink=0.85,
        )
    return figure


def surface_values(run: StoredRun, name: str) -> list[np.ndarray]:
    """The baseline's, the posterior's and the standard deviation, each (faces,) in m2/s2."""
    arrays = [run.fields[f"surface_{each}"] for each in ("baseline", "posterior", "std")]
    if name == "pressure":
        return [each[:, 0] for each in arrays]
    return [np.linalg.norm(each[:, 1:], axis=1) for each in arrays]


def surface_colours(
    values: np.ndarray, kept: np.ndarray, signed: bool, has_level: bool = False
) -> ScalarMappable:
    """As `colour_scale`. If the values `has_level` and keep far from zero, it leaves that out."""
    scale = colour_scale(values, signed, kept=kept)
    if signed and has_level and np.isfinite(values).any():
        reached = np.append(np.nanquantile(values, [0.02, 0.98]), kept)
        low, high = np.nanmin(reached), np.nanmax(reached)
        if low < high and low * high > 0:
            scale = Normalize(low, high)
            signed = False
    # A dark colour would hide the shading that shows a body's shape.
    colours = ScalarMappable(scale, "RdBu_r" if signed else "YlOrRd")
    colours.set_cmap(colours.get_cmap().with_extremes(bad=SOLID))
    return colours


def _box_for_maps(run: StoredRun, scene: Scene, taps: np.ndarray) -> np.ndarray:
    """Round the bodies and the `taps` (n, 3). Without bodies, it is the whole window."""
    if not scene.is_body.any():
        return run.view["window"]
    box = box_round(np.vstack([scene.outlines[scene.is_body].reshape(-1, 3), taps]))
    margin = _MARGIN * np.ptp(box, axis=0).max()
    return box + [[-margin], [margin]]
