"""The user's forms and conditions, as the leads and the device both read them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Complex

import numpy as np
import ufl
from dolfinx import fem

from fenics_agf.branches.units import Units
from fenics_agf.equation.facts import Facts, facts_of
from fenics_agf.errors import InputError
from fenics_agf.fem.compiler import Compiler
from fenics_agf.fem.elements import layout, row_components
from fenics_agf.fem.quadrature import with_fixed_rules
from fenics_agf.modes.terms import Key


@dataclass(frozen=True, eq=False)
class Equation:
    """Z = Σ `factors[key]` `weight(key, ω)` `terms[key]`, on a space with Dirichlet conditions.

    Attributes:
        written: The forms as the user wrote them, or their conjugates for exp(-iωt).
        lumped: Whether the term in ω² is lumped.
        energy_factor: If the user has stated it, what makes the forms measure energy.
        radial: The coordinate by which the test function is weighted, in an axisymmetric form that
            was written without that weight.
        units: From the forms' unknowns to the field.
    """

    space: fem.FunctionSpace
    written: dict[Key, ufl.Form]
    factors: dict[Key, complex]
    bcs: Sequence[fem.DirichletBC]
    compiler: Compiler
    lumped: bool = False
    energy_factor: complex | None = None
    radial: int | None = None
    units: Units = Units()  # noqa: RUF009

    def __post_init__(self) -> None:
        factor = self.energy_factor
        if factor is not None and not (isinstance(factor, Complex) and 0 < abs(factor) < np.inf):
            raise InputError(f"energy_factor must be a finite number, not zero, and is {factor!r}.")

    @cached_property
    def terms(self) -> dict[Key, ufl.Form]:
        """The forms as they are integrated, in the device and in the leads."""
        return {power: self.prepared(form) for power, form in self.written.items()}

    def prepared(self, form: ufl.Form) -> ufl.Form:
        """A linear or bilinear form of the user's, checked, weighted and with its rules fixed."""
        for term in (*form.coefficients(), *form.constants()):
            if np.dtype(term.dtype) != np.complex128:
                kind = type(term).__name__
                cure = "of a complex value, as in 4.0 + 0j" if kind == "Constant" else "complex128"
                raise InputError(
                    f"The form has a {kind} of type {np.dtype(term.dtype)}, and outgoing waves "
                    f"need complex numbers throughout. Make each {kind} {cure}."
                )
        if self.radial is not None:
            test, radius = form.arguments()[0], ufl.SpatialCoordinate(self.space.mesh)[self.radial]
            form = ufl.replace(form, {test: radius * test})
        return with_fixed_rules(form)

    @property
    def stated_sign(self) -> complex | None:
        """The phase of `energy_factor`."""
        if self.energy_factor is None:
            return None
        sign = complex(self.energy_factor) / abs(self.energy_factor)
        return sign if sign.imag else sign.real

    @property
    def unknown(self) -> str:
        """What the unknown is, by a measure's metadata or else by its element."""
        hints = (integral.metadata().get("unknown") for integral in self.terms[0].integrals())
        is_electric = layout(self.space.ufl_element(), 0).is_tangential.any()
        return next(filter(None, hints), "electric" if is_electric else "displacement")

    @property
    def facts(self) -> Facts:
        """Those of the space."""
        return facts_of(self.space)

    @property
    def conditions(self) -> list[fem.DirichletBC]:
        """The user's Dirichlet conditions, and those that always apply."""
        return [*self.bcs, *self.facts.held]

    def in_units(self, values: np.ndarray, omega: complex) -> np.ndarray:
        """The field, from the owned rows of a solution."""
        if not self.units.scales:
            return values
        components = row_components(self.space)
        return self.units.of_field(omega)[components] * values[: len(components)]

    def constraints(self) -> tuple[np.ndarray, np.ndarray]:
        """For each local degree of freedom, whether it is held, and at what value."""
        index_map = self.space.dofmap.index_map
        size = (index_map.size_local + index_map.num_ghosts) * self.space.dofmap.index_map_bs
        fixed, values = np.zeros(size, dtype=bool), np.zeros(size, dtype=complex)
        for bc in self.conditions:
            if bc.function_space.dofmap.index_map is not index_map:
                raise InputError(
                    "A Dirichlet condition belongs to another function space, and would have no "
                    "effect. Make it on the space of the forms, or on one of its subspaces."
                )
            fixed[bc.dof_indices()[0]] = True
            bc.set(values)
        return fixed, values

    def unit_power(self, omega: float | None) -> float:
        """What a field of flux 1 is multiplied by to carry 1 W, if the frequency is known."""
        is_pressure = self.unknown in ("pressure", "electric", "magnetic")
        scale = 1.0 if omega is None else unit_power(omega, is_pressure)
        return scale / abs(self.energy_factor or 1) ** 0.5


def unit_power(omega: float, is_pressure: bool) -> float:
    """What a displacement or a pressure of flux 1 is multiplied by to carry 1 W.

    An electric or a magnetic field counts as a pressure.
    """
    return float(np.sqrt(2 * omega if is_pressure else 2 / omega))


def space_of(forms: dict[str, object]) -> fem.FunctionSpace:
    """The one space on which some named bilinear forms are all defined."""
    spaces = []
    for name, form in forms.items():
        if isinstance(form, Sequence):
            raise InputError(
                f"{name} is a block of forms, which leads cannot continue. "
                "Write it as one form on a mixed element (basix.ufl.mixed_element)."
            )
        if not isinstance(form, ufl.Form) or [a.number() for a in form.arguments()] != [0, 1]:
            raise InputError(
                f"{name} must be a UFL form, not yet compiled, in one trial and one test function."
            )
        spaces += [argument.ufl_function_space() for argument in form.arguments()]
    if any(space != spaces[0] for space in spaces):
        raise InputError(f"All trial and test functions in {', '.join(forms)} need the same space.")
    return spaces[0]


def check_frequency(omega: object) -> float:
    """An angular frequency as a positive, finite float."""
    value = np.asarray(omega)
    is_number = value.ndim == 0 and value.dtype.kind in "iufc" and value.imag == 0
    if not (is_number and 0 < value.real < np.inf):
        raise InputError(f"A frequency must be a real, positive and finite number, not {omega}.")
    return float(value.real)
