"""One frequency and any form: DOLFINx's `LinearProblem` with open boundaries."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem, la

from fenics_agf.analyses.named_modes import check_modes, lead_modes
from fenics_agf.equation.equation import Equation, check_frequency, space_of
from fenics_agf.equation.stiffness import Wall, factors_in
from fenics_agf.errors import InputError, warn
from fenics_agf.exterior.surroundings import with_open_walls
from fenics_agf.fem.compiler import Compiler
from fenics_agf.fem.ends import Exterior, Lead
from fenics_agf.linalg.matrices import Matrices, assemble_rows
from fenics_agf.linalg.pattern import Pattern, new_matrix, new_vector
from fenics_agf.modes.bloch.solver import LeadOptions, Method
from fenics_agf.modes.terms import Key, check_range
from fenics_agf.periodic.lattice import Periodic
from fenics_agf.results.channels import Address, find_lead
from fenics_agf.results.convention import is_conjugate
from fenics_agf.results.far_field import FarField, PlaneWave
from fenics_agf.results.modes import Modes
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.waves import Waves
from fenics_agf.solve.device import Device, largest_error, set_values
from fenics_agf.solve.power import check_powers
from fenics_agf.solve.scattering import Arrival, far_field
from fenics_agf.solve.solved_lead import SolvedLead, all_channels, boundary_error
from fenics_agf.solve.waves import measured_waves

# The form holds the frequency already, so the core sees a single term, at any ω.
ANY_FREQUENCY = 1.0
# No solid is softer than this, in Pa. A scalar form with less has 1/density there, or nothing.
MIN_MODULUS = 1e3

type Sent = Address | PlaneWave


class LinearProblem:
    """Solve a(u, v) = L(v) on a mesh that continues into leads or open space.

    It takes the keywords of `dolfinx.fem.petsc.LinearProblem`, and has its attributes. Unlike
    there, the default solver is MUMPS, and a failed solve raises `SolverError`.

    After a solve, `A` and `P_mat` hold the leads' blocks too. With an exterior, they and the
    vectors `b` and `x` have further rows for it, which follow each rank's own rows.

    Args:
        a: The bilinear form, times any number.
        L: The sources, or None. They stay within the mesh.
        leads: Where the mesh continues: `Lead` and `Exterior` objects.
        periodic: A `Periodic` for each pair of periodic walls.
        omega: The angular frequency, as a number or a `Constant`. With it, powers are in watts, and
            without it in units of ω/2. Materials, walls and wavevectors that depend on frequency
            need it.
        time_convention: "exp(+iwt)" for forms written that way. Results then follow it too.
        energy_factor: The number by which `a` must be multiplied to have the signs and units of K -
            ω²M. It is needed only where the form cannot show them.
        lead_solver: "auto", "dense" or "sparse", as for `OpenSystem`. Decimation is refused.
        max_attenuation: In a lossy lead, every mode that decays less, in Np/m, is a channel too.
    """

    def __init__(
        self,
        a: ufl.Form,
        L: ufl.Form,
        *,
        leads: Sequence[Lead | Exterior],
        petsc_options_prefix: str = "agf_",
        bcs: Sequence[fem.DirichletBC] | None = None,
        u: fem.Function | None = None,
        P: ufl.Form | None = None,
        kind: str | None = None,
        petsc_options: dict[str, Any] | None = None,
        form_compiler_options: dict[str, Any] | None = None,
        jit_options: dict[str, Any] | None = None,
        entity_maps: Sequence[Any] | None = None,
        periodic: Sequence[Periodic] = (),
        omega: float | fem.Constant | None = None,
        time_convention: str = "exp(-iwt)",
        energy_factor: complex | None = None,
        lead_solver: Method = "auto",
        max_attenuation: float = 0.0,
    ) -> None:
        space = space_of({"a": a} if P is None else {"a": a, "P": P})
        conjugate = is_conjugate(time_convention)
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
        leads, self.bcs = with_open_walls(leads, bcs)
        self._bcs = list(self.bcs)
        self._omega = omega
        self._factors = [f for form in (a, P) if form is not None for f in factors_in(form)]
        self._is_conjugate = conjugate
        self._set_factors()
        compiler = Compiler(form_compiler_options, jit_options, entity_maps)
        equation = Equation(
            space, {0: a}, {0: 1}, self._bcs, compiler, False, conjugate, energy_factor
        )
        self._device = device = Device(
            equation,
            leads,
            options,
            petsc_options_prefix,
            petsc_options,
            periodic,
            partial(_frequency, omega),
        )
        # UFL turns 0 * v * dx into a form with no test function.
        self._written = (L if isinstance(L, ufl.Form) and L.arguments() else None), P
        self._compile()
        self._u = fem.Function(space, dtype=np.complex128) if u is None else u
        self._prefix = petsc_options_prefix
        self._allocate()
        self._waves: Waves | None = None
        self._leaving, self._solved_on = np.zeros(0), device.outside

    def solve(
        self, incoming: Sent | Mapping[Sent, complex] | None = None, *, sources: bool = True
    ) -> fem.Function:
        """Solve for the present constants and coefficients, and return `u`.

        Args:
            incoming: A channel to send in with unit power, as (lead, mode), a `PlaneWave`, or a
                dict from those to amplitudes.
            sources: False leaves out `L` and non-zero Dirichlet data.
        """
        device = self._device
        self._waves = None
        self._solved_leads()
        scale = device.unit_power(self._frequency())
        each = incoming.items() if isinstance(incoming, Mapping) else [(incoming, 1)]
        sent = [] if incoming is None else list(each)
        load = self._sources() if sources else np.zeros(device.inner.rows.count)
        while True:
            leads = device.leads_at(ANY_FREQUENCY)
            amplitudes, rhs, trace, work = self._excitation(sent, scale)
            field = self._solved(rhs + device.rows.padded(load))
            outgoing = device.outgoing(leads, field[:, None], amplitudes[:, None])[:, 0]
            work += np.sum(np.abs(amplitudes) ** 2 + np.abs(outgoing) ** 2)
            errors = device.outside_errors(ANY_FREQUENCY, field - trace, work)
            if not device.improve(errors):
                break
        set_values(self._u, device.unfolded(field, ANY_FREQUENCY))
        self._leaving, self._solved_on = field - trace, device.outside
        error = max(boundary_error(leads), largest_error(errors))
        waves, column = (amplitudes[:, None], outgoing[:, None]), field[:, None]
        self._waves = measured_waves(
            device, ANY_FREQUENCY, column, waves, self._sinks(column), error, scale
        )
        self._check_watts()
        return self._u

    def far_field(self, exterior: str | None = None) -> FarField:
        """The `FarField` that the last solution sends into an exterior of uniform fluid.

        Args:
            exterior: The exterior's name, which is needed if there are several.
        """
        error = self.outgoing().boundary_error
        if self._solved_on is not self._device.outside:
            raise InputError("The problem has changed since it was solved. Call solve() again.")
        return far_field(
            self._device, exterior, ANY_FREQUENCY, self._frequency(), self._leaving, error
        )

    def outgoing(self) -> Waves:
        """The `Waves` that leave in the last solution, with the power that is absorbed."""
        if self._waves is None:
            self.solve()
        assert self._waves is not None
        return self._waves

    def smatrix(self) -> SMatrix:
        """The `SMatrix` for the present constants and coefficients. Sources play no part in it."""
        device, errors = self._device, []
        while any(lead.channels for lead in self._solved_leads()):
            self._factorise()
            fields = device.scattering_fields(ANY_FREQUENCY)
            if not device.improve(errors := device.outside_errors(ANY_FREQUENCY, fields, 1.0)):
                break
        S = device.smatrix(ANY_FREQUENCY, self._frequency()).with_error(largest_error(errors))
        check_powers([S], [0.0])
        return S

    def modes(self, lead: str | int) -> Modes:
        """A lead's outgoing channels, as `Modes` with no group or energy velocities."""
        self._update()
        device, omega = self._device, self._frequency()
        assembled = device.leads[find_lead([each.name for each in device.leads], lead)]
        modes = lead_modes(device.comm, assembled, ANY_FREQUENCY, device.unit_power(omega))
        modes = replace(modes, omega=omega)
        check_modes(assembled, assembled.solver_of_modes(ANY_FREQUENCY), modes, ANY_FREQUENCY)
        return modes.conjugate() if device.equation.conjugate else modes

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
        return _frequency(self._omega)

    def _solved_leads(self) -> list[SolvedLead]:
        self._update()
        self._device.check_mesh(ANY_FREQUENCY, self._frequency())
        return self._device.leads_at(ANY_FREQUENCY)

    def _update(self) -> None:
        self._bcs[:] = self.bcs or []
        self._set_factors()
        before = self._device.equation
        self._device.update()
        if self._device.equation is not before:
            self._compile()
        self._device.cover([ANY_FREQUENCY])

    def _set_factors(self) -> None:
        """Give the laws of materials and walls their values at the present frequency."""
        for wall in (bc for bc in self._bcs if isinstance(bc, Wall)):
            raise InputError(
                f"Wall {wall.name!r} is a term of the form, and no Dirichlet condition. Take it "
                "out of bcs and add its .form to k, or use agf.OpenSystem."
            )
        if not self._factors:
            return
        if (omega := self._frequency()) is None:
            raise InputError("A material or a wall depends on frequency. Pass omega as well.")
        check_range([factor.agf_law for factor in self._factors], omega)
        for factor in self._factors:
            value = factor.agf_law(omega)
            factor.value = np.conj(value) if self._is_conjugate else value

    def _compile(self) -> None:
        self._L, self._P = (None if f is None else self._device.compiled(f) for f in self._written)

    def _allocate(self) -> None:
        """The vectors and the preconditioner's matrix, for the device's present rows."""
        device = self._device
        self._allocated = device.solver.matrix
        self._b, self._x = new_vector(device.rows), new_vector(device.rows)
        self._P_mat = None if self._P is None else new_matrix(device.rows)
        self._P_pattern: Pattern | None = None
        for name, owned in (("b", self._b), ("x", self._x), ("P_mat", self._P_mat)):
            if owned is not None:
                owned.setOptionsPrefix(f"{self._prefix}{name}_")
        if self._P_mat is not None:
            device.solver.precondition_with(self._P_mat)

    def _excitation(
        self, incoming: Sequence[tuple[Any, complex]], scale: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The channels' amplitudes, the load of all that comes in, and the rest of `Arrival`."""
        device = self._device
        leads = device.leads_at(ANY_FREQUENCY)
        amplitudes = np.zeros(len(all_channels(leads)), complex)
        load, trace = np.zeros((2, device.rows.count), complex)
        work = 0.0
        for sent, amplitude in incoming:
            if isinstance(sent, PlaneWave):
                arrival = Arrival(device, sent, ANY_FREQUENCY)
                load, trace = load + amplitude * arrival.load(), trace + amplitude * arrival.trace
                work += abs(amplitude) ** 2 * arrival.work
            else:
                amplitudes[device.channel(ANY_FREQUENCY, sent)] += scale * amplitude
        return amplitudes, load + device.loads(leads) @ amplitudes, trace, work

    def _solved(self, rhs: np.ndarray) -> np.ndarray:
        device = self._device
        if not np.isfinite(device.rows.max(rhs)):
            raise InputError(
                "The sources are not finite. Check L, the Dirichlet data and amplitudes."
            )
        self._factorise()
        self._b.array[:] = rhs
        device.solver.solve_into(self._b, self._x)
        self._x.ghostUpdate()
        field = self._x.array_r.copy()
        device.require_determined(ANY_FREQUENCY, field)
        return field

    def _factorise(self) -> None:
        device = self._device
        if self._allocated is not device.solver.matrix:
            self._allocate()
        if self._P is not None and self._P_mat is not None:
            own = assemble_rows(self._P, device.equation.conditions, 1)
            if device.folding is not None:
                given = Matrices(device.rows, {0: own}, {0: 1}, device.inner.fixed)
                own = device.folding.matrices(given).terms[0]
            if device.outside is not None:  # There Z preconditions itself.
                own = device.matrices.terms[0] + device.outside.placed(own - device.inner.terms[0])
                self._P_pattern = None
            terms: dict[Key, Any] = {0: own}
            leads = device.leads_at(ANY_FREQUENCY)
            faces = [lead.dofs for lead in leads]
            if self._P_pattern is None or not self._P_pattern.has_faces(faces):
                self._P_pattern = Pattern(device.rows, terms, faces)
                self._P_pattern.allocate(self._P_mat)
            self._P_pattern.fill(self._P_mat, terms, {0: 1}, [lead.block for lead in leads])
        device.factorise(ANY_FREQUENCY)

    def _sources(self) -> np.ndarray:
        """The load of `L` and of the Dirichlet data, on the mesh's owned rows."""
        device = self._device
        vector, conditions = fem.Function(device.equation.space).x, device.equation.conditions
        fem.apply_lifting(vector.array, [self.a], [conditions])
        vector.scatter_reverse(la.InsertMode.add)
        for bc in conditions:
            bc.set(vector.array)
        lifted = device.folded(vector.array[: device.inner.rows.count])
        return lifted if self._L is None else lifted + device.source(self._L)

    def _sinks(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is lost in the mesh, and what goes through each exterior's boundary."""
        device = self._device
        matrices, rows = device.inner, device.inner.rows
        on_mesh = field[: rows.count]
        if rows.max(on_mesh[matrices.fixed]) > 0:  # The matrix lacks the held columns.
            whole = Matrices(rows, {0: assemble_rows(self.a, [], 0)}, {0: 1}, matrices.fixed)
            folding = device.folding
            matrices = device.with_face_terms(folding.matrices(whole) if folding else whole)
        meter = device.meter(ANY_FREQUENCY, matrices)
        lost = meter.absorbed(field, device.moved(ANY_FREQUENCY, field))
        if device.outside is None:
            return lost, np.zeros((0, 1))
        return lost, meter.radiated(device.outside, self._leaving[:, None])

    def _check_watts(self) -> None:
        """Warn if watts are asked of a scalar form whose stiffness cannot be what they assume."""
        equation, leads = self._device.equation, self._device.leads
        is_scalar = equation.space.value_size == 1
        if self._omega is None or equation.energy_factor is not None or not (is_scalar and leads):
            return
        stiffness = max(np.abs(lead.moduli.stiffness).max() for lead in leads)
        is_bare = abs(stiffness - 1) < 1e-6
        if is_bare or (equation.unknown == "displacement" and stiffness < MIN_MODULUS):
            warn(
                f"The form's gradient term has the factor {stiffness:.3g}, so powers may not be "
                'watts. For a pressure, integrate with dx(metadata={"unknown": "pressure"}) and '
                "pass the energy_factor that makes that factor 1/density. For a displacement, "
                "pass the one that makes it the modulus. energy_factor=1 keeps it as it is."
            )


def _frequency(given: float | fem.Constant | None) -> float | None:
    omega = getattr(given, "value", given)
    return None if omega is None else check_frequency(omega)
