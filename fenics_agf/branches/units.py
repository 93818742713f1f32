"""From the unknowns that are solved for to the fields that users see."""

from typing import NamedTuple

import numpy as np


class Units(NamedTuple):
    """Each component of the field is its unknown times a factor, which keeps Z symmetric.

    Beside a solid, a pressure is p = ωzq for a typical impedance z. The coupling is then linear in
    ω, and q is of the size of a displacement. At oblique incidence, the motion along z is a quarter
    of a period ahead of its unknown.

    Attributes:
        scales: One for each component, or none if they are all 1.
        pressure: The component that has the further factor ω.
    """

    scales: tuple[complex, ...] = ()
    pressure: int | None = None

    def of_field(self, omega: complex) -> np.ndarray:
        """The factor of each component. One number serves for all if there are no scales."""
        return np.array(self.scales or [1.0]) * self._with_pressure(omega)

    def of_load(self, omega: complex) -> np.ndarray:
        """What a load on each component is multiplied by, as its equation is."""
        return np.conj(self.scales or [1.0]) / self._with_pressure(omega)

    def _with_pressure(self, omega: complex) -> np.ndarray:
        return np.where(np.arange(len(self.scales) or 1) == self.pressure, omega, 1)
