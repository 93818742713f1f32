"""A lead's stiffness at complex frequencies, continued from the real axis."""

from __future__ import annotations

import numpy as np

from fenics_agf.modes.guide import Guide
from fenics_agf.modes.spectrum import Spectrum
from fenics_agf.modes.tracking import follow


class Sheet:
    """Walks from one frequency to the next, and remembers which modes are outgoing.

    Below the real axis outgoing waves grow, so their decay no longer tells them from incoming ones.
    The slow modes are followed instead. The fast ones stay on their side.
    """

    def __init__(self, guide: Guide, start: float) -> None:
        self._guide, self._omega = guide, complex(start)
        channels = len(guide.boundary(start).phase)
        self._spectrum, goes_out = guide.outgoing(start, 2 * channels + 8)
        self._followed = np.flatnonzero(np.abs(self._spectrum.decay) < 8)
        self._leaves = goes_out[self._followed]

    def stiffness(self, omega: complex) -> np.ndarray:
        """Go straight to a frequency, and return the stiffness there."""
        guide, start = self._guide, self._omega

        def path(share: float, count: int) -> tuple[Spectrum, np.ndarray]:
            Z = guide.scaled_layer.at(start + share * (omega - start))
            spectrum = guide.spectrum(Z, count)
            return spectrum, np.ones((len(self._followed), len(spectrum.factor)), dtype=bool)

        spectrum, self._followed = follow(self._spectrum, self._followed, path, self._leaves)
        self._spectrum, self._omega = spectrum, omega
        goes_out = spectrum.decay > 0
        goes_out[self._followed] = self._leaves
        scale = guide.scale[: guide.layer.size]
        stiffness = spectrum.complete(spectrum.factor[goes_out], spectrum.states[:, goes_out])[0]
        return stiffness / np.outer(scale, scale)
