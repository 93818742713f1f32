"""The frequencies at which a lead's channels open or close."""

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from scipy.optimize import minimize_scalar

from fenics_agf.modes.layer import Matrix, bloch_basis, dense
from fenics_agf.modes.solver import LeadSolver
from fenics_agf.rounding import TINY

SAMPLES = 40
# Channels are counted this far to either side of a point, and nearer points are one.
BESIDE = 1e-7


def critical_frequencies(solver: LeadSolver, low: float, high: float) -> list[tuple[float, float]]:
    """Each (ω, k·period) in a range at which a lossless band ω(k) is stationary, by rising ω.

    The search runs along k, where bands are smooth, so a backward band is found however narrow it
    is in frequency. Bands that only touch are left out: no channel opens there.
    """
    layer = solver.scaled_layer
    waves = np.concatenate([solver.self_energy(omega).phase for omega in np.linspace(low, high, 4)])
    # A uniform guide's bands rise for good past the largest wavenumber in the range.
    reach = min(1.2 * np.abs(waves).max(initial=0) or np.pi, np.pi)
    bands = _Bands(layer.terms[0], -layer.terms[2], layer.size, 1.3 * high)
    phases = reach * np.r_[0, 1e-3, np.linspace(0.1, 1, SAMPLES) ** 2]
    curves = np.array([bands.at(phase) for phase in phases])
    found = [(omega, 0.0) for omega in curves[0]] + [(omega, np.pi) for omega in bands.at(np.pi)]
    rises = np.diff(curves, axis=0)
    for i, band in np.argwhere(rises[:-1] * rises[1:] < 0):
        if 0.7 * low < curves[i + 1, band] < 1.3 * high:
            sign = np.sign(rises[i + 1, band])
            best = minimize_scalar(
                lambda phase, band=band, sign=sign: sign * bands.at(phase)[band],
                bounds=(phases[i], phases[i + 2]),
                options={"xatol": BESIDE * reach},
            )
            found.append((sign * best.fun, best.x))

    points: list[tuple[float, float]] = []
    for omega, phase in sorted(found):
        is_new = not points or omega > points[-1][0] * (1 + BESIDE)
        if low <= omega <= high and is_new:
            below, above = (
                len(solver.self_energy(omega * (1 + s)).phase) for s in (-BESIDE, BESIDE)
            )
            if below != above:
                points.append((float(omega), float(phase)))
    return points


class _Bands:
    """The Bloch eigenproblem for ω at given k, for all bands that start below some frequency."""

    def __init__(self, stiffness: Matrix, mass: Matrix, n: int, top: float) -> None:
        self._terms = [scipy.sparse.csr_array(term) for term in (stiffness, mass)]
        self._n = n
        self._top = top
        self._count = 6
        size = stiffness.shape[0] - n
        while self._count < size and min(self.at(0)[-1], self.at(np.pi)[-1]) < top:
            self._count += self._count // 2

    def at(self, phase: float) -> np.ndarray:
        """The lowest frequencies at k·period = phase."""
        size = self._terms[0].shape[0] - self._n
        bloch = bloch_basis(size + self._n, self._n, np.exp(1j * phase))
        K, M = (bloch.conj().T @ term @ bloch for term in self._terms)
        shift = -((0.3 * self._top) ** 2)
        if size < 200 or 3 * self._count > size:
            inverse = scipy.linalg.eigvals(scipy.linalg.solve(dense(K - shift * M), dense(M)))
        else:
            solve = scipy.sparse.linalg.splu((K - shift * M).tocsc(), "MMD_AT_PLUS_A").solve
            operator = scipy.sparse.linalg.LinearOperator(
                K.shape, lambda x: solve(M @ x), dtype=complex
            )
            start = np.random.default_rng(0).standard_normal(size)
            inverse = scipy.sparse.linalg.eigs(
                operator, self._count + 2, v0=start, return_eigenvectors=False
            )
        squares = shift + 1 / np.maximum(np.sort(inverse.real)[::-1][: self._count], TINY)
        return np.sqrt(np.maximum(squares, 0))
