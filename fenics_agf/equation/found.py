"""The facts that users are shown: those that they have stated, and all that was inferred."""

import numpy as np

from fenics_agf.equation.equation import Equation
from fenics_agf.equation.facts import Facts
from fenics_agf.equation.time import TimeSign
from fenics_agf.equation.watts import OpenMedium, energy_unit
from fenics_agf.fem.elements import layout


def found_facts(
    equation: Equation,
    signs: dict[int, complex],
    medium: OpenMedium | None,
    omega: float | None,
    time: TimeSign,
) -> Facts:
    """Those of an equation whose fields have some signs, if any serve every frequency.

    Stated in their turn, they leave all results as they are.
    """
    facts, space = equation.facts, equation.space
    factor, weights = facts.energy_factor, None
    if factor is None and omega is not None:
        factor = energy_unit(equation, medium, omega)
    if signs:
        values = np.array([signs[field] for field in layout(space.ufl_element(), 0).fields])
        values = values * (1 if equation.weights is None else np.ravel(equation.weights.value))
        values = time.turned(values / (equation.stated_sign or 1))
        weights = tuple(value if value.imag else value.real for value in values.tolist())
    return Facts(
        unknown=equation.unknown if space.value_size > 1 else facts.unknown,
        energy_factor=time.turned(factor),
        weights=weights,
        radial=facts.radial,
    )
