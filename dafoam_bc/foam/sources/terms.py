"""A case's sources as terms of `linear_flow`.

Only what is recognised becomes a term. A source of another type or form, or with a key that is not
listed here, is named as *held*, and so is tested by real solves. It needs no term to keep its
baseline effect, since the linearised equations keep whatever residual the solved flow leaves.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.io.dictionaries import bare, lookup, word
from dafoam_bc.foam.io.functions import UnknownForm, is_plain, value_at
from dafoam_bc.foam.sources.axes import local_axes, unit
from dafoam_bc.foam.sources.cells import require_lasting, selected_cells
from dafoam_bc.foam.sources.entries import DRIVES, POROUS, ROTOR, Source, active_sources
from dafoam_bc.foam.sources.frames import Frame
from dafoam_bc.linear_flow.grid import Grid, boundary_patches
from dafoam_bc.linear_flow.sources import Drive, Porosity, Rotor

UNREADABLE = (UnknownForm, InputError, LookupError, TypeError, ValueError, AttributeError)
"""What reading an entry raises if it has a form that was not foreseen."""
_NEVER_HELD = (ROTOR, *DRIVES)
"""These change the fluxes, or fix the flow rate. Without them the equations are another flow's."""
_COMMON_KEYS = (
    "type active log libs selectionMode select cellSet cellZone cellZones timeStart duration "
    "fields fieldNames U UName UNames"
).split()
_ROTOR_KEYS = "origin axis omega rpm nonRotatingPatches".split()
_DRIVE_KEYS = "Ubar relaxation patch".split()
_POROUS_KEYS = "coordinateSystem d f alpha beta rhoRef C0 C1".split()
_RATE_KEYS = {"injectionRateSuSp": ("Su", "Sp"), "sources": ("explicit", "implicit")}
"""The tables that a semi-implicit source may have, and the names of its two parts in each."""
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
                if source.acts_on_flow and not self._read(source):
                    self._hold(source)
            except UNREADABLE as error:
                if source.kind in _NEVER_HELD:
                    where = case.original / source.file
                    faults.append(f"{where}: {source.name} cannot be linearised: {_why(error)}.")
                else:
                    self._hold(source)

    def _hold(self, source: Source) -> None:
        self.held.append(f"the source {source.name} ({source.kind})")
        with suppress(*UNREADABLE):
            self.is_held |= selected_cells(self._case, source.settings)

    def _read(self, source: Source) -> bool:
        """Add the terms that are understood of it. Returns whether they are all of it."""
        settings = source.settings
        if source.kind == ROTOR:
            self.rotors.append(self._rotor(Frame.read(self._case, settings)))
            return _has_only(settings, _ROTOR_KEYS)
        if source.kind in DRIVES:
            self.drives.append(self._drive(source))
            return _has_only(settings, _DRIVE_KEYS)
        if source.kind in POROUS:
            self.porous.append(self._porosity(settings))
            return _has_only(settings, _POROUS_KEYS)
        if source.kind in ("vectorSemiImplicitSource", "semiImplicitSource"):
            return self._read_semi_implicit(settings)
        return False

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

    def _read_semi_implicit(self, settings: _Settings) -> bool:
        """Su + Sp U is a resistance -Sp, and a force that needs no term if it is a constant."""
        require_lasting(self._case, settings)
        table = next((key for key in _RATE_KEYS if key in settings), None)
        by_field = settings[table] if table else settings
        force, factor = _RATE_KEYS[table or "sources"]
        rates = lookup(by_field, "U")
        if not isinstance(rates, Mapping):
            rates = dict(zip((force, factor), rates, strict=True))
        if drag := -float(value_at({factor: 0, **rates}, factor, self._case.final_time)):
            self.porous.append(self._linear_drag(drag, settings))
        return (
            is_plain({force: 0, **rates}, force)
            and set(rates) <= {force, factor, f"{force}Coeffs", f"{factor}Coeffs"}
            and lookup(by_field, "p") is None
            and _has_only(settings, ["volumeMode", table or "U"])
        )

    def _linear_drag(self, drag: float, settings: _Settings) -> Porosity:
        share = self._share(settings)
        if word(settings["volumeMode"]) == "absolute":
            drag /= share @ self._case.mesh.volumes
        is_implicit = (drag > 0) == self._case.foam.dialect.has_implicit_drag
        return Porosity(
            share=share,
            linear=self._in_plane(drag * np.eye(3)),
            nonlinear=self._in_plane(np.zeros((3, 3))),
            implicit=(drag if is_implicit else 0.0, 0.0),
        )


def _has_only(settings: _Settings, own: Sequence[str]) -> bool:
    """Whether each key is one of a type's `own`, their `...Coeffs`, or common to all sources."""
    known = {*_COMMON_KEYS, *own, *(f"{key}Coeffs" for key in own)}
    return all(key in known or value is None for key, value in settings.items())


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
