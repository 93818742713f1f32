"""A real signal in time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fenics_agf.errors import InputError

MAX_SAMPLES = 1_000_000
# A spectrum that reaches this many times its centre is noise, or a jump.
NOISY = 20
# A mesh has to resolve a signal's spectrum, but for tails of this share.
TAILS = 0.02


@dataclass(frozen=True, eq=False, init=False)
class Signal:
    """Samples of a signal that is zero before the first and after the last.

    Attributes:
        time: Rising times, in seconds.
        values: The signal there.
    """

    time: np.ndarray
    values: np.ndarray

    def __init__(self, time: ArrayLike, values: ArrayLike) -> None:
        time, values = np.array(time), np.array(values)
        is_real = time.dtype.kind in "iuf" and values.dtype.kind in "iuf"
        if not (
            is_real
            and time.ndim == 1
            and time.shape == values.shape
            and 3 <= len(time) <= MAX_SAMPLES
        ):
            raise InputError(f"A signal needs as many real values as times: 3 to {MAX_SAMPLES:,}.")
        if not (np.isfinite([time, values]).all() and np.all(np.diff(time) > 0) and values.any()):
            raise InputError("A signal needs rising times and finite values, not all of them zero.")
        object.__setattr__(self, "time", time.astype(float))
        object.__setattr__(self, "values", values.astype(float))

    @classmethod
    def tone_burst(cls, omega: float, cycles: float = 5) -> Signal:
        """A sine of angular frequency ω under a Hann window, starting at time zero."""
        if not (0 < omega < np.inf and 0.5 <= cycles <= 1000):
            raise InputError(
                f"A tone burst needs a positive frequency and 0.5 to 1000 cycles, "
                f"not {omega} and {cycles}."
            )
        share = np.linspace(0, 1, int(256 * cycles) + 1)
        phase = 2 * np.pi * cycles * share
        return cls(phase / omega, np.sin(np.pi * share) ** 2 * np.sin(phase))

    def __call__(self, time: ArrayLike) -> np.ndarray:
        """The signal at other times, interpolated linearly."""
        return np.interp(np.asarray(time), self.time, self.values, left=0, right=0)

    def spectrum(self, omegas: np.ndarray) -> np.ndarray:
        """∫ s(t) exp(iωt) dt."""
        weighted = self.values * np.gradient(self.time)
        return np.array([weighted @ np.exp(1j * omega * self.time) for omega in omegas])

    def band(self, tol: float) -> tuple[float, float, float]:
        """The lowest, strongest and highest ω. What lies outside adds about `tol` of the peak."""
        time = np.linspace(self.time[0], self.time[-1], len(self.time))
        size = np.abs(np.fft.rfft(self(time), 8 * len(time)))
        omegas = 2 * np.pi * np.fft.rfftfreq(8 * len(time), time[1] - time[0])
        low, high = omegas[
            np.searchsorted(np.cumsum(size), np.array([tol / 2, 1 - tol / 2]) * size.sum())
        ]
        return float(low), float(np.sum(omegas * size**2) / np.sum(size**2)), float(high)
