"""The finite-volume residual of steady flow, as SIMPLE leaves it once it has converged.

    momentum:    sum_f phi (U_f - U) - sum_f (nuEff |S| snGrad U + S . nuEff dev2(grad U'))
                 + V (grad p + drag U - force) = 0
    continuity:  sum_f phi = 0
    flux:        phi = (U + D grad p)_f . S - D_f |S| snGrad p,   D = relaxation V / a_P

The last is Rhie and Chow's, with a_P the diagonal of the solver's momentum matrix. A *state* is one
vector: U and p of the first cell, of the second and so on, then each drive's force. The residual
has the equations in the same order.

The *inputs* are what an unknown may set: "nut" (cells,), in m2/s; a body "force" (cells, 3), in
m/s2; "inflow" (3, 3), a matrix M that takes each inflow's velocity U to (I + M) U; and
"boundary_nut" (boundary faces,), a factor on nut wherever the boundary gives it, as on walls.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dafoam_bc.linear_flow.boundary import Boundary, FaceValues, Recycling, Rule
from dafoam_bc.linear_flow.dual import Array, Dual, damped, dot, joined, product, value_of, where
from dafoam_bc.linear_flow.grid import Grid
from dafoam_bc.linear_flow.roughness import newton_shares
from dafoam_bc.linear_flow.schemes import Schemes
from dafoam_bc.linear_flow.sources import Drive, Porosity, PressureJumps, Rotor


class Transport(NamedTuple):
    """What moves momentum in a state, and what the fluxes were made from.

    Attributes:
        nu_eff, phi: (faces,), in m2/s and m3/s.
        diagonal, D: (cells,), a_P in m3/s and D in s.
    """

    faces: FaceValues
    grad_p: Array
    nu_eff: Array
    diagonal: Array
    D: Array
    phi: Array


class Jacobians(NamedTuple):
    """The `residual`'s, with inputs flattened. `is_rough` (cells,) marks the regularised."""

    residual: np.ndarray
    by_state: sparse.csr_array
    by_input: dict[str, sparse.csr_array]
    is_rough: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Equations:
    """A flow problem, but for its inputs.

    Attributes:
        viscosity: the laminar one, in m2/s: a number, or (cells,).
        recycling: too far-reaching for the residual, so `LinearisedFlow` adds it to the Jacobian.
        reference: the cell in which p is held, if no face gives it a level.
        inflow_faces: (boundary faces,) booleans: where the input "inflow" acts, beside the drives.
        is_D_held: whether the Jacobian leaves out D's own change, as suits a large 3-D mesh.
        held: what the case has and these equations lack, in words. It stays in the residual of the
            solved flow, and so keeps the effect that it has there.
        held_cells: the numbers of the mesh's cells in which held sources act, where that is known.
    """

    grid: Grid
    boundary: Boundary
    viscosity: float | np.ndarray
    schemes: Schemes = Schemes()
    rotors: tuple[Rotor, ...] = ()
    porous: tuple[Porosity, ...] = ()
    drives: tuple[Drive, ...] = ()
    jumps: PressureJumps | None = None
    recycling: tuple[Recycling, ...] = ()
    reference: int | None = None
    inflow_faces: np.ndarray | bool = False
    is_D_held: bool = False
    held: tuple[str, ...] = ()
    held_cells: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    @property
    def zones(self) -> tuple[Rotor | Porosity, ...]:
        """The sources that have a `drag`."""
        return (*self.rotors, *self.porous)

    def merged(self, groups: np.ndarray) -> "Equations":
        """The same problem on merged cells. `groups` are as for `Grid.merged`."""
        mean = self.grid.averaging(groups)

        def averaged(values: np.ndarray) -> np.ndarray:
            return (mean @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

        return replace(
            self,
            grid=self.grid.merged(groups),
            viscosity=self.viscosity_on(averaged),
            schemes=self.schemes.steadied(mean.shape[0] / len(groups)),
            rotors=tuple(replace(each, share=mean @ each.share) for each in self.rotors),
            porous=tuple(each.on_cells(averaged) for each in self.porous),
            drives=tuple(
                replace(each, share=mean @ each.share, measured=np.bincount(groups, each.measured))
                for each in self.drives
            ),
            reference=None if self.reference is None else int(groups[self.reference]),
        )

    def viscosity_on(self, taken: Callable[[np.ndarray], np.ndarray]) -> float | np.ndarray:
        """The laminar viscosity elsewhere. `taken` brings an array (cells,) there."""
        return taken(self.viscosity) if isinstance(self.viscosity, np.ndarray) else self.viscosity

    def state(self, U: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Join U (cells, d) and p (cells,), with no driving forces."""
        return np.concatenate([np.column_stack([U, p]).ravel(), np.zeros(len(self.drives))])

    def parts(self, state: Array) -> tuple[Array, Array, Array]:
        """Split a state into U (cells, d), p (cells,) and the driving forces."""
        end = state.shape[0] - len(self.drives)
        in_cells = state[:end].reshape(self.grid.cell_count, -1)
        return in_cells[:, :-1], in_cells[:, -1], state[end:]

    def linearised(self, state: np.ndarray, inputs: Mapping[str, np.ndarray]) -> Jacobians:
        """Differentiate the residual: exactly, unless the schemes are regularised.

        Args:
            state, inputs: as for `residual`. There is a Jacobian by each of the inputs.
        """
        ends = np.cumsum([len(state), *(each.size for each in inputs.values())]).tolist()
        columns = dict(zip(inputs, map(slice, ends, ends[1:]), strict=True))
        found, shares = self._balance(
            Dual.variable(state, 0, ends[-1]),
            {key: Dual.variable(inputs[key], columns[key].start, ends[-1]) for key in inputs},
        )
        by_input = {key: found.jacobian[:, own] for key, own in columns.items()}
        return Jacobians(found.value, found.jacobian[:, : len(state)], by_input, shares < 1)

    def residual(self, state: np.ndarray, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """What a state leaves of the equations.

        Args:
            state: (n,), each cell's U in m/s and p in m2/s2, then each drive's force in m/s2.
            inputs: "nut", and any of the others that the top of this file lists.

        Returns:
            (n,), each cell's momentum in m4/s2 and continuity in m3/s, then each drive's speed.
        """
        return self._balance(state, inputs)[0]

    def transport(self, state: Array, inputs: Mapping[str, Array]) -> Transport:
        """Find the fluxes of a state. The arguments are as for `residual`, and may be `Dual`."""
        grid = self.grid
        nut = inputs["nut"]
        U, p, _ = self.parts(state)
        faces = self.boundary_with(inputs.get("inflow")).values(grid, U, p)
        on_boundary = self.boundary.eddy_viscosity(grid, nut, inputs.get("boundary_nut", 1.0))
        laminar = self.viscosity_on(lambda nu: joined(grid.linear(nu), grid.beside(nu)))
        nu_eff = laminar + joined(grid.linear(nut), on_boundary)
        plain_flux = self.flux(U, faces.U)
        grad_p, p_across = self._pressure_changes(p, faces.p, plain_flux)
        parts = U, plain_flux, nu_eff
        if self.is_D_held:
            # D's own change is of second order where the flow is resolved, and a source of
            # unstable modes where it is not. In 3-D it would also double the cost.
            parts = value_of(U), value_of(plain_flux), value_of(nu_eff)
        diagonal = self._diagonal(*parts)
        D = self.schemes.relaxation * grid.volumes / diagonal
        phi = plain_flux + self._pressure_flux(D, p_across, grad_p)
        return Transport(faces, grad_p, nu_eff, diagonal, D, phi)

    def _balance(self, state: Array, inputs: Mapping[str, Array]) -> tuple[Array, np.ndarray]:
        """The residual, and the share of Newton's term that each cell's derivatives have."""
        grid = self.grid
        schemes = self.schemes
        U, p, forces = self.parts(state)
        faces, grad_p, nu_eff, _, _, phi = self.transport(state, inputs)
        plain = grid.gradient(U, faces.U)
        limited = {
            k: schemes.cell_limited(grid, U, faces.U, plain, k)
            for k in {schemes.gradient_limit, schemes.convection_limit}
        }
        held_phi = value_of(phi)
        outward = held_phi[grid.links] >= 0
        carried = schemes.carried(grid, U, limited[schemes.convection_limit], outward)
        carried = joined(carried, faces.U)
        stress = self._viscous_flux(
            U, inputs["nut"], nu_eff, faces, limited[schemes.gradient_limit]
        )

        in_cells = grad_p  # and all else that acts on a unit of mass there
        if "force" in inputs:
            in_cells = in_cells - product("cj,ij->ci", inputs["force"], grid.axes)
        for zone in self.zones:
            in_cells = in_cells + product("cij,cj->ci", zone.drag(U), U)
        continuity = grid.outflow(phi)
        momentum = grid.outflow(held_phi[:, None] * carried - stress)
        momentum = momentum + (grid.volumes[:, None] * in_cells - value_of(continuity)[:, None] * U)

        shares = np.ones(grid.cell_count)
        if isinstance(phi, Dual):  # Newton's term, which is zero but for its derivatives
            change = phi - held_phi
            newton = grid.outflow(change[:, None] * carried.value)
            newton = newton - (continuity - continuity.value)[:, None] * U.value
            if schemes.is_regularised:
                upwind = replace(self, schemes=replace(schemes, central=0.0))
                washing = upwind._diagonal(U.value, held_phi, value_of(nu_eff))
                shares = newton_shares(grid, U.value, carried.value, washing)
            momentum = momentum + damped(newton, shares[:, None])
        residual = self.stacked(U, p, forces, momentum, continuity, inputs.get("inflow"))
        return residual, shares

    def stacked(
        self,
        U: Array,
        p: Array,
        forces: Array,
        momentum: Array,
        continuity: Array,
        inflow: Array | None = None,
    ) -> Array:
        """Add the drives and the level of p to the cells' balances, in the order of a state.

        Args:
            U, p, forces: the `parts` of the state.
            momentum, continuity: (cells, d) in m4/s2, and (cells,) in m3/s.
            inflow: (3, 3), that input.
        """
        grid = self.grid
        speeds = []
        for number, drive in enumerate(self.drives):
            pushed = np.outer(grid.volumes * drive.share, drive.direction)
            momentum = momentum - forces[[number]] * pushed
            weights = np.outer(drive.measured, drive.direction)
            gain = 0.0 if inflow is None else self._along(drive.direction, inflow)
            speeds.append(product("nci,ci->n", weights[None], U) - drive.speed * (1 + gain))
        if self.reference is not None:
            # The cells' balances add up to zero, so a leak from one of them holds the level of p.
            surface = grid.to_owner(grid.sizes) + grid.to_neighbour(grid.sizes)
            is_held = np.arange(grid.cell_count) == self.reference
            continuity = continuity + np.where(is_held, surface / self.schemes.speed, 0.0) * p

        stacked = joined(momentum.reshape(-1), continuity, *speeds)
        rows = np.arange(stacked.shape[0])
        size = value_of(momentum).size
        cells = grid.cell_count
        by_cell = np.column_stack([rows[:size].reshape(cells, -1), rows[size : size + cells]])
        return stacked[np.concatenate([by_cell.ravel(), rows[size + cells :]])]

    def flux(self, U: Array, U_boundary: Array) -> Array:
        """The flux (faces,) of the interpolated velocity, in m3/s, relative to any rotating frame.

        Args:
            U, U_boundary: (cells, d) and (boundary faces, d), in m/s.
        """
        grid = self.grid
        beyond = where(self.boundary.is_open[:, None], grid.beside(U), U_boundary)
        on_faces = joined(grid.linear(U), beyond)
        passable = np.ones(len(grid.owner))
        for rotor in self.rotors:
            on_faces = on_faces - rotor.velocity(grid)
            passable[grid.boundary][rotor.carried_faces(grid)] = 0
        return dot(on_faces, grid.areas * passable[:, None])

    def mesh_flux(self, U: np.ndarray, inflow: np.ndarray | None = None) -> np.ndarray:
        """Likewise for U (cells, 3) on the mesh's own cells, by the mesh's own face numbers."""
        grid = self.grid
        U = U @ self.grid.axes.T
        flux = self.flux(U, self.boundary_with(inflow).values(grid, U, np.zeros(len(U))).U)
        return np.bincount(np.concatenate([np.arange(len(grid.neighbour)), grid.outer]), flux)

    def boundary_with(self, inflow: Array | None) -> Boundary:
        """The conditions, as the input "inflow" leaves them."""
        if inflow is None:
            return self.boundary
        axes = self.grid.axes
        given = self.boundary.U
        entering = np.where(np.reshape(self.inflow_faces, (-1, 1)), given, 0.0) @ axes
        added = product("fi,di->fd", product("ij,fj->fi", inflow, entering), axes)
        return replace(self.boundary, U=given + added)

    def _along(self, direction: np.ndarray, inflow: Array) -> Array:
        """The share (1,) that `inflow` adds to a speed along `direction` (d,)."""
        unit = direction @ self.grid.axes
        return product("nij,ij->n", np.outer(unit, unit)[None], inflow)

    def _diagonal(self, U: Array, phi: Array, nu_eff: Array) -> Array:
        """a_P (cells,), in m3/s. Relaxation raises it to the sum of its row's other sizes.

        Args:
            U: (cells, d), in m/s.
            phi, nu_eff: (faces,), in m3/s and m2/s.
        """
        grid = self.grid
        outward = value_of(phi)[self.grid.links] >= 0
        given = np.isin(self.boundary.U_rule, [Rule.GIVEN, Rule.FREESTREAM]).astype(float)
        far = np.concatenate([self.schemes.far_shares(grid, outward), given])
        conducts = np.concatenate([np.ones(len(outward)), given])
        # A face that slips holds back one component of three, which the relaxation counts whole.
        slips = np.isin(self.boundary.U_rule, [Rule.SLIP, Rule.SYMMETRY])
        holds = np.where(slips, 1 + self.schemes.relaxation / 3, 0.0)
        holds = np.concatenate([np.zeros(len(outward)), holds])
        conductance = nu_eff * ((conducts + holds) * grid.sizes / grid.depths)
        of_owner = conductance - far * phi
        of_neighbour = conductance + (1 - far) * phi
        # Relaxation also counts, by its size, what flows in through a face that copies its cell.
        copied = (abs(phi) - phi) * (1 - conducts)
        own = grid.to_owner(of_owner + copied) + grid.to_neighbour(of_neighbour)
        for zone in self.porous:
            own = own + grid.volumes * zone.diagonal(U)
        is_link = np.arange(len(far)) < len(outward)
        others = grid.to_owner(where(is_link, abs(of_owner), 0.0))
        others = others + grid.to_neighbour(abs(of_neighbour))
        return where(np.abs(value_of(own)) > value_of(others), abs(own), others)

    def _pressure_changes(self, p: Array, p_boundary: Array, flux: Array) -> tuple[Array, Array]:
        """grad p (cells, d), and p's change across each face (faces,), both without any jumps."""
        grid = self.grid
        grad_p = grid.gradient(p, p_boundary)
        across = grid.difference(p)
        if self.jumps:
            rises = self.jumps.rises(grid, flux)
            on_faces = joined(grid.far_shares * rises, np.zeros(p_boundary.shape))
            grad_p = grad_p - grid.outflow(on_faces[:, None] * grid.areas) / grid.volumes[:, None]
            across = across - rises
        return grad_p, joined(across, p_boundary - grid.beside(p))

    def _pressure_flux(self, D: Array, p_across: Array, grad_p: Array) -> Array:
        """Rhie and Chow's addition to the flux, (faces,), in m3/s.

        Args:
            D: (cells,), in s.
            p_across: (faces,), p's change across each, in m2/s2.
            grad_p: (cells, d), in m/s2.
        """
        grid = self.grid
        pushed = D[:, None] * grad_p
        on_boundary = where(self.boundary.is_open[:, None], grid.beside(pushed), 0.0)
        on_faces = joined(grid.linear(pushed), on_boundary)
        slope = p_across / grid.depths
        if self.schemes.corrected:
            slanted = dot(grid.slants, grid.linear(grad_p))
            slope = slope + joined(slanted, np.zeros(len(self.boundary.p)))
        D_faces = joined(grid.linear(D), grid.beside(D))
        return dot(on_faces, grid.areas) - D_faces * (slope * grid.sizes)

    def _viscous_flux(
        self, U: Array, nut: Array, nu_eff: Array, faces: FaceValues, gradient: Array
    ) -> Array:
        """nuEff |S| snGrad U + S . (nuEff dev2(grad U'))_f on each face, (faces, d), in m4/s2.

        Args:
            U: (cells, d), in m/s.
            nut, nu_eff: (cells,) and (faces,), in m2/s.
            gradient: (cells, d, d), of U, in 1/s.
        """
        grid = self.grid
        unit = np.eye(U.shape[1])
        slope = grid.difference(U) / grid.depths[grid.links, None]
        if self.schemes.corrected:
            slope = slope + product("fi,fij->fj", grid.slants, grid.linear(gradient))
        normal = (nu_eff * grid.sizes)[:, None] * joined(slope, faces.U_slope)

        # The solver interpolates the product of nuEff and the gradient, not each by itself.
        in_cells = (self.viscosity + nut)[:, None, None] * gradient
        outer = self.boundary.gradient(grid, gradient, faces.U_slope)
        on_faces = joined(grid.linear(in_cells), nu_eff[grid.boundary][:, None, None] * outer)
        levers = np.einsum("fj,ki->fkij", grid.areas, unit)
        levers -= 2 / 3 * np.einsum("fk,ij->fkij", grid.areas, unit)
        return normal + product("fkij,fij->fk", levers, on_faces)
