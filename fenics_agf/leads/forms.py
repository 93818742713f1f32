"""The user's forms and conditions, as the leads and the device both read them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from fenics_agf.errors import InputError
from fenics_agf.leads.kernels import Compiler


@dataclass(frozen=True, eq=False)
class Forms:
    """Z = Σ `factors[p]` ω^p `forms[p]`, on a space with Dirichlet conditions.

    Attributes:
        lumped: Whether the term in ω² is lumped.
        conjugate: Whether the forms are written for exp(+iωt).
    """

    space: fem.FunctionSpace
    forms: dict[int, ufl.Form]
    factors: dict[int, complex]
    bcs: Sequence[fem.DirichletBC]
    compiler: Compiler
    lumped: bool = False
    conjugate: bool = False

    @property
    def unknown(self) -> str:
        """What the unknown is, if a measure's metadata says so."""
        hints = (integral.metadata().get("unknown") for integral in self.forms[0].integrals())
        return next(filter(None, hints), "displacement")

    def constraints(self) -> tuple[np.ndarray, np.ndarray]:
        """For each local degree of freedom, whether it is held, and at what value."""
        index_map = self.space.dofmap.index_map
        size = (index_map.size_local + index_map.num_ghosts) * self.space.dofmap.index_map_bs
        fixed, values = np.zeros(size, dtype=bool), np.zeros(size, dtype=complex)
        for bc in self.bcs:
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
        return 1.0 if omega is None else unit_power(omega, self.unknown == "pressure")


def unit_power(omega: float, is_pressure: bool) -> float:
    """What a displacement or a pressure of flux 1 is multiplied by to carry 1 W."""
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
