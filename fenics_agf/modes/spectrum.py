"""A lead's slowly decaying Bloch modes, and which way each goes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from fenics_agf.modes.layer import UnresolvedError
from fenics_agf.rounding import NOISE

# Bloch factors nearer than this are one eigenvalue.
EQUAL = 1e-9
# Unit states of one eigenvalue with a smaller singular value than this have merged.
INDEPENDENT = 1e-6
# Next to a cut-off, rounding can make a mode that carries energy decay this much in a period.
STEADY = 1e-5


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The modes that decay least, in both directions.

    Attributes:
        factor: Each mode's λ = exp(ik·period).
        states: Their states on the inner face, as columns of unit length.
        complete: Given which of these modes are outgoing, it adds all that decay faster. It returns
            the self-energy of the semi-infinite lead and, if it can, the matrix that takes an
            outgoing field to the amplitudes of the given modes.
    """

    factor: np.ndarray
    states: np.ndarray
    complete: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray | None]]

    @property
    def decay(self) -> np.ndarray:
        """The loss of log amplitude over one period, outwards."""
        return -np.log(np.abs(self.factor))


def flux(states: np.ndarray) -> np.ndarray:
    """The Hermitian form that gives the outward flow of energy, in units of ω/2.

    For fields u and forces f it is (i/2)(uᴴf - fᴴu).
    """
    n = len(states) // 2
    work = states[:n].conj().T @ states[n:]
    return 0.5j * (work - work.conj().T)


def clusters(close: np.ndarray) -> list[np.ndarray]:
    """The groups of two or more that a symmetric, reflexive relation links, directly or not."""
    if np.count_nonzero(close) <= len(close):
        return []
    label = np.arange(len(close))
    while not np.array_equal(label, lowest := np.where(close, label, len(close)).min(axis=1)):
        label = lowest
    return [np.flatnonzero(label == value) for value in np.flatnonzero(np.bincount(label) > 1)]


def classify(spectrum: Spectrum) -> tuple[Spectrum, np.ndarray, np.ndarray]:
    """Separate degenerate modes by flux, and say which modes go out and which carry energy.

    Without loss a mode either carries energy by itself, or does so only together with a twin that
    grows as it decays. Comparing the two fluxes needs no threshold, so it holds for very long
    waves and next to a cut-off, where both are tiny.
    """
    states = spectrum.states.copy()
    decay = spectrum.decay
    distance = np.abs(spectrum.factor[:, None] - spectrum.factor)
    for group in clusters(distance < EQUAL):
        basis, strengths, _ = scipy.linalg.svd(states[:, group], full_matrices=False)
        if strengths[-1] < INDEPENDENT:
            raise UnresolvedError("two modes have merged")
        states[:, group] = basis @ np.linalg.eigh(flux(basis))[1]
    form = flux(states)
    own = form.diagonal().real
    with_twin = np.where(np.outer(decay, decay) < 0, np.abs(form), 0).max(axis=1, initial=0)
    carries = (np.abs(own) > with_twin) & (np.abs(decay) < STEADY) | (np.abs(decay) < NOISE)
    return replace(spectrum, states=states), np.where(carries, own > 0, decay > 0), carries
