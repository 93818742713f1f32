"""A lead's self-energy at complex frequencies, continued from the real axis."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from fenics_agf.analyses.charts import Chart
from fenics_agf.branches.critical import BandSearch
from fenics_agf.modes.bloch.solver import LeadSolver
from fenics_agf.modes.bloch.tracking import follow
from fenics_agf.modes.channels import STOP_BAND_PHASE
from fenics_agf.modes.layer import UnresolvedError, bloch_basis, factorise
from fenics_agf.modes.spectrum import Spectrum
from fenics_agf.modes.terms import evaluate, rate

# In one step the distance to a point where modes merge changes by at most this share. Otherwise k
# may turn so far that it looks like -k.
MAX_STEP = 0.6
# Inverse iterations for a lossy cut-off: the first only find its field, and the rest converge fast.
SETTLING, ITERATIONS = 4, 12
# With open walls, the line is turned so many times as far as ω, and by this angle more.
TURN, NEAR_LINE = 1.5, 0.15


class ContinuedSelfEnergy:
    """Walks from one point of a chart to the next, and remembers which modes are outgoing.

    Below the real axis outgoing waves grow, so their decay no longer tells them from incoming ones.
    The slow modes are followed instead. The fast ones stay on their side.

    With open walls, the slow modes of the stretching are too many and too close to follow. They and
    all forward waves stay on their side of a line that is turned further than ω is. Only the modes
    near that line are followed.
    """

    def __init__(self, solver: LeadSolver, chart: Chart) -> None:
        self._solver = solver
        self._chart = chart
        # Walks start just off the centre, where a pole may sit. A turn round a pivot could leave a
        # narrow strip, and so the sheet.
        self._z: complex = 1e-3j if chart.pivot is None else 1e-3
        first = chart.omega(self._z)
        channels = len(solver.self_energy(first.real).phase)
        self._spectrum, goes_out = solver.outgoing(first.real, 2 * channels + 8)
        self._followed = np.flatnonzero(np.abs(self._spectrum.decay) < 8)
        self._turn = 0.0
        if solver.layer.stretch is not None:
            rim = [chart.omega(z) for z in np.exp(2j * np.pi * np.arange(16) / 16)]
            self._turn = TURN * max(-np.angle(rim).min(), 0) + NEAR_LINE
            self._followed = np.flatnonzero(self._is_above(self._turn + NEAR_LINE) != goes_out)
        self._leaves = goes_out[self._followed]
        self._walk(complex, first.real, first)

    def at(self, z: complex) -> np.ndarray:
        """Go straight to a point of the chart, and return the self-energy there."""
        chart = self._chart
        while self._z != z:
            start = self._z
            longest = MAX_STEP * (1 if chart.pivot else abs(chart.omega(start))) / chart.radius
            stop = z if abs(z - start) <= longest else start + longest * np.sign(z - start)
            self._walk(chart.omega, start, stop)
            self._z = stop
        spectrum = self._spectrum
        goes_out = self._is_above(self._turn)
        goes_out[self._followed] = self._leaves
        scale = self._solver.scale[: self._solver.layer.size]
        assert spectrum.complete is not None
        Sigma = spectrum.complete(spectrum.factor[goes_out], spectrum.states[:, goes_out])[0]
        return Sigma / np.outer(scale, scale)

    def _is_above(self, turn: float) -> np.ndarray:
        """Whether each mode decays or, if it is resolved, lies above a turned real axis."""
        phase = self._spectrum.phase
        return (phase * np.exp(1j * turn * (np.abs(phase.real) < STOP_BAND_PHASE))).imag > 0

    def _walk(self, omega: Callable[[complex], complex], start: complex, stop: complex) -> None:
        solver = self._solver

        def path(share: float, count: int) -> tuple[Spectrum, np.ndarray]:
            here = omega(start + share * (stop - start))
            depth = 2 * solver.depth(abs(here)) if self._turn else 0.0
            spectrum = solver.spectrum(solver.scaled_layer.at(here), count, depth)
            return spectrum, np.ones((len(self._followed), len(spectrum.factor)), dtype=bool)

        self._spectrum, self._followed = follow(self._spectrum, self._followed, path, self._leaves)


def branch_points(solver: LeadSolver, low: float, high: float) -> list[complex]:
    """A lead's cut-offs and the like in a range. Loss moves them below the axis."""
    search = BandSearch(solver, low, high)
    points = [point for point in search.points if not point.touches]
    if not solver.has_loss:
        return [point.omega for point in points]
    found: list[complex] = []
    fields: dict[float, list[np.ndarray]] = {point.phase: [] for point in points}
    for point in points:
        omega, field = _with_loss(solver, point.omega, point.phase, fields[point.phase])
        found.append(omega)
        fields[point.phase].append(field)
    return found


def _with_loss(
    solver: LeadSolver, omega: complex, phase: float, known: list[np.ndarray]
) -> tuple[complex, np.ndarray]:
    """A lossy band's complex frequency at a phase, by Newton's method from the lossless one.

    Loss may move bands further than they are apart, so that several starts would lead to one. The
    field is therefore kept orthogonal to the `known` ones, and is returned too.
    """
    total, n = len(solver.scale), solver.layer.size
    bloch = bloch_basis(total, n, np.exp(1j * phase))
    terms = {
        power: bloch.conj().T @ scipy.sparse.csr_array(term) @ bloch
        for power, term in solver.scaled_layer.terms.items()
    }
    field = np.random.default_rng(len(known)).standard_normal(total - n) + 0j
    try:
        for iteration in range(SETTLING + ITERATIONS):
            slope = np.sum(
                [rate(key, omega, True) * (A @ field) for key, A in terms.items()], axis=0
            )
            ahead = factorise(evaluate(terms, omega))(slope)
            for other in known:
                ahead = ahead - np.vdot(other, ahead) * other
            if iteration >= SETTLING:
                omega -= np.vdot(field, field) / np.vdot(field, ahead)
            field = ahead / np.linalg.norm(ahead)
    except UnresolvedError:  # The matrix is singular to the last bit, which is the point.
        pass
    return complex(omega), field / np.linalg.norm(field)
