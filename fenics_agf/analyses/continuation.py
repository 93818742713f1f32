"""A lead's self-energy at complex frequencies, continued from the real axis."""

import numpy as np

from fenics_agf.modes.solver import LeadSolver
from fenics_agf.modes.spectrum import Spectrum
from fenics_agf.modes.tracking import follow


class ContinuedSelfEnergy:
    """Walks from one frequency to the next, and remembers which modes are outgoing.

    Below the real axis outgoing waves grow, so their decay no longer tells them from incoming ones.
    The slow modes are followed instead. The fast ones stay on their side. Walks are meant to stay
    within the disc that is given by `centre` and `radius`.
    """

    def __init__(self, solver: LeadSolver, centre: complex, radius: float) -> None:
        start = centre.real
        self._solver = solver
        self._omega = complex(start)
        channels = len(solver.self_energy(start).phase)
        self._spectrum, goes_out = solver.outgoing(start, 2 * channels + 8)
        self._followed = np.flatnonzero(np.abs(self._spectrum.decay) < 8)
        self._leaves = goes_out[self._followed]
        self.at(centre + 1e-3j * radius)  # Walks start just off the centre, where a pole may sit.

    def at(self, omega: complex) -> np.ndarray:
        """Go straight to a frequency, and return the self-energy there."""
        solver = self._solver
        start = self._omega

        def path(share: float, count: int) -> tuple[Spectrum, np.ndarray]:
            Z = solver.scaled_layer.at(start + share * (omega - start))
            spectrum = solver.spectrum(Z, count)
            return spectrum, np.ones((len(self._followed), len(spectrum.factor)), dtype=bool)

        spectrum, self._followed = follow(self._spectrum, self._followed, path, self._leaves)
        self._spectrum = spectrum
        self._omega = omega
        goes_out = spectrum.decay > 0
        goes_out[self._followed] = self._leaves
        scale = solver.scale[: solver.layer.size]
        assert spectrum.complete is not None
        Sigma = spectrum.complete(spectrum.factor[goes_out], spectrum.states[:, goes_out])[0]
        return Sigma / np.outer(scale, scale)
