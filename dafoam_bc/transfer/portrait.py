"""What a family must know of a case, measured or not: where its flow is, and its coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dafoam_bc.config.settings import Settings
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.case.turbulence import kinetic_energy
from dafoam_bc.mesh.directions import dropped_directions, solved_directions
from dafoam_bc.mesh.polymesh import EMPTY, Mesh
from dafoam_bc.prior.local.root import LocalRoot
from dafoam_bc.unknowns.joint import (
    COMMON,
    COMMON_K,
    DISCREPANCY,
    NUT,
    TRANSFER,
    TURBULENCE,
    WALL,
    Unknowns,
)
from dafoam_bc.unknowns.scales import START
from dafoam_bc.unknowns.transfer.states import FlowStates
from dafoam_bc.unknowns.wall import Wall

_CORNER = 1.5
"""How far a cell's corners lie from its centre, over how far its furthest face does."""
_ARRAYS = ("states", "centres", "reaches", "volumes", "stream")
_ABOUT = "portrait.json"


class Fields(NamedTuple):
    """So many fields of white noise on so many `nodes`, whose coefficients begin at `start`."""

    start: int
    number: int
    nodes: int

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.number * self.nodes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Portrait:
    """A case, without its mesh. The dictionaries go by the names of its own unknowns.

    Attributes:
        states: as in `Source`.
        centres, reaches, volumes: each cell's position (cells, 3), how far it extends from there,
            and its size. A 2-D case is flattened, so that its thickness does not matter.
        stream: (cells, 3), the flow's direction times the root of the turbulence that a unit of
            volume produces. It has no unit and no scale, so it is the same at any speed.
        shares: the first of an unknown's coefficients, and the one after its last.
        sigmas: as the study states them.
        is_free: whether the study lets the data change those.
        numbers: the coefficient that is common to the whole flow, if an unknown has one.
        fields, nodes: its `Fields`, if it has any, and each cell's node (cells,) or -1.
    """

    states: np.ndarray
    centres: np.ndarray
    reaches: np.ndarray
    volumes: np.ndarray
    stream: np.ndarray
    shares: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    sigmas: Mapping[str, float] = field(default_factory=dict)
    is_free: bool = True
    numbers: Mapping[str, int] = field(default_factory=dict)
    fields: Mapping[str, Fields] = field(default_factory=dict)
    nodes: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_flow(cls, case: Case, flow: FlowStates, **more: Any) -> "Portrait":
        """That of a case whose prior is yet to be built. It tells how like others the case is."""
        mesh = case.mesh
        solved = solved_directions(mesh)
        flatten = solved.T @ solved
        thickness = np.prod(np.ptp(mesh.points @ dropped_directions(mesh, (EMPTY,)).T, axis=0))
        volumes = mesh.volumes / thickness
        U = case.values("U")
        speeds = np.sqrt(np.sum(U**2, axis=1) + kinetic_energy(case))
        strengths = np.sqrt(flow.weights / volumes) / np.where(speeds > 0, speeds, 1)
        return cls(
            states=flow.histogram(),
            centres=mesh.centres @ flatten,
            reaches=_reaches(mesh, flatten),
            volumes=volumes,
            stream=(strengths[:, None] * U).astype(np.float32),
            **more,
        )

    @classmethod
    def of(cls, case: Case, flow: FlowStates, unknowns: Unknowns, settings: Settings) -> "Portrait":
        shares = {name: share for name, share in unknowns.shares.items() if name != TRANSFER}
        numbers = {name: shares[name].start for name in (COMMON, COMMON_K, WALL) if name in shares}
        fields, nodes = {}, {}
        for name, share in shares.items():
            unknown = unknowns.get(name)
            count = share.stop - share.start
            if isinstance(unknown, Wall):
                fields[name] = Fields(share.start + 1, 1, count - 1)
                nodes[name] = unknown.nearest_bells(case.mesh).astype(np.int32)
            elif isinstance(root := getattr(unknown, "root", None), LocalRoot):
                fields[name] = Fields(share.start, count // len(root.noise), len(root.noise))
                nodes[name] = root.nearest_nodes().astype(np.int32)
        return cls.of_flow(
            case,
            flow,
            shares={name: (share.start, share.stop) for name, share in shares.items()},
            sigmas=stated_sigmas(settings, case.mesh),
            is_free=settings.inversion.learn_scales,
            numbers=numbers,
            fields=fields,
            nodes=nodes,
        )

    @property
    def modes(self) -> int:
        """How many coefficients of its own it has."""
        return max(stop for _, stop in self.shares.values())

    def by_coefficient(self, values: Mapping[str, float]) -> np.ndarray:
        """Each unknown's value for all its coefficients, (modes,), or 1 if it has none."""
        found = np.ones(self.modes)
        for name, (start, stop) in self.shares.items():
            found[start:stop] = values.get(name, 1.0)
        return found

    def arrays(self) -> dict[str, Any]:
        """For `write_arrays`."""
        plain = ("shares", "sigmas", "is_free", "numbers", "fields")
        return {
            _ABOUT: {name: getattr(self, name) for name in plain},
            **{name: getattr(self, name) for name in _ARRAYS},
            **{f"nodes.{name}": each for name, each in self.nodes.items()},
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Portrait":
        about = dict(arrays[_ABOUT])
        about["fields"] = {name: Fields(*each) for name, each in about["fields"].items()}
        nodes = {name: arrays[f"nodes.{name}"] for name in about["fields"]}
        return cls(**about, **{name: arrays[name] for name in _ARRAYS}, nodes=nodes)


def stated_sigmas(settings: Settings, mesh: Mesh) -> dict[str, float]:
    """Those of the unknowns that cases may share. An inflow is each case's own."""
    sigmas = {name: dict(table).get("sigma") for name, table in settings.optional_unknowns.items()}
    sigmas |= {NUT: settings.prior.sigma, COMMON: settings.prior.common_sigma}
    sigmas[COMMON_K] = sigmas.get(TURBULENCE)
    if DISCREPANCY in sigmas:
        sigmas[DISCREPANCY] = sigmas[DISCREPANCY] or START.discrepancy(mesh)
    return {name: sigma for name, sigma in sigmas.items() if sigma}


def _reaches(mesh: Mesh, flatten: np.ndarray) -> np.ndarray:
    sides = mesh.cell_faces.tocoo()
    gaps = (mesh.face_centres[sides.col] - mesh.centres[sides.row]) @ flatten
    furthest = np.zeros(mesh.cell_count)
    np.maximum.at(furthest, sides.row, np.linalg.norm(gaps, axis=1))
    return _CORNER * furthest
