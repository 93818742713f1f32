"""The device with its leads: the core behind `LinearProblem` and `OpenSystem`."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

from fenics_agf.errors import SolverError
from fenics_agf.leads.attachment import Attachments
from fenics_agf.leads.forms import Forms
from fenics_agf.leads.lead import Lead
from fenics_agf.leads.port import Port
from fenics_agf.modes.guide import LeadSolver
from fenics_agf.parallel import shared_out
from fenics_agf.results.channels import Address, find_channel
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.solve.ends import End, all_channels, as_smatrix, channel_slices, solve_ends
from fenics_agf.solve.linear import SINGULAR, LinearSolver
from fenics_agf.solve.matrices import Assembler, Matrices
from fenics_agf.solve.pattern import Pattern

EPSILON = float(np.finfo(float).eps)
# A field that rounding alone could change by this share is not reported.
MAX_UNCERTAINTY = 1e-2


class Device:
    """Keeps matrices and leads up to date with the coefficients, and solves at one frequency.

    The last factorisation and its scattering fields are kept, so that an S-matrix, its fields and
    its gradients cost one solve between them.
    """

    def __init__(
        self,
        forms: Forms,
        leads: Sequence[Lead],
        lead_solver: LeadSolver,
        prefix: str,
        options: dict[str, Any] | None,
    ) -> None:
        self.forms, self._leads, self._lead_solver = forms, leads, lead_solver
        self.comm = forms.space.mesh.comm
        self._attach()
        self.rows = self.assembler.rows
        self.solver = LinearSolver(self.rows, prefix, options)
        self.ports: list[Port] = []
        self.matrices: Matrices
        self._pattern: Pattern | None = None
        self._inputs: list[np.ndarray] = []
        self._ends: tuple[complex, list[End]] | None = None
        self._factorised: complex | None = None
        self._fields: np.ndarray | None = None

    def update(self) -> None:
        """Assemble again if a coefficient, a constant, a condition or the mesh has changed."""
        forms, x = self.forms, self.forms.space.mesh.geometry.x
        if self.comm.allreduce(not np.array_equal(x, self._x)):
            self._attach()
            self._inputs = []
        fixed, data = forms.constraints()
        inputs = [fixed, data]
        for form in forms.forms.values():
            inputs += [f.x.array for f in form.coefficients()] + [c.value for c in form.constants()]
        is_same = bool(self._inputs) and all(map(np.array_equal, inputs, self._inputs))
        if self.comm.allreduce(not is_same):
            self._inputs = []
            self._forget()
            self.ports, self.matrices = self.attachments.ports(), self.assembler.assemble()
            self._inputs = [np.array(values) for values in inputs]

    def snapshot(self) -> Device:
        """The device as it is now, with a solver of its own. Do not update it."""
        frozen = copy.copy(self)
        frozen.solver, frozen._pattern = self.solver.another(), None
        frozen._forget()
        return frozen

    def ends(self, omega: complex) -> list[End]:
        """The leads at a frequency."""
        if self._ends is None or self._ends[0] != omega:
            self._ends = omega, solve_ends(self.comm, self.ports, omega, self.forms.conjugate)
        return self._ends[1]

    def channel(self, omega: complex, address: Address) -> int:
        """The position of a channel among all."""
        channels = all_channels(self.ends(omega))
        return find_channel([port.name for port in self.ports], channels, address)

    def factorise(self, omega: complex) -> list[End]:
        """Make `solver` solve the open system at a frequency. Returns the leads there."""
        ends = self.ends(omega)
        if self._factorised != omega:
            is_reciprocal = all(end.boundary.reciprocal for end in ends)
            self.factorise_with(omega, [end.stiffness for end in ends], is_reciprocal)
            self._factorised = omega
        return ends

    def factorise_with(self, omega: complex, blocks: list[np.ndarray], is_reciprocal: bool) -> None:
        """Factorise with given stiffnesses of the leads."""
        self._factorised, self._fields, matrices = None, None, self.matrices
        self.pattern().fill(self.solver.matrix, matrices.terms, matrices.weights(omega), blocks)
        size = matrices.row_size(omega)
        for port, block in zip(self.ports, blocks, strict=True):
            self.rows.add(port.dofs, np.abs(block).sum(axis=1), size)
        self.solver.factorise(is_reciprocal and matrices.is_symmetric, size)

    def pattern(self) -> Pattern:
        """The pattern of the solver's matrix."""
        faces = [port.dofs for port in self.ports]
        if self._pattern is None or not all(map(np.array_equal, faces, self._pattern.faces)):
            if self._pattern is not None:
                self.solver.renew()
            self._pattern = Pattern(self.rows, self.matrices.terms, faces)
            self._pattern.allocate(self.solver.matrix)
        return self._pattern

    def loads(self, ends: Sequence[End], adjoint: bool = False) -> np.ndarray:
        """The right-hand side for each incoming channel, or the adjoint one for each outgoing."""
        slices = channel_slices(ends)
        rhs = np.zeros((self.rows.count, slices[-1].stop if ends else 0), complex, order="F")
        for end, own in zip(ends, slices, strict=True):
            self.rows.add(end.port.dofs, end.reader.T if adjoint else end.load, rhs[:, own])
        return rhs

    def outgoing(self, ends: Sequence[End], fields: np.ndarray, incoming: np.ndarray) -> np.ndarray:
        """The outgoing amplitudes in fields that have the given incoming ones, as columns."""
        parts = [
            end.reader @ self.rows.gather(end.port.dofs, fields) - end.echo @ incoming[own]
            for end, own in zip(ends, channel_slices(ends), strict=True)
        ]
        return np.concatenate([np.zeros((0, fields.shape[1]), complex), *parts])

    def scattering_fields(self, omega: complex) -> np.ndarray:
        """The field for each incoming channel of flux 1, as columns."""
        ends = self.factorise(omega)
        if self._fields is None:
            self._fields = self.solver.solve(self.loads(ends))
        return self._fields

    def smatrix(self, omega: complex, shown: float | None) -> SMatrix:
        """The S-matrix, labelled with the frequency `shown`."""
        ends = self.ends(omega)
        if not any(end.channels for end in ends):
            return as_smatrix(shown, np.zeros((0, 0), dtype=complex), ends)
        fields = self.scattering_fields(omega)
        S = as_smatrix(shown, self.outgoing(ends, fields, np.eye(fields.shape[1])), ends)
        if S.energy_error > 1e-4 and self.is_lossless(ends):
            raise SolverError(f"Rounding has spoilt the energy balance. {SINGULAR}")
        return S

    def is_lossless(self, ends: Sequence[End]) -> bool:
        """Whether nothing absorbs, and so S is unitary."""
        exact = self.solver.ksp.getType() == "preonly"
        return exact and all(end.boundary.lossless for end in ends) and self.matrices.is_lossless

    def require_determined(self, omega: complex, field: np.ndarray) -> None:
        """Raise unless a field of the last factorisation is safe from rounding errors."""
        change = EPSILON * self.matrices.row_size(omega) * field * ~self.matrices.fixed
        fragile = [end for end in self.ends(omega) if end.boundary.gap < 1e-5]
        jobs = [partial(end.port.guide.boundary, omega, 2 * EPSILON) for end in fragile]
        for end, nudged in zip(fragile, shared_out(self.comm, jobs), strict=True):
            trace = self.rows.gather(end.port.dofs, field)
            self.rows.add(
                end.port.dofs, (end.on_mesh(nudged.stiffness) - end.stiffness) @ trace, change
            )
        response = self.solver.solve_unchecked(change[:, None])
        if self.rows.max(response) > MAX_UNCERTAINTY * self.rows.max(field):
            raise SolverError(SINGULAR)

    def _attach(self) -> None:
        self.attachments = Attachments(self.forms, self._leads, self._lead_solver)
        self.assembler = Assembler(self.forms, self.attachments.faces)
        self._x = self.forms.space.mesh.geometry.x.copy()

    def _forget(self) -> None:
        self._ends = self._factorised = self._fields = None


def as_function(space: fem.FunctionSpace, values: np.ndarray, name: str = "u") -> fem.Function:
    """A distributed vector as a function."""
    result = fem.Function(space, name=name, dtype=np.complex128)
    result.x.array[: len(values)] = values
    result.x.scatter_forward()
    return result
