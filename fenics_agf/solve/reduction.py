"""Building the reduced model of a sweep from a few factorisations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from fenics_agf.modes.guide import Guide
from fenics_agf.modes.layer import times
from fenics_agf.modes.reduced import ReducedGuide, WholeGuide, sample_fields
from fenics_agf.parallel import shared_out
from fenics_agf.solve.basis import Basis
from fenics_agf.solve.device import Device
from fenics_agf.solve.projected import Projection, Replies, Solution
from fenics_agf.solve.sketch import Sketch, evened

# The basis aims this far below the tolerance, to meet it between the training frequencies too.
MARGIN = 0.1
# Block solves with one factorisation, and the most columns in one.
ROUNDS, BLOCK = 3, 24
MAX_VECTORS, MAX_BYTES = 1200, 4e9
# A smaller face costs too little to be worth reducing.
SMALL_FACE = 60


def can_reduce(device: Device) -> bool:
    """Whether the error estimate holds: it needs symmetry, and mass in every unknown."""
    matrices, rows = device.matrices, device.rows
    massless = (matrices.terms[2].diagonal(rows.start) == 0) & ~matrices.fixed
    return bool(device.ports) and matrices.is_symmetric and rows.max(massless) == 0


class Reduction:
    """Grows a basis until it serves some training frequencies, at which the leads are exact.

    Attributes:
        projection: The device on the present basis, with whole guides.
    """

    def __init__(
        self, device: Device, tol: float, sources: np.ndarray, omegas: Sequence[complex]
    ) -> None:
        self._device, self._tol, self._sources, self._top = (
            device,
            tol,
            sources,
            max(map(abs, omegas)),
        )
        self._whole = {port.guide: WholeGuide(port.guide) for port in device.ports}
        self._training: dict[complex, Replies] = {}
        self._anchors: list[complex] = []
        self._limit = min(
            MAX_VECTORS, MAX_BYTES / (8 * device.rows.max(np.array(device.rows.count)))
        )
        self._add_training(omegas)
        self._anchor(min(omegas, key=lambda omega: abs(omega - 0.85 * self._top)))
        sketch = Sketch(device.matrices, device.forms.space, device.solver.solve_unchecked)
        self.basis = Basis(
            device.matrices, sketch, np.concatenate([port.dofs for port in device.ports])
        )
        loads = []
        for port in device.ports:
            load = port.to_mesh @ self._training[self._anchors[0]][port.guide].load
            loads.append(np.zeros((device.rows.count, load.shape[1]), dtype=complex))
            device.rows.add(port.dofs, load, loads[-1])
        self._enrich(np.hstack([*loads, sources, sketch.probes]))

    def train(self, omegas: Sequence[complex], budget: int) -> None:
        """Add training frequencies, and factorise at up to `budget` more of them."""
        self._add_training(omegas)
        rounds, unmet = 0, list(self._training)
        while self.basis.size < self._limit:
            solutions = [self.projection.solve(omega, self._training[omega]) for omega in unmet]
            solutions = [s for s in solutions if s.errors.max() > MARGIN * self._tol]
            unmet = [s.omega for s in solutions]
            if not unmet:
                return
            if rounds >= ROUNDS:
                fresh = [omega for omega in unmet if omega not in self._anchors]
                if not fresh or budget <= 0:
                    return
                self._anchor(self._next_anchor(fresh))
                rounds, budget = 0, budget - 1
            self._enrich(self._residuals(solutions))
            rounds += 1

    def with_reduced_leads(self) -> tuple[Projection, float]:
        """The projection with its leads reduced too, and the error that this was seen to add.

        The leads are fitted to every other training frequency, and checked at all of them.
        """
        wide = [
            g
            for g in self._whole
            if g.layer.size > SMALL_FACE and set(g.layer.signs.values()) == {1}
        ]
        if not wide:
            return self.projection, 0.0
        comm = self._device.comm
        exact = sorted(self._solve_all(self.projection), key=lambda solution: -solution.omega.real)
        fitted = [
            s
            for i, s in enumerate(exact)
            if i % 2 == 0 or s is exact[-1] or s.omega in self._anchors
        ]
        samples = {g: shared_out(comm, [partial(self._sample, g, s) for s in fitted]) for g in wide}
        # The first layers hold the mesh's roughness, which takes many shapes and seldom matters.
        for skipped, threshold in ((3, 0.1), (0, 0.1), (0, 0.01)):
            small: dict[Guide, WholeGuide] = {}
            for guide, found in samples.items():
                channels = np.hstack([fields for fields, _ in found])
                others = np.hstack([fields for _, depths in found for fields in depths[skipped:]])
                small[guide] = ReducedGuide(guide, channels, others, threshold * np.sqrt(self._tol))
            projection = self._project(self._whole | small)
            error = max(shared_out(comm, [partial(self._difference, projection, s) for s in exact]))
            if error < MARGIN * self._tol:
                return projection, 3 * error
        return self.projection, 0.0

    def _project(self, guides: dict[Guide, WholeGuide]) -> Projection:
        return Projection(self._device, self.basis, guides, self._sources, self._tol, self._top)

    def _solve_all(self, projection: Projection) -> list[Solution]:
        return [projection.solve(omega, replies) for omega, replies in self._training.items()]

    def _anchor(self, omega: complex) -> None:
        """Factorise at a training frequency."""
        ports, replies = self._device.ports, self._training[omega]
        blocks = [port.on_mesh(replies[port.guide].stiffness) for port in ports]
        self._device.factorise_with(omega, blocks, True)
        self._anchors.append(omega)

    def _add_training(self, omegas: Sequence[complex]) -> None:
        omegas = [omega for omega in omegas if omega not in self._training]
        jobs = [partial(guide.reply, omega) for omega in omegas for guide in self._whole.values()]
        replies = iter(shared_out(self._device.comm, jobs))
        self._training |= {omega: {key: next(replies) for key in self._whole} for omega in omegas}

    def _next_anchor(self, unmet: list[complex]) -> float:
        """The unmet frequency that brings all others nearest to a factorisation."""
        squares = np.array(unmet) ** 2
        distance = np.abs(squares[:, None] - np.array(self._anchors) ** 2).min(axis=1)
        after = np.minimum(distance, np.abs(squares[:, None] - squares))
        return unmet[int(np.argmin(np.sum(after**2, axis=1)))]

    def _enrich(self, loads: np.ndarray) -> None:
        self.basis.extend(self._device.solver.solve_unchecked(loads))
        self.projection = self._project(self._whole)

    def _residuals(self, solutions: list[Solution]) -> np.ndarray:
        """The strongest combinations of the residuals, favouring those near the factorisation."""
        device, anchor = self._device, self._anchors[-1]
        distance = np.array([abs(s.omega**2 - anchor**2) for s in solutions])
        nearness = 1 / (
            1 + (distance / (np.sort(distance)[len(distance) // 3] + 1e-9 * abs(anchor) ** 2)) ** 4
        )
        sketches = evened(
            np.hstack([near * s.residual for near, s in zip(nearness, solutions, strict=True)])
        )
        is_real = device.matrices.is_real and not anchor.imag
        parts = np.hstack([sketches.real, sketches.imag]) if is_real else sketches
        _, strengths, mixes = np.linalg.svd(parts, full_matrices=False)
        count = np.count_nonzero(strengths**2 > 0.3 * MARGIN * self._tol)
        mixes = mixes[: np.clip(count, 1, BLOCK)].conj().T
        if is_real:  # The real part of a residual times this is the wanted one.
            mixes = mixes[: sketches.shape[1]] - 1j * mixes[sketches.shape[1] :]
        mixes = device.comm.bcast(mixes)

        extra = np.hstack([self._sources, self.basis.sketch.probes])
        fields, given = dict.fromkeys(device.matrices.terms, 0), 0
        forces = [0 for _ in device.ports]
        for near, s in zip(nearness, solutions, strict=True):
            mix, mixes = np.split(mixes, [len(s.weights)])
            mix = near * s.weights[:, None] * mix
            y = s.coefficients @ mix
            fields = {p: fields[p] + w * y for p, w in device.matrices.weights(s.omega).items()}
            for i, (port, trace) in enumerate(
                zip(device.ports, self.projection.traces, strict=True)
            ):
                reply = s.replies[port.guide]
                own, mix = np.split(mix, [len(reply.reader)])
                forces[i] = forces[i] + reply.load @ own - reply.stiffness @ times(trace, y)
            given = given + mix
        part = np.real if is_real else np.asarray
        residuals = np.zeros(
            (device.rows.count, given.shape[1] + given.shape[1] % 2 * is_real),
            float if is_real else complex,
        )
        used = residuals[:, : given.shape[1]]
        used += part(extra @ given)
        for power, y in fields.items():
            used -= part(device.matrices.times(power, times(self.basis.vectors, part(y))))
        for port, force in zip(device.ports, forces, strict=True):
            device.rows.add(port.dofs, part(port.to_mesh @ force), used)
        # Without loss G is real but for the fields of the channels, which the basis has or soon
        # will. So two real loads travel as one complex one.
        return residuals.view(complex)

    def _sample(self, guide: Guide, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """The fields in all leads that share a guide."""
        boundary, start, traces = solution.replies[guide].channels, 0, []
        count, sources = len(solution.matrix), self._sources.shape[1]
        for port, trace in zip(self._device.ports, self.projection.traces, strict=True):
            own = slice(start, start := start + len(solution.replies[port.guide].reader))
            if port.guide is guide:
                traces.append(times(trace, solution.coefficients[:, : count + sources]))
                traces[-1][:, own] -= boundary.incoming[: boundary.size]
                size = np.linalg.norm(
                    traces[-1][:, count:] / guide.scale[: boundary.size, None], axis=0
                )
                traces[-1][:, count:] *= 10 / np.where(size > 0, size, 1)
        return sample_fields(guide, solution.omega, boundary, np.hstack(traces))

    def _difference(self, projection: Projection, exact: Solution) -> float:
        reduced = projection.solve(exact.omega, projection.replies(exact.omega))
        if not np.isfinite(reduced.lead_error):
            return 0.0  # Next to a cut-off, where the sweep uses the whole leads anyway.
        first, second = projection.named(reduced)[0], self.projection.named(exact)[0]
        if first.channels != second.channels:
            return np.inf
        return max(float(np.abs(first.matrix - second.matrix).max(initial=0)) - reduced.rounding, 0)
