"""The real flows: each one's solved case, what is fitted, what is unseen, and what is true.

The seed and the splits were fixed before any result was seen. They are not to be changed for a
better figure.
"""

import shutil
import tarfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import examples, tunnels
from benchmarks.references import (
    STEP_HEIGHT,
    STEP_REATTACHMENT,
    STEP_SPEED,
    Hills,
    solved,
    step_profiles,
    write,
)
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.mesh.polymesh import Mesh
from dafoam_bc.observations.bubbles import REATTACHMENT, SEPARATION, bubble_end
from dafoam_bc.observations.kinds import PRESSURES, SHEAR, VELOCITY

SEED = 0
FEW, MANY, UNSEEN = 6, 30, 300
"""Points. An experiment has its own many and its own unseen ones, and the few are of the many."""
DENSITIES = ("few", "many")
INFLOW = "inflow"
"""As an engineering number: its speed over the case's own."""
KINDS = {"velocity": VELOCITY, "pressure": PRESSURES, "friction": SHEAR}
_DNS_SHARE = 0.1
"""Of a probe's sigma: that of an unseen value of a DNS."""
_WALL_POINTS = 30
_DUCT_NU = 1.5e-5
_NOZZLE_TAP = [0.032, 0.006, 0]
"""Where its pressures are taken from."""
BLOCKS_SPEED = 2.434
"""In m/s: the inflow's at the probes' height, which their speeds are divided by."""


class Truth(NamedTuple):
    value: float
    sigma: float


_MEASURED_INFLOW = Truth(1.0, 0.01)
"""The case has the measured inflow. No error is published for it, so that is taken as 1%."""


@dataclass(frozen=True)
class Field:
    """A DNS's velocity `U` (cells, 3) in a mesh, and the `sigma` of each component of a probe."""

    mesh: Mesh
    U: np.ndarray
    sigma: dict[str, float]

    def write(self, path: Path, cells: np.ndarray, rng: np.random.Generator | None = None) -> Path:
        """The values in these cells: with their noise if there is an `rng`, or else exact."""
        sigma = np.array(list(self.sigma.values()))
        values = self.U[cells][:, [VELOCITY.index(kind) for kind in self.sigma]]
        if rng:
            values = values + sigma * rng.standard_normal(values.shape)
        header = ",".join(["x,y,z", *self.sigma, *(f"sigma_{kind}" for kind in self.sigma)])
        return write(path, header, *self.mesh.centres[cells].T, *values.T, *sigma)

    @property
    def by_volume(self) -> np.ndarray:
        return self.mesh.volumes / self.mesh.volumes.sum()


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A flow, ready to be studied.

    Attributes:
        fitted: the many probes, with a row for each point.
        truths: of the engineering numbers, by the names that the study gives them.
        flags: for `init`.
        is_scalar: whether the instrument averages the speed, and not the vector.
        pressure_reference: the point where the measured pressures are zero.
        quantities: TOML for those with a truth that `init` cannot know of.
        kinds: the groups in which unseen values are scored.
        dns: the whole field, if it is known.
    """

    case: Path
    fitted: Path
    unseen: list[Path]
    truths: dict[str, Truth]
    flags: tuple = ()
    is_scalar: bool = False
    pressure_reference: list[float] | None = None
    quantities: str = ""
    kinds: dict[str, tuple[str, ...]] = field(default_factory=KINDS.copy)
    dns: Field | None = None

    def probes(self, density: str, path: Path) -> Path:
        """Write the few or the many."""
        header, *rows = self.fitted.read_text().splitlines()
        if density == "few":
            chosen = np.random.default_rng(SEED).choice(len(rows), FEW, replace=False)
            rows = [rows[number] for number in sorted(chosen)]
        path.write_text("\n".join([header, *rows, ""]))
        return path


def _step(data: Path, folder: Path) -> Trial:
    """Velocities at three stations are fitted, with a sigma of 1% of Uref."""
    files, columns = data / "step_experiment", step_profiles(data)
    is_unseen = np.isin(np.round(columns[0] / STEP_HEIGHT), (4, 10))
    fitted, unseen = (
        write(folder / name, "x,y,Ux,Uy,sigma", *columns[:, these], 0.01 * STEP_SPEED)
        for name, these in (("fitted.csv", ~is_unseen), ("unseen.csv", is_unseen))
    )
    return Trial(
        case=solved(folder / "case", partial(examples.meshed, "backwardFacingStep2D")),
        fitted=fitted,
        unseen=[unseen, files / "cf.exp.dat", files / "cp.expnew.dat"],
        truths={"reattachment": Truth(*STEP_REATTACHMENT)},
        flags=("--length", STEP_HEIGHT, "--speed", STEP_SPEED),
        pressure_reference=[40 * STEP_HEIGHT, 0, 0],
    )


def _nozzle(data: Path, folder: Path) -> Trial:
    """The pressure drop with a truth is that from the first tap to the reference."""

    def meshed(case: Path) -> Path:
        shutil.copytree(Path(__file__).parents[1] / "nozzle", case)
        find_openfoam().run(["blockMesh"], case, case)
        return case

    files = data / "nozzle_experiment"
    x, y, drop, sigma = np.loadtxt(files / "pressure.csv", delimiter=",", skiprows=1)[0]
    taps = f'name = "taps"\nkind = "pressure-drop"\npoints = [[{x}, {y}, 0], {_NOZZLE_TAP}]'
    return Trial(
        case=solved(folder / "case", meshed),
        fitted=files / "fitted.csv",
        unseen=[files / "unseen.csv", files / "pressure.csv"],
        truths={"taps": Truth(drop, sigma), INFLOW: _MEASURED_INFLOW},
        pressure_reference=_NOZZLE_TAP,
        quantities=f"\n[[quantities]]\n{taps}\n",
    )


def _slab(data: Path, folder: Path) -> Trial:
    files = data / "slab_experiment"
    return Trial(
        case=solved(folder / "case", partial(tunnels.slab, inflow=files / "inflow.csv")),
        fitted=files / "fitted.csv",
        unseen=[files / "unseen.csv"],
        truths={INFLOW: _MEASURED_INFLOW},
    )


def _blocks(storeys: int, degrees: float, data: Path, folder: Path) -> Trial:
    files, name = data / "blocks_experiment", f"{storeys}H_{degrees}deg"
    meshed = partial(tunnels.blocks, inflow=files / "inflow.csv", degrees=degrees, storeys=storeys)
    return Trial(
        case=solved(folder / "case", meshed),
        fitted=files / f"{name}_fitted.csv",
        unseen=[files / f"{name}_unseen.csv"],
        truths={INFLOW: _MEASURED_INFLOW},
        flags=("--speed", BLOCKS_SPEED),
        is_scalar=True,
    )


def _coarse_hills(width: float, data: Path, folder: Path) -> Trial:
    """The demo's mesh of 3,000 cells. The bubble's ends are known to half the DNS's spacing."""
    hills = Hills(folder, data, width)
    *ends, spacing = hills.bubble()
    dns = Field(hills.mesh, hills.truth(hills.mesh.centres), {"Ux": 0.01, "Uy": 0.01})
    return _of_dns(folder, hills.case, dns, _bubble(ends, spacing))


def _hills(archive: str, data: Path, folder: Path) -> Trial:
    """The bubble is that of the DNS's velocity in the cells on the floor.

    It starts where that first reverses, whatever eddy lies in it at the foot of a steep hill.
    """
    case, U = _unpacked(data, archive, folder)
    floor = next(patch for patch in case.mesh.patches if patch.name == "bottomWall")
    cells = case.mesh.owner[floor.faces]
    cells = cells[np.argsort(case.mesh.centres[cells, 0])]
    x = case.mesh.centres[cells, 0]
    along = U[cells, 0]
    first = slice(np.argmax(along < 0) + 1)
    separation = bubble_end(along[first], x[first], SEPARATION)
    ends = [separation.position, bubble_end(along, x, REATTACHMENT).position]
    dns = Field(case.mesh, U, {"Ux": 0.01, "Uy": 0.01})
    return _of_dns(folder, folder / archive / "case", dns, _bubble(ends, np.median(np.diff(x))))


def _duct(archive: str, data: Path, folder: Path) -> Trial:
    """The friction is that of the DNS's velocity in the cells on the walls, taken as good to 1%."""
    case, U = _unpacked(data, archive, folder)
    mesh = case.mesh
    bulk = np.average(U[:, 0], weights=mesh.volumes)
    dns = Field(mesh, U, {"Ux": 0.01 * bulk, "Uy": 0.001 * bulk, "Uz": 0.001 * bulk})

    faces = mesh.faces_of([patch for patch in mesh.patches if patch.is_wall])
    cells, centres = mesh.owner[faces], mesh.face_centres[faces]
    friction = _DUCT_NU * U[cells, 0] / np.linalg.norm(centres - mesh.centres[cells], axis=1)
    areas = np.linalg.norm(mesh.face_areas[faces], axis=1)
    drag = float(areas @ friction)
    rng = np.random.default_rng(SEED)
    some = rng.choice(len(faces), _WALL_POINTS, replace=False, p=areas / areas.sum())
    columns = *centres[some].T, friction[some], 0.01 * drag / areas.sum()
    on_walls = write(folder / "friction.csv", "x,y,z,tau_x,sigma", *columns)

    trial = _of_dns(folder, folder / archive / "case", dns, {"drag": Truth(drag, 0.01 * drag)})
    kinds = {"velocity": ("Ux",), "secondary flow": ("Uy", "Uz"), "friction": SHEAR}
    return replace(trial, unseen=[*trial.unseen, on_walls], kinds=kinds)


def _unpacked(data: Path, archive: str, folder: Path) -> tuple[Case, np.ndarray]:
    """A solved case of the Closure Challenge, and the DNS's velocity in its cells."""
    if not (folder / archive).exists():
        with tarfile.open(data / f"closure_challenge/{archive}.tar.xz") as packed:
            packed.extractall(folder / "unpacking", filter="data")
        (folder / "unpacking" / archive).rename(folder / archive)
    case = Case(folder / archive / "case", folder, find_openfoam())
    return case, np.loadtxt(folder / archive / "dns.csv", delimiter=",", skiprows=1)[:, 3:]


def _bubble(ends: list[float], spacing: float) -> dict[str, Truth]:
    names = "separation", "reattachment"
    return {name: Truth(end, spacing / 2) for name, end in zip(names, ends, strict=True)}


def _of_dns(folder: Path, case: Path, dns: Field, truths: dict[str, Truth]) -> Trial:
    """Probes and unseen points are drawn by volume. The true inflow is the DNS's mean velocity."""
    rng = np.random.default_rng(SEED)
    cells = rng.choice(len(dns.U), MANY + UNSEEN, replace=False, p=dns.by_volume)
    driven = Case(case, case, find_openfoam()).values("U")
    ratio = float(dns.by_volume @ dns.U[:, 0] / (dns.by_volume @ driven[:, 0]))
    exact = replace(dns, sigma={kind: _DNS_SHARE * each for kind, each in dns.sigma.items()})
    return Trial(
        case=case,
        fitted=dns.write(folder / "fitted.csv", cells[:MANY], rng),
        unseen=[exact.write(folder / "unseen.csv", cells[MANY:])],
        truths=truths | {INFLOW: Truth(ratio, 0.0)},
        dns=dns,
    )


class RealFlow(NamedTuple):
    """`prepare` takes the reference data and a folder of its own. Not all flows run by default."""

    family: str
    prepare: Callable[[Path, Path], Trial]
    by_default: bool = True


FLOWS = {
    "step": RealFlow("step", _step),
    "nozzle": RealFlow("nozzle", _nozzle),
    "slab": RealFlow("slab", _slab),
    "blocks-2H-0": RealFlow("blocks", partial(_blocks, 2, 0)),
    "blocks-2H-22.5": RealFlow("blocks", partial(_blocks, 2, 22.5)),
    "blocks-2H-45": RealFlow("blocks", partial(_blocks, 2, 45), False),
    "blocks-0H-0": RealFlow("blocks", partial(_blocks, 0, 0), False),
    "blocks-0H-22.5": RealFlow("blocks", partial(_blocks, 0, 22.5), False),
    "blocks-0H-45": RealFlow("blocks", partial(_blocks, 0, 45)),
    "hills-coarse-0.8": RealFlow("hills", partial(_coarse_hills, 0.8), False),
    "hills-coarse-1": RealFlow("hills", partial(_coarse_hills, 1.0)),
    "hills-coarse-1.5": RealFlow("hills", partial(_coarse_hills, 1.5), False),
    "hills-0.5-4-3": RealFlow("hills", partial(_hills, "alpha_05_4071_3036"), False),
    "hills-0.5-7-2": RealFlow("hills", partial(_hills, "alpha_05_7071_2024"), False),
    "hills-0.5-7-3": RealFlow("hills", partial(_hills, "alpha_05_7071_3036")),
    "hills-1-9-2": RealFlow("hills", partial(_hills, "alpha_10_9000_2024"), False),
    "hills-1-9-3": RealFlow("hills", partial(_hills, "alpha_10_9000_3036"), False),
    "hills-1-9-4": RealFlow("hills", partial(_hills, "alpha_10_9000_4048"), False),
    "hills-1.5-11-2": RealFlow("hills", partial(_hills, "alpha_15_10929_2024")),
    "hills-1.5-11-3": RealFlow("hills", partial(_hills, "alpha_15_10929_3036"), False),
    "hills-1.5-14-3": RealFlow("hills", partial(_hills, "alpha_15_13929_3036"), False),
    "duct-1": RealFlow("ducts", partial(_duct, "AR_1_Ret_180")),
    "duct-3": RealFlow("ducts", partial(_duct, "AR_3_Ret_180")),
    "duct-5": RealFlow("ducts", partial(_duct, "AR_5_Ret_180"), False),
}
"""Blocks are named by the middle one and the wind, hills by width, length and height, and ducts
by their aspect ratio."""


def prepared(name: str, data: Path, cases: Path) -> Trial:
    """Solve a flow's case under `cases`, unless it is there, and write its measurements."""
    folder = cases / name
    folder.mkdir(parents=True, exist_ok=True)
    return FLOWS[name].prepare(data, folder)
