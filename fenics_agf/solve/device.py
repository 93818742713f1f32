"""The device with its leads: the core behind `LinearProblem` and `OpenSystem`."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from fenics_agf.branches.resolution import check_resolution
from fenics_agf.errors import FrequencyError, InputError, SolverError
from fenics_agf.leads.assembled import AssembledLead
from fenics_agf.leads.assembler import lead_assemblers
from fenics_agf.leads.cell_sizes import mesh_resolution
from fenics_agf.leads.forms import Forms
from fenics_agf.leads.integrals import without_facets
from fenics_agf.leads.lead import Lead
from fenics_agf.leads.signs import equation_signs
from fenics_agf.modes.channels import Channels
from fenics_agf.modes.self_energy import SelfEnergy
from fenics_agf.modes.solver import LeadOptions
from fenics_agf.modes.terms import check_range
from fenics_agf.parallel import shared_out
from fenics_agf.progress import stage
from fenics_agf.results.channels import Address, Sent, find_channel, open_among
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.rounding import EPSILON
from fenics_agf.solve.interior import DeviceInterior
from fenics_agf.solve.linear import SINGULAR, LinearSolver
from fenics_agf.solve.matrices import DeviceAssembler, Matrices
from fenics_agf.solve.memory import check_assembly, check_faces
from fenics_agf.solve.pattern import Pattern
from fenics_agf.solve.power import absorbed, seems_to_gain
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


class Device:
    """Keeps matrices and leads up to date with the coefficients, and solves at one frequency.

    The last factorisation and its scattering fields are kept, so that an S-matrix, its fields and
    its gradients cost one solve between them.

    Attributes:
        sign: The factor of unit size by which the forms are multiplied in `matrices` and `leads`.
    """

    def __init__(
        self,
        forms: Forms,
        leads: Sequence[Lead],
        lead_options: LeadOptions,
        prefix: str,
        options: dict[str, Any] | None,
    ) -> None:
        self.forms = forms
        self._given = leads
        self._lead_options = lead_options
        self.comm = forms.space.mesh.comm
        check_assembly(forms.space)
        self._attach()
        self.rows = self.assembler.rows
        self.solver = LinearSolver(self.rows, prefix, options)
        self.leads: list[AssembledLead] = []
        self.matrices: Matrices
        self.sign: complex = 1.0
        self._pattern: Pattern | None = None
        self._inputs: list[np.ndarray] = []
        self._solved: tuple[complex, list[SolvedLead]] | None = None
        self._factorised: complex | None = None
        self._fields: dict[int, np.ndarray] = {}

    def update(self) -> None:
        """Assemble again if a coefficient, a constant, a condition or the mesh has changed."""
        if self.comm.allreduce(not np.array_equal(self.forms.space.mesh.geometry.x, self._x)):
            self._attach()
            self._inputs = []
        fixed, data = self.forms.constraints()
        inputs = [fixed, data]
        for form in self.forms.forms.values():
            inputs += [f.x.array for f in form.coefficients()] + [c.value for c in form.constants()]
        is_same = bool(self._inputs) and all(map(np.array_equal, inputs, self._inputs))
        if self.comm.allreduce(not is_same):
            self._inputs = []
            self._forget()
            self._assemble((fixed, data))
            self._inputs = [np.array(values) for values in inputs]

    def compiled(self, form: ufl.Form) -> fem.Form:
        """A source, or a preconditioner, compiled as the device's own forms are."""
        opened = without_facets(self.forms.prepared(form), self.forms.space.mesh, self.faces)
        return self.forms.compiler.form(opened)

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
            leads = solve_leads(self.comm, self.leads, omega, self.forms.conjugate, known)
            self._solved = omega, leads
        return self._solved[1]

    def check_range(self, omegas: ArrayLike) -> None:
        """Raise or warn where a material or a wall is not known at some frequencies."""
        check_range(self.forms.written, omegas)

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
        rhs = np.zeros((self.rows.count, slices[-1].stop if leads else 0), complex, order="F")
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
            return as_smatrix(shown, incoming, leads, sent)
        fields = self.scattering_fields(omega, sent)
        S = as_smatrix(shown, self.outgoing(leads, fields, incoming), leads, sent)
        if S.energy_error > MAX_ENERGY_ERROR and self.is_lossless(leads):
            raise FrequencyError(f"Rounding has spoilt the energy balance. {SINGULAR}")
        if not omega.imag and seems_to_gain(S):
            self.check_gain(omega.real, fields)
        return S

    def is_lossless(self, leads: Sequence[SolvedLead]) -> bool:
        """Whether nothing absorbs, and so S is unitary."""
        are_lossless = all(lead.self_energy.lossless for lead in leads)
        return self.solver.is_direct and are_lossless and self.matrices.is_lossless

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

    def check_gain(self, omega: float, fields: np.ndarray) -> None:
        """Warn if the device gives out energy in any of some fields."""
        if not self.matrices.is_lossless:
            absorbed(self.forms, self.matrices, self.leads_at(omega), omega, fields)

    def _assemble(self, constraints: tuple[np.ndarray, np.ndarray]) -> None:
        forms = self.forms
        stage("assembling")
        works = [assembler.read(constraints) for assembler in self.lead_assemblers]
        matrices = self.assembler.assemble()
        interior = DeviceInterior(matrices, forms.space, forms.conjugate)
        signs = equation_signs(works, interior, forms.stated_sign)
        # The analyses count on the signs of K - ω²M. A single form's matrix stays as written.
        self.sign = next(iter(signs.values()), 1.0) if 2 in forms.factors else 1.0
        if self.sign != 1:
            matrices = matrices.turned(self.sign)
        leads: list[AssembledLead] = []
        for assembler in self.lead_assemblers:
            leads.append(assembler.assemble(signs, self._lead_options, leads, self.sign))
        self.leads = leads
        check_faces(self.comm, [len(lead.dofs) for lead in leads])
        self.matrices = self.with_face_terms(matrices)
        unusable = [lead for lead in leads if not lead.is_usable]
        if (
            unusable
            and forms.radial is None
            and forms.traits.order is None
            and forms.space.mesh.geometry.dim == 2
        ):
            self._try_weight(int(np.abs(unusable[0].ordering.frame.axes[0, :2]).argmin()))

    def _try_weight(self, radial: int) -> None:
        """An axisymmetric form with -(1/r) u_r v is the symmetric one, if r v stands for v."""
        before = dict(vars(self))
        self.forms = replace(self.forms, radial=radial)
        with suppress(InputError):
            self._attach()
            self._assemble(self.forms.constraints())
            if all(lead.is_usable for lead in self.leads):
                return
        vars(self).update(before)

    def with_face_terms(self, matrices: Matrices) -> Matrices:
        """Freshly assembled matrices, with what the leads leave to them."""
        for lead in self.leads:
            for power, G in lead.face_terms.items():
                G = G.conj() if self.forms.conjugate else G
                matrices = matrices.plus(power, lead.dofs, G)
        return matrices

    def _attach(self) -> None:
        self.lead_assemblers, self.faces = lead_assemblers(self.forms, self._given)
        self.assembler = DeviceAssembler(self.forms, self.faces)
        self._resolution = mesh_resolution(self.forms.space)
        self._x = self.forms.space.mesh.geometry.x.copy()

    def _forget(self) -> None:
        self._solved = self._factorised = None
        self._fields = {}


def as_function(space: fem.FunctionSpace, values: np.ndarray, name: str = "u") -> fem.Function:
    """A distributed vector as a function."""
    result = fem.Function(space, name=name, dtype=np.complex128)
    result.x.array[: len(values)] = values
    result.x.scatter_forward()
    return result
