"""A solved case: our own copy of the user's, checked, with its mesh and fields at hand."""

import json
import logging
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.errors import Faults, InputError
from dafoam_bc.foam.case import meshing, physics, staging
from dafoam_bc.foam.case.controls import field_reader, output_controls
from dafoam_bc.foam.installation import Installation
from dafoam_bc.foam.io.dictionaries import (
    amend,
    bare,
    expand,
    is_on,
    read_dictionary,
    word,
    write_dictionary,
)
from dafoam_bc.foam.io.fields import Field
from dafoam_bc.foam.io.lists import existing, without_header
from dafoam_bc.foam.io.polymesh import read_mesh
from dafoam_bc.mesh.flow import Flow
from dafoam_bc.mesh.polymesh import Mesh

_DEFAULT_STEPS = 1000
"""For a controlDict with no endTime: usual for a steady case."""
_FIRST_WORD_SECONDS = 2
"""The progress of a long solve is told after so long, and then ever less often."""
_LONGEST_SILENCE = 30
"""In seconds."""
_SUPPLIED = "suppliedFields"
"""In our copy: a line for each of `Case.supplied_fields`."""
log = logging.getLogger(__name__)


@dataclass(eq=False)
class Case:
    """A case on disk. `folder` is our copy, and `original` the user's, which messages name."""

    folder: Path
    original: Path
    foam: Installation
    _read: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def stage(
        cls,
        original: Path,
        folder: Path,
        foam: Installation,
        say: Callable[[str], None] = lambda message: None,
        before_solving: Callable[[Mesh], object] = lambda mesh: None,
    ) -> "Case":
        """Copy `original` to `folder`; reconstruct, mesh and solve the copy as far as needed."""
        staging.input_files(original)
        physics.check_files(original, foam.dialect)
        staging.copy_case(original, folder)
        (folder / _SUPPLIED).write_text("\n".join(staging.supplied_fields(original)))
        case = cls(folder, original, foam)
        names = [
            "system/controlDict",
            "system/fvSchemes",
            f"constant/{foam.dialect.turbulence_file}",
            "system/fvSolution",
        ]
        for name in names:
            if not existing(folder / name):
                raise InputError(f"{original / name}: no such file. The case needs it.")
            case.dictionary(name)
        (folder / "system/functions").unlink(missing_ok=True)  # openfoam.org runs these unasked
        physics.check_settings(original, foam.dialect, {n: case.dictionary(n) for n in names})
        control = case.dictionary("system/controlDict")
        write_dictionary(folder / "system/controlDict", control | output_controls(1))
        if physics.solver_of(control) == physics.POROUS_SOLVER:
            case._make_sources_of_porous_zones()
        case._complete_mesh(say)
        case._check_fields()
        notes = {"solves": 0, "format": control.get("writeFormat", "ascii")}
        if case._unsolved(control):
            before_solving(case.mesh)
            say(f"{original} is unsolved: solving a copy of it.")
            if steps := [f"`{step}`" for _, step in meshing.further_steps(original)]:
                say(f"It is taken as it is, so you must have run {', '.join(steps)}.")
            case._solve(control, say)
            notes["solves"] = 1
        if case.frozen_turbulence:
            log.warning(case.frozen_turbulence)
        (folder / "staged.json").write_text(json.dumps(notes))
        return case

    @property
    def solves(self) -> int:
        """How often the solver was launched to make this copy."""
        return int(json.loads((self.folder / "staged.json").read_text())["solves"])

    @property
    def format(self) -> str:
        """Whether the user has the solver write ascii or binary."""
        return str(json.loads((self.folder / "staged.json").read_text())["format"])

    @property
    def time(self) -> Path:
        """The time folder that holds the baseline."""
        return staging.latest_results(self.folder) or self.folder / "0"

    @property
    def final_time(self) -> float:
        """That of the baseline, at which all that depends on time is taken."""
        return max(staging.time_of(self.time), 0.0)

    @cached_property
    def mesh(self) -> Mesh:
        try:
            return read_mesh(self.folder / "constant/polyMesh")
        except InputError as error:
            raise self._blamed(error) from None

    @property
    def model(self) -> str:
        """The name of the RAS model."""
        return physics.model_of(self.dictionary(f"constant/{self.foam.dialect.turbulence_file}"))

    @property
    def frozen_turbulence(self) -> str | None:
        """A warning, if the case's own solver leaves nut as it finds it."""
        name = f"constant/{self.foam.dialect.turbulence_file}"
        if is_on(self.dictionary(name).get("RAS", {}).get("turbulence", True)):
            return None
        return (
            f"{self.original / name} has `turbulence off`, so nut was never solved for: it is "
            "what the initial fields gave, and every correction is made to that. Unless you mean "
            "that, set `turbulence on` and solve the case again."
        )

    @property
    def supplied_fields(self) -> list[str]:
        """The fields that sources or conditions get from the user's function objects."""
        path = self.folder / _SUPPLIED  # which earlier releases did not write
        return path.read_text().split() if path.exists() else []

    def controls(self, interval: int) -> dict[str, Any]:
        """The entries of a controlDict for our own solves, which write every `interval` steps."""
        entries = self.dictionary("system/controlDict") | output_controls(interval)
        if self.supplied_fields:
            entries["functions"] = {_SUPPLIED: field_reader(self.supplied_fields)}
        return entries

    @property
    def viscosity(self) -> float:
        """The laminar `nu`, in m2/s."""
        name = f"constant/{self.foam.dialect.viscosity_file}"
        if self.viscosity_law or "nu" not in self.dictionary(name):
            raise InputError(
                f"{self.original / name}: wall shear stress needs a constant `nu`, and this fluid "
                f"is {self.viscosity_law or 'without one'}. Leave those measurements out."
            )
        return float(bare(self.dictionary(name)["nu"]))

    @property
    def viscosity_law(self) -> str | None:
        """The name of the fluid's model, unless it is Newtonian."""
        entries = self.dictionary(f"constant/{self.foam.dialect.viscosity_file}")
        law = word(entries.get("transportModel", entries.get("viscosityModel")))
        return None if law in ("", "Newtonian", "constant") else law

    def dictionary(self, name: str) -> dict[str, Any]:
        """Read a file such as "system/fvSchemes", with its macros expanded."""
        if name not in self._read:
            entries = read_dictionary(name, self.foam, self.folder, self.original)
            if self.foam.dialect.is_modular and "PIMPLE" in entries:
                entries.pop("SIMPLE", None)
            self._read[name] = entries
        return self._read[name]

    def as_options(self, sources: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        """Where to add `sources`, by name, so that the solver reads them: a file, and entries."""
        files = self.foam.dialect.source_files
        file = next((each for each in files if existing(self.folder / each)), None)
        is_wrapped = file and "options" in self.dictionary(file)
        return file or files[0], {"options": sources} if is_wrapped else sources

    def has(self, name: str) -> bool:
        """Whether the baseline's time folder has this field."""
        return existing(self.time / name) is not None

    def field(self, name: str) -> Field:
        """Read one of the baseline's field files, with its macros expanded."""
        key = f"{self.time.name}/{name}"
        if key not in self._read:
            try:
                found = replace(Field.read(self.folder / key), path=self.original / key)
            except InputError as error:
                raise self._blamed(error) from None
            has_macros = b"$" in found.text or b"#" in found.text
            if has_macros or found.text.count(b"boundaryField") > 1:  # OpenFOAM merges those
                text = expand(found.text, self.foam, self.folder, found.path)
                found = found.with_text(without_header(text))
            self._read[key] = found
        return self._read[key]

    def values(self, name: str) -> np.ndarray:
        """A field's values in the cells, (cells,) or (cells, 3)."""
        return self.field(name).internal(self.mesh.cell_count)

    @property
    def flow(self) -> Flow:
        """The baseline's U and p."""
        return Flow.of(self.values("U"), self.values("p"))

    def _blamed(self, error: InputError) -> InputError:
        """Reword an error so that it names the user's file, not our copy."""
        return InputError(*(f.replace(str(self.folder), str(self.original)) for f in error.faults))

    def _complete_mesh(self, say: Callable[[str], None]) -> None:
        """Reconstruct a decomposed copy, or mesh one that needs only blockMesh."""
        if parts := sorted(self.folder.glob("processor*")):
            say(f"Reconstructing the latest time of {self.original} in a copy.")
            self._reconstruct(parts[0])
            for part in parts:
                shutil.rmtree(part)
        elif not staging.mesh_files(self.folder):
            meshing.require_block_mesh_alone(self.original)
            self.foam.run(meshing.BLOCK_MESH, self.folder, self.original)

    def _reconstruct(self, first_part: Path) -> None:
        of_mesh = self.foam.dialect.reconstruct_mesh
        if staging.is_meshed_in_parallel(self.folder, first_part):
            shutil.rmtree(self.folder / "constant/polyMesh", ignore_errors=True)
            if of_mesh:
                self.foam.run(of_mesh, self.folder, self.original)
        if staging.latest_results(first_part) or not of_mesh:
            of_fields = ["reconstructPar", "-latestTime", "-withZero"]
            self.foam.run(of_fields, self.folder, self.original)

    def _make_sources_of_porous_zones(self) -> None:
        """Give simpleFoam the zones of porousSimpleFoam, as sources with the same effect."""
        if not existing(self.folder / "constant/porosityProperties"):
            return
        sources = {
            f"porous_{name}": {
                "type": "explicitPorositySource",
                "explicitPorositySourceCoeffs": {"selectionMode": "cellZone", **zone},
            }
            for name, zone in self.dictionary("constant/porosityProperties").items()
            if isinstance(zone, dict)
        }
        file, entries = self.as_options(sources)
        amend(self.folder / file, entries)
        self._read.pop(file, None)

    def _check_fields(self) -> None:
        mesh = self.mesh
        faults = Faults()
        for name, shape in {"U": (3,), "p": (), "nut": ()}.items():
            with faults.gather():
                values = self.values(name)
                path = self.field(name).path
                if values.shape[1:] != shape or not np.isfinite(values).all():
                    raise InputError(
                        f"{path} holds nan, inf or the wrong type. Solve the case anew."
                    )
                if name == "nut" and values.min() < 0:
                    raise InputError(f"{path} is negative in places. Solve the case anew.")
                for patch in mesh.patches:
                    self.field(name).on(patch)
        faults.raise_any()

    def _unsolved(self, control: dict[str, Any]) -> bool:
        """Results copied into 0/ count as solved; a guess such as potentialFoam's does not.

        A guess may lie in a later time too, where a mesher that was run without -overwrite left it.
        """
        is_U_flat, is_nut_flat = (not np.ptp(self.values(n), axis=0).any() for n in ("U", "nut"))
        if staging.time_of(self.time) == 0:
            return is_U_flat or is_nut_flat
        is_guess = is_nut_flat and (is_U_flat or not self.frozen_turbulence)
        return is_guess and self._steps_left(control) > 0

    def _steps_left(self, control: dict[str, Any]) -> int:
        span = float(control.get("endTime", _DEFAULT_STEPS)) - self.final_time
        return round(span / float(control.get("deltaT", 1)))

    def _solve(self, control: dict[str, Any], say: Callable[[str], None]) -> None:
        """Solve the copy with its own settings, keeping only the last time."""
        start = self.time
        steps = self._steps_left(control)
        (start / "uniform/time").unlink(missing_ok=True)  # so that steps are counted from here
        write_dictionary(self.folder / "system/controlDict", self.controls(max(steps, 1)))
        began = time.monotonic()
        due = float(_FIRST_WORD_SECONDS)

        def tell(step: int) -> None:
            nonlocal due
            if (seconds := time.monotonic() - began) >= due:
                due = seconds + min(seconds, _LONGEST_SILENCE)
                left = seconds * (steps / step - 1)
                say(f"Step {step:,} of at most {steps:,}; up to {left:,.0f} s more.")

        self.foam.solve(self.folder, self.original, tell)
        if self.time == start:
            raise InputError(
                f"{self.original / 'system/controlDict'}: the solver wrote no result. Raise "
                "endTime."
            )
        for name in self.supplied_fields:  # which the solver reads, and does not write
            if (path := existing(start / name)) and not self.has(name):
                path.rename(self.time / path.name)
        shutil.rmtree(start)
        self._check_fields()
