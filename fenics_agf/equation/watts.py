"""What turns the flux of a form into watts.

Maxwell's equations are mostly written with relative ε and μ, which leaves a factor of the vacuum
out of the form. The speed of its waves shows whether its units are SI at all, and then the size of
its curl term shows whether that factor is in it.
"""

from typing import NamedTuple

import numpy as np
from scipy.constants import c, epsilon_0, mu_0

from fenics_agf.equation.equation import Equation
from fenics_agf.errors import warn

# Light is slower than the first only without units, and faster than the second only in a mesh that
# is not in metres.
SLOWEST, FASTEST = 1e3, 30 * c


class OpenMedium(NamedTuple):
    """That of a lead or an exterior.

    Attributes:
        stiffness: The factor of its curl term.
        slowness: k/ω of its slowest wave, or k if the form hides ω.
        is_weighted: Whether the form may hold a radius, as one about an axis does.
    """

    stiffness: float
    slowness: float
    is_weighted: bool


def unit_power(equation: Equation, medium: OpenMedium | None, omega: float | None) -> float:
    """What a field of flux 1 is multiplied by to carry 1 W, if the frequency is known."""
    scale = equation.unit_power(omega)
    is_light = equation.unknown in ("electric", "magnetic") and equation.energy_factor is None
    if not (is_light and omega and medium and medium.slowness):
        return scale
    speed = (1 if 2 in equation.factors else omega) / medium.slowness
    vacuum = mu_0 if equation.unknown == "electric" else epsilon_0
    is_relative = medium.stiffness < vacuum**-0.5
    if speed > FASTEST or (speed > SLOWEST and is_relative and medium.is_weighted):
        warn(
            "The form does not show its units, so powers may not be watts. Pass the energy_factor "
            "that makes the factor of its curl term 1/μ for E, or 1/ε for H, in the mesh's unit of "
            "length. energy_factor=1 keeps it as it is."
        )
        return scale
    return float(scale * np.sqrt(vacuum)) if speed > SLOWEST and is_relative else scale
