"""An open section on rays of several angles, since no one ray serves all the waves that leak.

A ray at the angle θ serves the q between -θ and π - θ, and poorly next to those edges. A true mode
does not move when the ray does, so each is taken from the ray that leaves it the most room.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from fenics_agf.modes.bands import BandProblem
from fenics_agf.modes.base import ModeSolver
from fenics_agf.modes.channels import Channels

# On two rays that both show a mode, its k² differs by less than this share of its least q².
SAME_MODE = 3e-2
# More room than this makes a mode no more exact.
AMPLE = np.radians(40)


@dataclass(frozen=True, eq=False)
class _Gathered(Channels):
    """Channels, with the position of the ray that gave each."""

    ray: np.ndarray


class SeveralRays(ModeSolver):
    """Solves a cross-section through solvers that differ only in the angle of their rays."""

    def __init__(self, solvers: Sequence[ModeSolver]) -> None:
        first = solvers[0]
        super().__init__(first.layer, first.name, first.max_attenuation)
        self._solvers = solvers

    def channels(self, omega: float, count: int = 0) -> Channels:
        """See `ModeSolver`."""
        each = [solver.channels(omega, count) for solver in self._solvers]
        kept = self._best(omega, each)
        chosen = [
            found.part(*np.split(mask, [len(found.phase)]))
            for found, mask in zip(each, kept, strict=True)
        ]
        ray = np.repeat(np.arange(len(each)), [len(found.phase) for found in chosen])
        joined, order = Channels.joined(chosen)
        return _Gathered(**vars(joined), ray=ray[order])

    def velocities(self, omega: float, channels: Channels) -> tuple[np.ndarray, np.ndarray]:
        """See `ModeSolver`. Beyond the walls, a channel's field holds on its own ray only."""
        assert isinstance(channels, _Gathered)
        group, energy = np.empty((2, len(channels.phase)))
        for i, solver in enumerate(self._solvers):
            is_on_it = channels.ray == i
            part = channels.part(is_on_it, np.arange(0))
            group[is_on_it], energy[is_on_it] = solver.velocities(omega, part)
        return group, energy

    def without_loss(self) -> ModeSolver:
        """See `ModeSolver`."""
        return SeveralRays([solver.without_loss() for solver in self._solvers])

    def fields(
        self, omega: complex, channels: Channels, states: np.ndarray, phase: np.ndarray
    ) -> np.ndarray:
        """See `ModeSolver`."""
        return self._solvers[0].fields(omega, channels, states, phase)

    def band_problems(self, low: float, high: float) -> list[BandProblem]:
        """See `ModeSolver`. With open walls there are no real bands."""
        return []

    def _best(self, omega: float, each: list[Channels]) -> list[np.ndarray]:
        """For each ray, which of its modes no other has with more room. The first wins a tie."""
        phases, rooms = [], []
        for solver, found in zip(self._solvers, each, strict=True):
            stretch = solver.layer.stretch
            assert stretch is not None
            phases.append(np.r_[found.phase, found.others.phase])
            on_face = np.hstack([found.outgoing, found.others.states])[: found.size]
            rooms.append(np.minimum(stretch.margin(omega, phases[-1], on_face), AMPLE))
            branches = stretch.branches(omega)
        kept = [np.ones(len(phase), dtype=bool) for phase in phases]
        for later in range(len(phases)):
            for earlier in range(later):
                i, j = np.flatnonzero(kept[earlier]), np.flatnonzero(kept[later])
                ours, theirs = phases[earlier][i, None] ** 2, phases[later][j] ** 2
                apart = np.abs(ours - theirs) / np.abs(ours - branches).min(axis=1, keepdims=True)
                rows, columns = linear_sum_assignment(np.minimum(apart, SAME_MODE))
                is_same = apart[rows, columns] < SAME_MODE
                i, j = i[rows[is_same]], j[columns[is_same]]
                wins = rooms[earlier][i] >= rooms[later][j]
                kept[earlier][i], kept[later][j] = wins, ~wins
        return kept
