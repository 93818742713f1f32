"""The device with its leads: the core behind `LinearProblem` and `OpenSystem`."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import ArrayLike

from fenics_agf.equation.equation import Equation
from fenics_agf.equation.signs import equation_signs
from fenics_agf.equation.watts import OpenMedium, unit_power
from fenics_agf.errors import FrequencyError, InputError, SolverError
from fenics_agf.exterior.outside import Outside
from fenics_agf.exterior.surroundings import Surroundings, split_ends
from fenics_agf.fem.cell_sizes import mesh_resolution
from fenics_agf.fem.ends import Exterior, Lead, OpenEnd
from fenics_agf.fem.integrals import without_facets
from fenics_agf.fem.resolution import check_resolution
from fenics_agf.leads.assembled import AssembledLead
from fenics_agf.leads.assembler import lead_assemblers
from fenics_agf.linalg.linear import SINGULAR, LinearSolver
from fenics_agf.linalg.matrices import Matrices
from fenics_agf.linalg.memory import check_assembly, check_faces, check_fields, check_leads
from fenics_agf.linalg.pattern import Pattern
from fenics_agf.modes.balance import relative
from fenics_agf.modes.bloch.self_energy import SelfEnergy
from fenics_agf.modes.bloch.solver import LeadOptions
from fenics_agf.modes.channels import Channels
from fenics_agf.modes.terms import check_range
from fenics_agf.parallel import shared_out, together
from fenics_agf.periodic.floquet import Floquet, Ties
from fenics_agf.periodic.folding import Folding, ToField, to_field
from fenics_agf.periodic.lattice import Lattice, Periodic, check_pairs
from fenics_agf.progress import stage
from fenics_agf.results.channels import Address, Channel, Sent, find_channel, open_among
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.rounding import EPSILON
from fenics_agf.solve.assembly import DeviceAssembler
from fenics_agf.solve.contrast import check_contrast
from fenics_agf.solve.faces import Crossing, FaceMeter, balance_at_faces
from fenics_agf.solve.interior import DeviceInterior
from fenics_agf.solve.power import Meter, check_pml
from fenics_agf.solve.solved_lead import (
    SolvedLead,
    all_channels,
    as_smatrix,
    channel_slices,
    solve_leads,
)

# A field that rounding alone could change by this share is not reported.
MAX_UNCERTAINTY = 1e-2
# Without loss, a worse balance than this means that the solve has lost its digits.
MAX_ENERGY_ERROR = 1e-4
# So near a cut-off, the self-energy's own rounding error counts too.
FRAGILE_GAP = 1e-5
# A field on an open boundary is noise if its work is less than this share of that in the mesh.
SCREENED = 1e-12


class Device:
    """Keeps matrices and leads up to date with the coefficients, and solves at one frequency.

    The last factorisation and its scattering fields are kept, so that an S-matrix, its fields and
    its gradients cost one solve between them.

    Attributes:
        sign: The factor of unit size by which the forms are multiplied in `matrices` and `leads`.
        inner: The matrices of the mesh alone.
        folding: That of its periodic walls, if it has any.
        outside: If there are exteriors, their rays for the frequencies that `cover` was last given.
            Then `rows`, `matrices` and the leads with open walls hold those too.
    """

    def __init__(
        self,
        equation: Equation,
        leads: Sequence[Lead | Exterior],
        lead_options: LeadOptions,
        prefix: str,
        options: dict[str, Any] | None,
        periodic: Sequence[Periodic] = (),
        hidden_omega: Callable[[], float | None] | None = None,
    ) -> None:
        self.equation = equation
        self._given, self._exteriors = split_ends(leads)
        self._pairs, self._hidden_omega = check_pairs(periodic), hidden_omega
        if self._pairs and self._exteriors:
            raise InputError(
                "Periodic walls and an Exterior do not go together. Between periodic walls a lead "
                "is open space, and exact: make that boundary flat, and an agf.Lead."
            )
        self.folding: Folding | None = None
        self._lead_options = lead_options
        self.comm = equation.space.mesh.comm
        check_assembly(equation.space)
        self._attach()
        self.rows = self.assembler.rows
        self.solver = LinearSolver(self.rows, prefix, options)
        self.leads: list[AssembledLead] = []
        self.inner: Matrices
        self.matrices: Matrices
        self.outside: Outside | None = None
        self._covered: list[complex] = []
        self._parents = np.zeros(0)
        self._signs: dict[int, complex] = {}
        self.sign: complex = 1.0
        self._pattern: Pattern | None = None
        self._inputs: list[np.ndarray] = []
        self._solved: tuple[complex, list[SolvedLead]] | None = None
        self._factorised: complex | None = None
        self._fields: dict[int, np.ndarray] = {}

    def update(self) -> None:
        """Assemble again if a coefficient, a constant, a condition or the mesh has changed."""
        if self.comm.allreduce(not np.array_equal(self.equation.space.mesh.geometry.x, self._x)):
            self._attach()
            self._inputs = []
        fixed, data = self.equation.constraints()
        inputs = [fixed, data]
        floquet = self._floquet()
        for form in self.equation.terms.values():
            inputs += [f.x.array for f in form.coefficients()] + [c.value for c in form.constants()]
        is_same = bool(self._inputs) and all(map(np.array_equal, inputs, self._inputs))
        is_same &= floquet is (self.ties and self.ties.floquet)
        if self.comm.allreduce(not is_same):
            self._inputs = []
            self._forget()
            self._assemble((fixed, data), floquet)
            self._inputs = [np.array(values) for values in inputs]

    def cover(self, omegas: ArrayLike) -> None:
        """Give the exteriors the rays for some frequencies. It must precede any solve."""
        wanted = np.ravel(omegas).tolist() if self._exteriors else []
        if wanted and (self.outside is None or wanted != self._covered):
            self._covered = []
            self.surroundings.cover(wanted, _by_field(self._signs))
            self._open()
            self._covered = wanted

    def slowest_outside(self, omega: float) -> float:
        """The speed of the slowest wave in open space, or infinity."""
        each = (space.waves([omega], _by_field(self._signs)) for space in self.surroundings.spaces)
        return min((omega / waves.high for waves in each if waves.high), default=np.inf)

    def outside_errors(self, omega: complex, fields: np.ndarray, least: float) -> list[np.ndarray]:
        """`Outside.errors` as `[field, part]`, of fields that only go out on the boundaries.

        One mixture stands for them all, unless leads have open walls.
        """
        if self.outside is None:
            return []
        fields, found = fields if fields.ndim > 1 else fields[:, None], []
        count = fields.shape[1]
        mixture = np.exp(1j * np.arange(count) ** 2) / np.sqrt(count)
        for field in fields.T if self.outside.has_leads else [fields @ mixture]:
            size = self.inner.row_size(omega) @ np.abs(field[: self.rows.on_mesh]) ** 2
            floor = max(least, SCREENED * self.rows.sum(np.array(size)))
            found.append(self.outside.errors(omega, field, floor))
        return list(np.swapaxes(found, 0, 1))

    def improve(self, errors: Sequence[np.ndarray], slack: float = 0.0) -> bool:
        """Whether the exteriors have taken other rays, so that the field must be solved again."""
        if is_changed := self.surroundings.improve(errors, slack):
            self._open()
        return is_changed

    def settle(self, omega: float, sent: Sent = None) -> float:
        """Improve the rays until they serve some channels at a frequency. Returns their error."""
        while self.outside is not None and open_among(all_channels(self.leads_at(omega)), sent):
            errors = self.outside_errors(omega, self.scattering_fields(omega, sent), 1.0)
            if not self.improve(errors):
                return largest_error(errors)
        return 0.0

    def source(self, form: fem.Form) -> np.ndarray:
        """A linear form's vector on the mesh's owned rows, if it stays within the mesh."""
        vector = fem.assemble_vector(form)
        vector.scatter_reverse(la.InsertMode.add)
        load = self.folded(vector.array[: self.inner.rows.count]) * ~self.inner.fixed
        if self.outside is not None:
            self.outside.check_load(load)
        return load

    def folded(self, load: np.ndarray) -> np.ndarray:
        """A load on the mesh's owned rows, with that of any copies moved to their originals."""
        return load if self.folding is None else self.folding.load(load)

    def unfolded(self, values: np.ndarray, omega: complex) -> np.ndarray:
        """A solution, with any copies filled in."""
        return values if self.folding is None else self.folding.field(values, omega)

    @property
    def ends(self) -> list[OpenEnd]:
        """Its leads, exteriors and periodic walls, as they were given."""
        return [*self._given, *self._exteriors, *(own for p in self._pairs for own in p.walls)]

    @property
    def is_reciprocal(self) -> bool:
        """Whether the open system is symmetric at every frequency."""
        return self.matrices.is_symmetric and all(own.solver.is_symmetric for own in self.leads)

    @property
    def ties(self) -> Ties | None:
        """Those of its periodic walls."""
        return None if self.folding is None else self.folding.ties

    @property
    def to_field(self) -> ToField:
        """From a solution and its frequency to the field, whatever the device becomes later."""
        return partial(to_field, self.equation, self.folding)

    @property
    def unit_power(self) -> Callable[[float | None], float]:
        """From a frequency to `unit_power`, whatever the device becomes later."""
        medium = None
        if self.leads:
            moduli, is_flat = self.leads[0].moduli, self.equation.space.mesh.geometry.dim < 3
            is_weighted = is_flat and self.leads[0].kernels.uses_position
            medium = OpenMedium(np.abs(moduli.stiffness).max(), moduli.slowness.max(), is_weighted)
        elif self.surroundings.spaces:
            medium = OpenMedium(*self.surroundings.spaces[0].medium)
        return partial(unit_power, self.equation, medium)

    def compiled(self, form: ufl.Form) -> fem.Form:
        """A source, or a preconditioner, compiled as the device's own forms are."""
        opened = without_facets(self.equation.prepared(form), self.equation.space.mesh, self.faces)
        return self.equation.compiler.form(opened)

    def snapshot(self) -> Device:
        """The device as it is now, with a solver of its own. Do not update it."""
        frozen = copy.copy(self)
        frozen.solver = self.solver.another()
        frozen._pattern = None
        frozen._forget()
        return frozen

    def leads_at(self, omega: complex, known: Sequence[SelfEnergy] = ()) -> list[SolvedLead]:
        """The leads at a frequency, where their self-energies may be `known` already."""
        if self._solved is None or self._solved[0] != omega:
            leads = solve_leads(self.comm, self.leads, omega, known)
            self._solved = omega, leads
        return self._solved[1]

    def check_range(self, omegas: ArrayLike) -> None:
        """Raise or warn where a material or a wall is not known at some frequencies."""
        check_range(self.equation.written, omegas)
        if self.ties is not None:
            with together(self.comm):
                for omega in np.ravel(np.real(omegas)).tolist():
                    self.ties.floquet.phases(omega)

    def check_mesh(self, omega: float, shown: float | None, for_solve: bool = True) -> None:
        """Warn if cells are too coarse for their waves, before the device is factorised.

        Args:
            omega: The frequency, or the highest of several.
            shown: The same for the message, or None if the form hides it.
            for_solve: Whether the leads are needed at this frequency anyway.
        """
        if for_solve:
            found: list[Channels] = [lead.self_energy for lead in self.leads_at(omega)]
        else:
            solvers = list(dict.fromkeys(lead.solver_of_modes(omega) for lead in self.leads))
            check_leads(self.comm, (lead.solver for lead in self.leads))
            try:
                solved = shared_out(self.comm, [partial(s.channels, omega) for s in solvers])
            except SolverError:
                return  # The solves will name the trouble, and keep the other frequencies.
            found = [solved[solvers.index(lead.solver_of_modes(omega))] for lead in self.leads]
        cells = [
            (lead.resolution(lead.solver), channels.largest_phase / lead.solver.layer.period)
            for lead, channels in zip(self.leads, found, strict=True)
        ]
        whole = [(self._resolution, 0.0)] if self._resolution else []
        cells += [space.resolution for space in self.surroundings.spaces]
        check_resolution(cells + whole, omega, shown)

    def channel(self, omega: complex, address: Address) -> int:
        """The position of a channel among all."""
        channels = all_channels(self.leads_at(omega))
        return find_channel([lead.name for lead in self.leads], channels, address)

    def factorise(self, omega: complex, afresh: bool = False) -> list[SolvedLead]:
        """Make `solver` solve the open system at a frequency. Returns the leads there.

        Factors that it has already are used, unless they are to be made `afresh`.
        """
        leads = self.leads_at(omega)
        if afresh or self._factorised != omega or self.solver.is_altered():
            is_reciprocal = all(lead.self_energy.reciprocal for lead in leads)
            self.factorise_with(omega, [lead.block for lead in leads], is_reciprocal)
            self._factorised = omega
        return leads

    def factorise_with(self, omega: complex, blocks: list[np.ndarray], is_reciprocal: bool) -> None:
        """Factorise with given self-energies of the leads."""
        self._factorised = None
        self._fields = {}
        matrices = self.matrices
        self.pattern().fill(self.solver.matrix, matrices.terms, matrices.weights(omega), blocks)
        size = matrices.row_size(omega)
        for lead, block in zip(self.leads, blocks, strict=True):
            self.rows.add(lead.dofs, np.abs(block).sum(axis=1), size)
        self.solver.factorise(is_reciprocal and matrices.is_symmetric, size)
        check_contrast(self.solver, size, self.inner.fixed, self.equation.space.ufl_element().dim)

    def pattern(self) -> Pattern:
        """The pattern of the solver's matrix."""
        faces = [lead.dofs for lead in self.leads]
        known = self._pattern
        if known is None or not (known.has_faces(faces) and known.has_terms(self.matrices.terms)):
            self.solver.reset()
            self._pattern = Pattern(self.rows, self.matrices.terms, faces)
            self._pattern.allocate(self.solver.matrix)
        assert self._pattern is not None
        return self._pattern

    def loads(self, leads: Sequence[SolvedLead], adjoint: bool = False) -> np.ndarray:
        """The right-hand side for each incoming channel, or the adjoint one for each outgoing."""
        slices = channel_slices(leads)
        count = slices[-1].stop if leads else 0
        check_fields(self.comm, 2 * count * self.rows.count)
        rhs = np.zeros((self.rows.count, count), complex, order="F")
        for lead, own in zip(leads, slices, strict=True):
            self.rows.add(lead.dofs, lead.reader.T if adjoint else lead.load, rhs[:, own])
        return rhs

    def outgoing(
        self, leads: Sequence[SolvedLead], fields: np.ndarray, incoming: np.ndarray
    ) -> np.ndarray:
        """The outgoing amplitudes in fields that have the given incoming ones, as columns."""
        parts = [
            lead.reader @ self.rows.gather(lead.dofs, fields) - lead.echo @ incoming[own]
            for lead, own in zip(leads, channel_slices(leads), strict=True)
        ]
        return np.concatenate([np.zeros((0, fields.shape[1]), complex), *parts])

    def scattering_fields(self, omega: complex, sent: Sent = None) -> np.ndarray:
        """The field for each sent channel of flux 1, as columns. By default all are sent."""
        leads = self.factorise(omega)
        columns = open_among(all_channels(leads), sent)
        known = self._fields
        if missing := [column for column in columns if column not in known]:
            solved = self.solver.solve(self.loads(leads)[:, missing])
            known |= dict(zip(missing, solved.T, strict=True))
            if missing == columns:
                return solved
        return np.reshape([known[i] for i in columns], (len(columns), self.rows.count)).T + 0j

    def smatrix(self, omega: complex, shown: float | None, sent: Sent = None) -> SMatrix:
        """The columns of S for the sent channels that are open, labelled with `shown`."""
        leads = self.leads_at(omega)
        channels = all_channels(leads)
        incoming = np.eye(len(channels), dtype=complex)[:, open_among(channels, sent)]
        if not incoming.size:
            return self.unmeasured(as_smatrix(shown, incoming, leads, sent))
        fields = self.scattering_fields(omega, sent)
        S = as_smatrix(shown, self.outgoing(leads, fields, incoming), leads, sent)
        if omega.imag:
            return self.unmeasured(S)
        lost = self.absorbed(omega.real, fields)
        meters, crossings = self.at_faces(omega.real, fields, incoming, S.matrix)
        balance = balance_at_faces(meters, crossings, incoming, S.matrix, lost)
        if self.outside is None:
            S = S.with_balance(balance.with_leaky_absorbed(np.abs(S.matrix) ** 2, incoming))
            if self._has_pml:
                check_pml(S)
        else:
            through = self.meter(omega.real).radiated(self.outside, fields)
            S = self.with_radiated(S.with_balance(balance), lost, through)
        if S.energy_error > MAX_ENERGY_ERROR and self.is_lossless(leads):
            raise FrequencyError(f"Rounding has spoilt the energy balance. {SINGULAR}")
        return S

    def at_faces(
        self, omega: float, fields: np.ndarray, sent: np.ndarray, read: np.ndarray
    ) -> tuple[list[FaceMeter], list[Crossing]]:
        """Each lead's meter, and what it finds in fields with some incoming and outgoing waves."""
        leads = self.leads_at(omega)
        meters = [
            FaceMeter.of(lead, omega, lead.self_energy, lead.labels, self.rows) for lead in leads
        ]
        crossings = []
        for lead, meter, waves in zip(leads, meters, channel_slices(leads), strict=True):
            given = lead.to_mesh.T @ self.rows.gather(lead.dofs, fields), sent[waves], read[waves]
            crossings.append(meter.crossing(*given))
        return meters, crossings

    def absorbed(self, omega: float, fields: np.ndarray) -> np.ndarray:
        """What the mesh absorbs of some fields. Warns if it gives out energy in any."""
        if self.inner.is_lossless_at([omega]):
            return np.zeros(fields.shape[1])
        return self.meter(omega).absorbed(fields, self.moved(omega, fields))

    def with_radiated(self, S: SMatrix, lost: np.ndarray, through: np.ndarray) -> SMatrix:
        """S with what is `lost` in the mesh, and what goes `through` each exterior's boundary."""
        assert self.outside is not None
        assert S.balance is not None
        balance, supplied = S.balance, S.balance.supplied
        absorbed, radiated = self.with_unguided(
            lost / supplied, through / supplied, balance.unguided
        )
        leaving = balance.leaving + radiated.sum(axis=0)
        balance = replace(balance, absorbed=absorbed, leaving=leaving, radiated=radiated)
        if self.outside.has_leads:
            sent = np.eye(len(S.channels))[:, S.sent_rows]
            balance = balance.with_leaky_merged(
                np.abs(S.matrix) ** 2, self.beside(S.channels), sent
            )
        return replace(S, exteriors=self.outside.names).with_balance(balance)

    def with_unguided(
        self, lost: np.ndarray, through: np.ndarray, unguided: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What is absorbed and what is radiated, once each lead's unguided power is added.

        That goes into the exterior beside the lead. If there is none, a user's PML absorbs it.
        """
        return lost + ~self._beside.any(axis=0) @ unguided, through + self._beside @ unguided

    def beside(self, channels: Sequence[Channel]) -> np.ndarray:
        """Whether each `[exterior, channel]` is the wall of the channel's lead."""
        names = [lead.name for lead in self.leads]
        return self._beside[:, [names.index(channel.lead) for channel in channels]]

    def unmeasured(self, S: SMatrix) -> SMatrix:
        """S with its exteriors, where it has no powers: none come in, or they are not known."""
        if self.outside is None:
            return S
        unknown = np.full((len(self.outside.names), len(S.incoming)), np.nan)
        return replace(S, exteriors=self.outside.names, radiated=unknown)

    def meter(self, omega: float, matrices: Matrices | None = None) -> Meter:
        """What measures powers at a frequency, with other matrices for the mesh if need be."""
        signs = _by_field(relative(self._signs, self.sign))
        is_plain = len(signs) == 1 or self.inner.is_symmetric
        leads = [] if is_plain else self.leads_at(omega)
        meter = Meter.of(self.equation, matrices or self.inner, leads, signs, omega)
        # A user's own PML gives out energy along a guide, and takes it back across.
        return replace(meter, is_sure=False) if self._has_pml else meter

    def moved(self, omega: float, fields: np.ndarray) -> np.ndarray:
        """About the power that some fields have in the leads and on the open boundaries."""
        waves = (lead.reader @ self.rows.gather(lead.dofs, fields) for lead in self.leads_at(omega))
        total = sum((np.sum(np.abs(own) ** 2, axis=0) for own in waves), np.zeros(fields.shape[1]))
        if self.outside is None:
            return total
        work = self.outside.boundaries @ (
            fields.conj() * self.outside.coupling.apply(omega, fields)
        )
        return total + np.abs(self.rows.sum(work)).sum(axis=0)

    def is_lossless(self, leads: Sequence[SolvedLead]) -> bool:
        """Whether nothing absorbs, so that all power leaves."""
        are_lossless = all(lead.self_energy.lossless for lead in leads)
        return self.solver.is_direct and are_lossless and self.inner.is_lossless

    def require_determined(self, omega: complex, field: np.ndarray) -> None:
        """Raise unless a field of the last factorisation is safe from rounding errors."""
        change = EPSILON * self.matrices.row_size(omega) * field * ~self.matrices.fixed
        fragile = [lead for lead in self.leads_at(omega) if lead.self_energy.gap < FRAGILE_GAP]
        jobs = [partial(lead.solver.self_energy, omega, 2 * EPSILON) for lead in fragile]
        for lead, nudged in zip(fragile, shared_out(self.comm, jobs), strict=True):
            trace = self.rows.gather(lead.dofs, field)
            self.rows.add(lead.dofs, (lead.on_mesh(nudged.matrix) - lead.block) @ trace, change)
        response = self.solver.probe(change)
        if self.rows.max(response) > MAX_UNCERTAINTY * self.rows.max(field):
            raise FrequencyError(SINGULAR)

    @property
    def _has_pml(self) -> bool:
        return self.outside is None and any(lead.solver.layer.stretch for lead in self.leads)

    @property
    def _beside(self) -> np.ndarray:
        """Whether each `[exterior, lead]` is the wall of the lead."""
        spaces, count = self.surroundings.spaces, len(self.leads)
        marks = [[i in space.leads for i in range(count)] for space in spaces]
        return np.array(marks, bool).reshape(len(spaces), count)

    def _floquet(self) -> Floquet | None:
        """The periodic walls with the present wavevector, as the same object until that changes."""
        if self._lattice is None:
            return None
        with together(self.comm):
            present = Floquet(self._lattice, self._hidden_omega)
            is_same = self.ties is not None and present.is_like(self.ties.floquet)
        return self.ties.floquet if self.ties and all(self.comm.allgather(is_same)) else present

    def _assemble(self, constraints: tuple[np.ndarray, ...], floquet: Floquet | None) -> None:
        equation = self.equation
        stage("assembling")
        works = [assembler.read(constraints) for assembler in self.lead_assemblers]
        works += [space.read(constraints) for space in self.surroundings.spaces]
        self.outside = None
        matrices = self.assembler.assemble()
        interior = DeviceInterior(matrices, equation.space)
        signs = self._signs = equation_signs(works, interior, equation.stated_sign)
        # The analyses count on the signs of K - ω²M. A single form's matrix stays as written.
        self.sign = next(iter(signs.values()), 1.0) if 2 in equation.factors else 1.0
        if self.sign != 1:
            matrices = matrices.turned(self.sign)
        if floquet is not None:
            folding = Folding(floquet, equation, matrices.rows, matrices.fixed)
            if self.folding is None or not folding.is_like(self.folding):
                self.folding = folding
            matrices = self.folding.matrices(matrices)
        self._assemble_leads()
        self.inner = self.matrices = self.with_face_terms(matrices)
        unusable = [lead for lead in self.leads if not lead.is_usable]
        if (
            unusable
            and floquet is None
            and equation.radial is None
            and equation.facts.order is None
            and equation.space.mesh.geometry.dim == 2
        ):
            self._try_weight(int(np.abs(unusable[0].ordering.frame.axes[0, :2]).argmin()))

    def _assemble_leads(self) -> None:
        leads: list[AssembledLead] = []
        for i, assembler in enumerate(self.lead_assemblers):
            assembler.require_memory()
            beyond = self.outside.extension(i) if self.outside else None
            leads.append(
                assembler.assemble(
                    self._signs, self._lead_options, leads, self.sign, beyond, self.ties
                )
            )
        self.leads = leads
        check_faces(self.comm, [len(lead.dofs) for lead in leads])

    def _open(self) -> None:
        """Attach the exteriors' present designs."""
        designs = self.surroundings.designs
        if self.outside is not None and self.outside.designs == designs:
            return
        stage("assembling open space")
        self._forget()
        self.outside, self.matrices = None, self.inner
        outside = self.outside = Outside(self.surroundings.spaces, designs, self.inner, self.sign)
        self.rows, self.matrices = outside.rows, outside.matrices
        if not np.array_equal(outside.parents, self._parents):
            self._parents, self._pattern = outside.parents, None
            self.solver.resize(self.rows)
        try:
            self._assemble_leads()
        except Exception:
            self.outside = None
            raise

    def _try_weight(self, radial: int) -> None:
        """An axisymmetric form with -(1/r) u_r v is the symmetric one, if r v stands for v."""
        before = dict(vars(self))
        self.equation = replace(self.equation, radial=radial)
        with suppress(InputError):
            self._attach()
            self._assemble(self.equation.constraints(), None)
            if all(lead.is_usable for lead in self.leads):
                return
        vars(self).update(before)

    def with_face_terms(self, matrices: Matrices) -> Matrices:
        """Freshly assembled matrices, with what the leads leave to them."""
        for lead in self.leads:
            for power, G in lead.face_terms.items():
                matrices = matrices.plus(power, lead.dofs, G)
        return matrices

    def _attach(self) -> None:
        around = self.surroundings = Surroundings(self._exteriors, self.equation)
        self._lattice = Lattice(self._pairs, self.equation) if self._pairs else None
        opened = around.faces if self._lattice is None else self._lattice.faces
        self.lead_assemblers, faces = lead_assemblers(self.equation, self._given, opened)
        if self.comm.allreduce(self._lattice is not None and (faces & opened).any()):
            raise InputError("A lead's face lies in a periodic wall. Tag them apart.")
        around.meet(self.lead_assemblers)
        self.faces = faces | opened
        self.assembler = DeviceAssembler(self.equation, self.faces)
        self._resolution = mesh_resolution(self.equation.space)
        self._x = self.equation.space.mesh.geometry.x.copy()

    def _forget(self) -> None:
        self._solved = self._factorised = None
        self._fields = {}


def as_function(space: fem.FunctionSpace, values: np.ndarray, name: str = "u") -> fem.Function:
    """A distributed vector as a function."""
    result = fem.Function(space, name=name, dtype=np.complex128)
    set_values(result, values)
    return result


def set_values(function: fem.Function, values: np.ndarray) -> None:
    """Fill a function from a distributed vector. Rows on an exterior's rays are left out."""
    owned = function.x.index_map.size_local * function.x.block_size
    function.x.array[:owned] = values[:owned]
    function.x.scatter_forward()


def largest_error(errors: Sequence[np.ndarray]) -> float:
    """That of any exterior, from `Device.outside_errors`."""
    return float(max((own.sum(axis=1).max() for own in errors), default=0.0))


def _by_field(signs: dict[int, complex]) -> np.ndarray:
    return np.array([signs[field] for field in sorted(signs)])
