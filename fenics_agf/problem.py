"""One frequency and any form: DOLFINx's `LinearProblem` with open boundaries."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem, la

from fenics_agf.analyses.named_modes import check_modes, lead_modes
from fenics_agf.errors import InputError
from fenics_agf.leads.elements import cell_dofs, layout
from fenics_agf.leads.forms import Forms, check_frequency, space_of
from fenics_agf.leads.integrals import without_facets
from fenics_agf.leads.kernels import Compiler
from fenics_agf.leads.lead import Lead
from fenics_agf.modes.solver import LeadOptions, Method
from fenics_agf.results.channels import Address, find_channel, find_lead
from fenics_agf.results.modes import Modes
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.waves import Waves
from fenics_agf.solve.device import Device
from fenics_agf.solve.matrices import Matrices, assemble_rows
from fenics_agf.solve.pattern import Pattern, new_matrix
from fenics_agf.solve.solved_lead import SolvedLead, all_channels

CONVENTIONS = {"exp(-iwt)": False, "exp(+iwt)": True}
# The form holds the frequency already, so the core sees a single term, at any ω.
ANY_FREQUENCY = 1.0


class LinearProblem:
    """Solve a(u, v) = L(v) on a mesh that continues into semi-infinite leads.

    The keywords are those of `dolfinx.fem.petsc.LinearProblem`. The default solver is MUMPS, and a
    failed solve raises `SolverError`.

    Args:
        a: The bilinear form, with either overall sign.
        L: The sources. They stay within the mesh.
        leads: Where the mesh continues.
        omega: The angular frequency, as a number or a `Constant`. It only sets the unit of power:
            watts with it, and ω/2 without.
        time_convention: "exp(+iwt)" for forms written that way. Results then follow it too.
        lead_solver: "auto", "dense" or "sparse".
        max_attenuation: In a lossy lead, every mode that decays less, in Np/m, is a channel too.
    """

    def __init__(
        self,
        a: ufl.Form,
        L: ufl.Form,
        *,
        leads: Sequence[Lead],
        petsc_options_prefix: str = "agf_",
        bcs: Sequence[fem.DirichletBC] | None = None,
        u: fem.Function | None = None,
        P: ufl.Form | None = None,
        kind: str | None = None,
        petsc_options: dict[str, Any] | None = None,
        form_compiler_options: dict[str, Any] | None = None,
        jit_options: dict[str, Any] | None = None,
        entity_maps: Sequence[Any] | None = None,
        omega: float | fem.Constant | None = None,
        time_convention: str = "exp(-iwt)",
        lead_solver: Method = "auto",
        max_attenuation: float = 0.0,
    ) -> None:
        space = space_of({"a": a} if P is None else {"a": a, "P": P})
        if time_convention not in CONVENTIONS:
            raise InputError(f"time_convention must be one of {list(CONVENTIONS)}.")
        if kind not in (None, "mpi", "aij", "seqaij", "mpiaij"):
            raise InputError(
                f"Leads need a plain sparse matrix, not kind={kind!r}. Leave kind out."
            )
        options = LeadOptions.checked(lead_solver, max_attenuation)
        if options.method not in ("auto", "dense", "sparse"):
            raise InputError("Decimation damps ω, which a single form hides. Use agf.OpenSystem.")
        if u is not None and u.function_space != space:
            raise InputError("u must be a Function on the space of a's trial function.")
        if [v.ufl_function_space() for v in getattr(L, "arguments", list)()] not in ([], [space]):
            raise InputError("L must be a linear form in the test function of a.")
        self.bcs = list(bcs or [])
        self._bcs = list(self.bcs)
        self._omega = omega
        compiler = Compiler(form_compiler_options, jit_options, entity_maps)
        forms = Forms(
            space, {0: a}, {0: 1}, self._bcs, compiler, False, CONVENTIONS[time_convention]
        )
        self._device = device = Device(forms, leads, options, petsc_options_prefix, petsc_options)
        # UFL turns 0 * v * dx into a form with no test function.
        self._L = compiler.form(L) if L is not None and L != 0 and L.arguments() else None
        opened = None if P is None else without_facets(P, space.mesh, device.faces)
        self._P = None if opened is None else compiler.form(opened)
        self._P_mat = None
        self._u = fem.Function(space, dtype=np.complex128) if u is None else u
        sizes = device.rows.count, device.rows.total
        self._b, self._x = (PETSc.Vec().createMPI(sizes, comm=device.comm) for _ in range(2))
        self._waves: Waves | None = None

    def solve(
        self, incoming: Address | Mapping[Address, complex] | None = None, *, sources: bool = True
    ) -> fem.Function:
        """Solve for the present constants and coefficients, and return `u`.

        Args:
            incoming: A channel to send in with unit power, as (lead, mode), or a dict from
                channels to amplitudes.
            sources: False leaves out `L` and non-zero Dirichlet data.
        """
        device = self._device
        self._waves = None
        leads = self._solved_leads()
        names = tuple(lead.name for lead in leads)
        channels = all_channels(leads)
        scale = device.forms.unit_power(self._frequency())
        amplitudes = np.zeros(len(channels), complex)
        if not isinstance(incoming, Mapping):
            incoming = (
                {} if incoming is None else {channels[find_channel(names, channels, incoming)]: 1}
            )
        for channel, amplitude in incoming.items():
            amplitudes[find_channel(names, channels, channel)] += scale * amplitude
        rhs = device.loads(leads) @ amplitudes + (self._sources() if sources else 0)
        if not np.isfinite(device.rows.max(rhs)):
            raise InputError(
                "The sources are not finite. Check L, the Dirichlet data and amplitudes."
            )

        self._factorise()
        field = device.solver.solve(rhs[:, None])[:, 0]
        device.require_determined(ANY_FREQUENCY, field)
        self._b.array[:], self._x.array[:] = rhs, field
        self._u.x.array[: len(field)] = field
        self._u.x.scatter_forward()
        outgoing = device.outgoing(leads, field[:, None], amplitudes[:, None])[:, 0]
        self._waves = Waves(
            names, channels, outgoing / scale, self._absorbed(leads, field) / scale**2
        )
        return self._u

    def outgoing(self) -> Waves:
        """The amplitude and power in each channel, and the power absorbed, in the last solution."""
        if self._waves is None:
            self.solve()
        assert self._waves is not None
        return self._waves

    def smatrix(self) -> SMatrix:
        """The S-matrix for the present constants and coefficients. Sources play no part in it."""
        if any(lead.channels for lead in self._solved_leads()):
            self._factorise()
        return self._device.smatrix(ANY_FREQUENCY, self._frequency())

    def modes(self, lead: str | int) -> Modes:
        """A lead's outgoing channels."""
        self._update()
        device, omega = self._device, self._frequency()
        assembled = device.leads[find_lead([each.name for each in device.leads], lead)]
        modes = lead_modes(device.comm, assembled, ANY_FREQUENCY, device.forms.unit_power(omega))
        modes = replace(modes, omega=omega)
        check_modes(assembled, assembled.solver_of_modes(ANY_FREQUENCY), modes, ANY_FREQUENCY)
        if device.forms.conjugate:
            return replace(modes, wavenumber=modes.wavenumber.conj(), shapes=modes.shapes.conj())
        return modes

    @property
    def a(self) -> fem.Form:
        """The compiled bilinear form."""
        return self._device.assembler.compiled[0]

    @property
    def L(self) -> fem.Form | None:
        """The compiled linear form."""
        return self._L

    @property
    def preconditioner(self) -> fem.Form | None:
        """The compiled form `P`."""
        return self._P

    @property
    def A(self) -> PETSc.Mat:
        """The matrix of the last solve, with the leads' blocks."""
        return self._device.solver.matrix

    @property
    def P_mat(self) -> PETSc.Mat | None:
        """The preconditioner's matrix in the last solve, with the leads' blocks."""
        return self._P_mat

    @property
    def b(self) -> PETSc.Vec:
        """The right-hand side of the last solve."""
        return self._b

    @property
    def x(self) -> PETSc.Vec:
        """The solution vector. It shares no memory with `u`."""
        return self._x

    @property
    def solver(self) -> PETSc.KSP:
        """The PETSc solver."""
        return self._device.solver.ksp

    @property
    def u(self) -> fem.Function:
        """The solution."""
        return self._u

    def _frequency(self) -> float | None:
        omega = getattr(self._omega, "value", self._omega)
        return None if omega is None else check_frequency(omega)

    def _solved_leads(self) -> list[SolvedLead]:
        self._update()
        self._device.check_mesh(ANY_FREQUENCY, self._frequency())
        return self._device.leads_at(ANY_FREQUENCY)

    def _update(self) -> None:
        self._bcs[:] = self.bcs
        self._device.update()

    def _factorise(self) -> None:
        device = self._device
        if self._P is not None:
            terms = {0: assemble_rows(self._P, self._bcs, 1)}
            leads = device.leads_at(ANY_FREQUENCY)
            pattern = Pattern(device.rows, terms, [lead.dofs for lead in leads])
            if self._P_mat is None:
                self._P_mat = new_matrix(device.rows)
                pattern.allocate(self._P_mat)
            pattern.fill(self._P_mat, terms, {0: 1}, [lead.block for lead in leads])
            device.pattern()
            device.solver.precondition_with(self._P_mat)
        device.factorise(ANY_FREQUENCY)

    def _sources(self) -> np.ndarray:
        is_empty = self._L is None
        vector = (
            fem.Function(self._device.forms.space).x if is_empty else fem.assemble_vector(self._L)
        )
        fem.apply_lifting(vector.array, [self.a], [self._bcs])
        vector.scatter_reverse(la.InsertMode.add)
        for bc in self._bcs:
            bc.set(vector.array)
        return vector.array[: self._device.rows.count]

    def _absorbed(self, leads: Sequence[SolvedLead], field: np.ndarray) -> float:
        """-Im a(u, u), with each equation signed as the leads found it."""
        device = self._device
        matrices = device.matrices
        if device.rows.max(field[matrices.fixed]) > 0:  # The matrix lacks the held columns.
            matrices = Matrices(
                device.rows, {0: assemble_rows(self.a, [], 0)}, {0: 1}, matrices.fixed
            )
        force = matrices.times(0, field)
        factors = np.ones(len(self._u.x.array), dtype=complex)
        if leads:
            dofs = layout(self._device.forms.space.ufl_element(), 0)
            cells = np.arange(len(self._device.forms.space.dofmap.list))
            factors[cell_dofs(self._device.forms.space, cells)] = leads[0].self_energy.balance[
                dofs.fields[dofs.component]
            ]
        work = field.conj() * force
        work = work.conj() if device.forms.conjugate else work
        return -float(device.comm.allreduce((factors[: len(field)] @ work).imag))
