"""Building the reduced model of a sweep from a few factorisations."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fenics_agf.parallel import shared_out
from fenics_agf.solve.device import Device
from fenics_agf.sweep.basis import Basis
from fenics_agf.sweep.projected import Projection, SelfEnergies, Solution
from fenics_agf.sweep.reduced_lead import WholeLead
from fenics_agf.sweep.residuals import strongest_residuals
from fenics_agf.sweep.sketch import Sketch

# The basis aims this far below the tolerance, to meet it between the training frequencies too.
MARGIN = 0.1
# Block solves with one factorisation. It stays longer while it gains this factor at each.
ROUNDS = 5
GOOD_PROGRESS = 5
# The first factorisation, as a share of the highest frequency.
FIRST = 0.85
MAX_VECTORS = 1200
MAX_BYTES = 4e9


def can_reduce(device: Device) -> bool:
    """Whether the error estimate holds: it needs symmetry, and mass in every unknown."""
    massless = (device.matrices.terms[2].diagonal(device.rows.start) == 0) & ~device.matrices.fixed
    return bool(device.leads) and device.matrices.is_symmetric and device.rows.max(massless) == 0


class Reduction:
    """Grows a basis until it serves some training frequencies, at which the leads are exact.

    Attributes:
        projection: The device on the present basis, with whole leads.
    """

    def __init__(
        self, device: Device, tol: float, sources: np.ndarray, omegas: Sequence[complex]
    ) -> None:
        self._device = device
        self._tol = tol
        rows = device.rows
        self._top = max(map(abs, omegas))
        self._whole = {lead.solver: WholeLead(lead.solver) for lead in device.leads}
        self._training: dict[complex, SelfEnergies] = {}
        self._anchors: list[complex] = []
        self._limit = min(MAX_VECTORS, MAX_BYTES / (8 * rows.max(np.array(rows.count))))
        self._add_training(omegas)
        self._anchor(min(omegas, key=lambda omega: abs(omega - FIRST * self._top)))
        sketch = Sketch(device.matrices, device.forms.space, device.solver.solve_unchecked)
        self.basis = Basis(device, sketch, sources)
        loads = []
        for lead in device.leads:
            load = lead.to_mesh @ self._training[self._anchors[0]][lead.solver].load
            loads.append(np.zeros((rows.count, load.shape[1]), dtype=complex))
            rows.add(lead.dofs, load, loads[-1])
        self._enrich(np.hstack([*loads, self.basis.loads]))

    def train(self, omegas: Sequence[complex], budget: int) -> None:
        """Add training frequencies, and factorise at up to `budget` more of them."""
        self._add_training(omegas)
        rounds = 0
        unmet = list(self._training)
        worst = np.inf
        goal = MARGIN * self._tol
        while self.basis.size < self._limit:
            solutions = [s for s in self.solutions(unmet) if s.errors.max() > goal]
            if not solutions:
                return
            unmet = [s.omega for s in solutions]
            before = worst
            worst = max(s.errors.max() for s in solutions)
            if rounds >= ROUNDS and worst * GOOD_PROGRESS > before:
                fresh = [omega for omega in unmet if omega not in self._anchors]
                if not fresh or budget <= 0:
                    return
                self._anchor(self._next_anchor(fresh))
                rounds = 0
                budget = budget - 1
            self._enrich(
                strongest_residuals(self.projection, solutions, self._anchors[-1], goal / 3)
            )
            rounds += 1

    def solutions(self, omegas: Sequence[complex] | None = None) -> list[Solution]:
        """The present solutions at training frequencies, by default at all."""
        return [
            self.projection.solve(omega, self._training[omega])
            for omega in omegas or self._training
        ]

    def _add_training(self, omegas: Sequence[complex]) -> None:
        omegas = [omega for omega in omegas if omega not in self._training]
        jobs = [
            partial(solver.self_energy, omega)
            for omega in omegas
            for solver in self._whole.values()
        ]
        self_energies = iter(shared_out(self._device.comm, jobs))
        self._training |= {
            omega: {key: next(self_energies) for key in self._whole} for omega in omegas
        }

    def _anchor(self, omega: complex) -> None:
        """Factorise at a training frequency."""
        self_energies = self._training[omega]
        blocks = [lead.on_mesh(self_energies[lead.solver].matrix) for lead in self._device.leads]
        self._device.factorise_with(omega, blocks, True)
        self._anchors.append(omega)

    def _next_anchor(self, unmet: list[complex]) -> complex:
        """The unmet frequency that brings all others nearest to a factorisation."""
        squares = np.array(unmet) ** 2
        distance = np.abs(squares[:, None] - np.array(self._anchors) ** 2).min(axis=1)
        after = np.minimum(distance, np.abs(squares[:, None] - squares))
        return unmet[int(np.argmin(np.sum(after**2, axis=1)))]

    def _enrich(self, loads: np.ndarray) -> None:
        self.basis.extend(self._device.solver.solve_unchecked(loads))
        self.projection = Projection(self.basis, self._whole, self._tol, self._top)
