"""A case's sources as terms of `linear_flow`.

One that is not known here needs no term to be held at its baseline effect, since the linearised
equations keep whatever residual the solved flow leaves in them.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import bare, lookup, word
from dafoam_bc.foam.io.functions import UnknownForm, value_at
from dafoam_bc.foam.sources.axes import local_axes, unit
from dafoam_bc.foam.sources.cells import selected_cells
from dafoam_bc.foam.sources.entries import DRIVES, ROTOR, Source, active_sources
from dafoam_bc.foam.sources.frames import Frame
from dafoam_bc.linear_flow.grid import Grid, boundary_patches
from dafoam_bc.linear_flow.sources import Drive, Porosity, Rotor

UNREADABLE = (UnknownForm, InputError, LookupError, TypeError, ValueError, AttributeError)
"""What reading an entry raises if it has a form that was not foreseen."""
_NEVER_HELD = (ROTOR, *DRIVES)
"""These change the fluxes, or fix the flow rate. Without them the equations are another flow's."""
_Settings = Mapping[str, Any]


class SourceTerms:
    """Reads them into `rotors`, `porous` and `drives`, and names the others in `held`.

    Args:
        viscosity: the laminar one, in m2/s: a number, or (cells,).
        faults: gets one for each source that can neither be read nor held.

    Attributes:
        is_held: (cells,), where those act, as far as that can be read.
    """

    def __init__(
        self, case: Case, grid: Grid, viscosity: float | np.ndarray, faults: Faults
    ) -> None:
        self._case = case
        self._grid = grid
        self._viscosity = viscosity
        self.rotors: list[Rotor] = []
        self.porous: list[Porosity] = []
        self.drives: list[Drive] = []
        self.held: list[str] = []
        self.is_held = np.zeros(grid.cell_count, bool)
        for source in active_sources(case):
            try:
                if source.acts_on_flow:
                    self._read(source)
            except UNREADABLE as error:
                if source.kind in _NEVER_HELD:
                    where = case.original / source.file
                    faults.append(f"{where}: {source.name} cannot be linearised: {_why(error)}.")
                else:
                    self.held.append(f"the source {source.name} ({source.kind})")
                    with suppress(*UNREADABLE):
                        self.is_held |= selected_cells(case, source.settings)

    def _read(self, source: Source) -> None:
        if source.kind == ROTOR:
            self.rotors.append(self._rotor(Frame.read(self._case, source.settings)))
        elif source.kind in DRIVES:
            self.drives.append(self._drive(source))
        elif source.kind in ("explicitPorositySource", "porosityForce"):
            self.porous.append(self._porosity(source.settings))
        elif source.kind in ("vectorSemiImplicitSource", "semiImplicitSource"):
            self.porous += self._implicit_part(source.settings)
        else:
            raise UnknownForm(f"its type is {source.kind}")

    def _share(self, settings: _Settings) -> np.ndarray:
        return selected_cells(self._case, settings).astype(float)

    def _in_plane(self, tensor: np.ndarray) -> np.ndarray:
        """From (..., 3, 3) to (..., d, d)."""
        return self._grid.axes @ tensor @ self._grid.axes.T

    def _rotor(self, frame: Frame) -> Rotor:
        patches = boundary_patches(self._case.mesh)
        turns = np.array([patch.name in frame.turning for patch in patches], bool)
        return Rotor(
            share=frame.cells.astype(float),
            spin=self._in_plane(np.cross(np.eye(3), frame.omega)),
            origin=self._grid.axes @ frame.origin,
            carries=np.repeat(turns, [patch.size for patch in patches]),
        )

    def _drive(self, source: Source) -> Drive:
        mesh = self._case.mesh
        share = self._share(source.settings)
        wanted = bare(source.settings["Ubar"])
        weights = share * mesh.volumes
        if source.kind == "patchMeanVelocityForce":
            (patch,) = (p for p in mesh.patches if p.name == word(source.settings["patch"]))
            areas = np.linalg.norm(mesh.face_areas[patch.faces], axis=1)
            weights = np.bincount(mesh.owner[patch.faces], areas, mesh.cell_count)
        return Drive(
            name=source.name,
            share=share,
            measured=weights / weights.sum(),
            direction=self._grid.axes @ unit(wanted),
            speed=float(np.linalg.norm(wanted)),
        )

    def _porosity(self, settings: _Settings) -> Porosity:
        kind = word(settings["type"])
        share = self._share(settings)
        if kind == "powerLaw":
            factor = float(bare(settings["C0"]))
            return Porosity(
                share=share,
                linear=self._in_plane(np.zeros((3, 3))),
                nonlinear=self._in_plane(factor * np.eye(3)),
                implicit=(0.0, factor),
                power=float(bare(settings["C1"])) - 1,
            )
        if kind == "DarcyForchheimer":
            nu = np.mean(self._viscosity * share) / (share.mean() or 1)
            linear = nu * _resistances(settings["d"])
            nonlinear = _resistances(settings["f"]) / 2
        elif kind == "fixedCoeff":
            linear = _resistances(settings["alpha"])
            nonlinear = _resistances(settings["beta"])
        else:
            raise UnknownForm(f"its porosity model is {kind}")
        is_isotropic = not (np.ptp(linear) or np.ptp(nonlinear))
        axes = np.eye(3) if is_isotropic else local_axes(self._case, settings["coordinateSystem"])
        return Porosity(
            share=share,
            linear=self._in_plane(axes.swapaxes(-1, -2) * linear @ axes),
            nonlinear=self._in_plane(axes.swapaxes(-1, -2) * nonlinear @ axes),
            implicit=(linear.sum(), nonlinear.sum()),
        )

    def _implicit_part(self, settings: _Settings) -> list[Porosity]:
        """Of a source Su + Sp U, as a resistance -Sp. Su is constant, and so needs no term."""
        rates = lookup(settings.get("sources", settings.get("injectionRateSuSp", settings)), "U")
        rates = (
            rates if isinstance(rates, Mapping) else {"explicit": rates[0], "implicit": rates[1]}
        )
        drag = -float(value_at({"implicit": 0, **rates}, "implicit", self._case.final_time))
        if not drag:
            return []
        share = self._share(settings)
        if word(settings["volumeMode"]) == "absolute":
            drag /= share @ self._case.mesh.volumes
        nothing = self._in_plane(np.zeros((3, 3)))
        linear = self._in_plane(drag * np.eye(3))
        return [Porosity(share=share, linear=linear, nonlinear=nothing, implicit=(drag, 0.0))]


def _why(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"it has no {error.args[0]}"
    if isinstance(error, UnknownForm | InputError):
        return str(error).rstrip(".")
    return "its form is not known"


def _resistances(entry: Any) -> np.ndarray:
    """Those along three axes. A negative one stands for that multiple of the largest."""
    values = bare(entry)
    return np.where(values < 0, -values * values.max(), values)
