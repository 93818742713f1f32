"""The sign of time. The core knows only exp(-iωt), so the doors conjugate what passes them."""

from dataclasses import dataclass
from numbers import Complex
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from fenics_agf.fem.integrals import integrals_of
from fenics_agf.results.convention import USUAL, is_conjugate


class UsualFunction(fem.Function):
    """A built-in coefficient. Its values are for exp(-iωt), whatever the user's sign of time."""


class UsualConstant(fem.Constant):
    """The same for a constant."""


@dataclass(frozen=True)
class TimeSign:
    """That of a user's forms and results.

    Attributes:
        name: "exp(-iwt)" or "exp(+iwt)".
    """

    name: str = USUAL

    def __post_init__(self) -> None:
        is_conjugate(self.name)

    @property
    def is_conjugate(self) -> bool:
        """Whether it is not the core's."""
        return is_conjugate(self.name)

    def turned(self, values: Any) -> Any:
        """A number or an array, on its way in or out. Anything else is left for its own check."""
        is_number = isinstance(values, Complex | np.ndarray)
        return values.conjugate() if self.is_conjugate and is_number else values

    def as_written(self, form: ufl.Form) -> ufl.Form:
        """A user's form, with its built-in values written for this sign like the rest of it."""
        values = (*form.coefficients(), *form.constants()) if self.is_conjugate else ()
        usual = [value for value in values if isinstance(value, UsualFunction | UsualConstant)]
        return ufl.replace(form, {value: ufl.conj(value) for value in usual}) if usual else form

    def for_core(self, form: ufl.Form) -> ufl.Form:
        """A user's form, as one for exp(-iωt)."""
        if not self.is_conjugate:
            return form
        swapped = {argument: ufl.conj(argument) for argument in form.arguments()}
        return ufl.Form(
            [
                integral.reconstruct(ufl.conj(ufl.replace(integral.integrand(), swapped)))
                for integral in integrals_of(self.as_written(form))
            ]
        )
