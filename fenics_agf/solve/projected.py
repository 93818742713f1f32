"""The open system projected on a basis: small, dense and the same on every rank."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from fenics_agf.leads.port import Port
from fenics_agf.modes.guide import Guide
from fenics_agf.modes.layer import evaluate, times
from fenics_agf.modes.reduced import ReducedGuide, Reply, WholeGuide
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.solve.basis import Basis
from fenics_agf.solve.device import EPSILON, Device
from fenics_agf.solve.ends import End, as_smatrix, channel_slices
from fenics_agf.solve.sketch import PROBES, smoothed_norms, squared_norms

type Replies = Mapping[Guide, Reply]

# The probes have found every resonance once their residual is well below what one would leave.
PROBE_RESIDUAL = 0.2
# Two probes give the size of the Green's function only roughly.
SAFETY = 4.0
# The random sums that measure rough forces on a face, and how far at most such a force moves it.
ROUGH, ROUGH_COMPLIANCE = 16, 10.0


@dataclass(frozen=True, eq=False)
class Solution:
    """The projected system solved at one frequency. Columns are channels, sources, then probes.

    Attributes:
        matrix: S between the channels as the lead solver left them, before they are named.
        coefficients: The fields in the basis.
        residual: The sketch of their residuals, each scaled so that its square is its error in S.
        weights: The factors of that scaling.
        lead_error: What the projection of the leads adds to the error.
        rounding: What rounding adds, most of all at a sharp resonance or for long waves.
    """

    omega: complex
    replies: Replies
    matrix: np.ndarray
    coefficients: np.ndarray
    residual: np.ndarray
    weights: np.ndarray
    lead_error: float
    rounding: float

    @property
    def errors(self) -> np.ndarray:
        """The estimated error that the device's basis leaves in each column."""
        return squared_norms(self.residual)

    def error(self, tol: float) -> float:
        """The estimated error of S, or infinity if a resonance may be missing from the basis."""
        errors = self.errors
        is_complete = errors[-PROBES:].max() <= tol
        return (
            float(errors[:-PROBES].max(initial=0) + self.lead_error + self.rounding)
            if is_complete
            else np.inf
        )


class Projection:
    """The device on a basis, joined to whole or reduced guides.

    The error of S is exactly rᵢᵀ G rⱼ / 2, for the residuals r and the Green's function G. The
    residuals come from the sketch, and the norm of G from its response to the probes.
    """

    def __init__(
        self,
        device: Device,
        basis: Basis,
        guides: Mapping[Guide, WholeGuide],
        sources: np.ndarray,
        tol: float,
        top: float,
    ) -> None:
        self._device, self.guides, self._tol = device, guides, tol
        self._energy = 2 * top**2  # The most that a resonance in the sweep has, at unit mass.
        factors, loads = device.matrices.factors, np.hstack([sources, basis.sketch.probes])
        self._terms = {p: factors[p] * term for p, term in basis.projected.items()}
        self._sketched = {p: factors[p] * term for p, term in basis.sketched.items()}
        self._loads, self._sketched_loads = basis.project(loads), basis.sketch.of(loads)
        # Whole leads round just as they do in a direct solve. Reduced ones round differently.
        is_reduced = any(isinstance(guide, ReducedGuide) for guide in guides.values())
        self._noise = (100 if is_reduced else 1) * EPSILON * basis.stiffness_to_mass
        # The sketch gets further rows, for the rough part of the residual on the faces.
        self._sketched = {
            p: np.pad(term, [(0, ROUGH), (0, 0)]) for p, term in self._sketched.items()
        }
        self._sketched_loads = np.pad(self._sketched_loads, [(0, ROUGH), (0, 0)])
        self.traces: list[np.ndarray] = []
        self._couplings: list[dict[int, np.ndarray]] = []
        self._sketched_couplings: list[dict[int, np.ndarray]] = []
        start, random = 0, np.random.default_rng(0)
        for port in device.ports:
            guide, n = guides[port.guide], len(port.dofs)
            own = slice(start, start := start + n)
            trace = port.to_mesh.T @ basis.rows.gather(port.dofs, basis.vectors)
            sketch = np.pad(basis.sketch.on(port.dofs) @ port.to_mesh, [(0, ROUGH), (0, 0)])
            if isinstance(guide, ReducedGuide):
                sums = -sketch / port.guide.scale[:n]
                sums[-ROUGH:] = random.standard_normal((ROUGH, n)) / np.sqrt(ROUGH)
                moved = sums @ guide.rough(np.eye(n))
                sketch += moved
                self._sketched_loads = self._sketched_loads + moved @ (
                    port.to_mesh.T @ basis.rows.gather(port.dofs, loads)
                )
                for power, rows in basis.on_faces.items():
                    on_site = guide.onsite[power] @ trace
                    own_force = factors[power] * (port.to_mesh.T @ rows[own])
                    self._terms[power] = self._terms[power] + trace.T @ on_site
                    self._sketched[power] = (
                        self._sketched[power] + sketch @ on_site + moved @ own_force
                    )
            self.traces.append(trace)
            self._couplings.append({p: trace.T @ term for p, term in guide.coupling.items()})
            self._sketched_couplings.append(
                {p: sketch @ term for p, term in guide.coupling.items()}
            )

    def replies(self, omega: complex) -> Replies:
        """The leads at a frequency."""
        return {key: guide.reply(omega) for key, guide in self.guides.items()}

    def solve(self, omega: complex, replies: Replies) -> Solution:
        """Solve at a frequency, on this rank alone."""
        each = [replies[port.guide] for port in self._device.ports]
        couplings = [evaluate(terms, omega) for terms in self._couplings]
        Z = evaluate(self._terms, omega).astype(complex)
        for reply, C in zip(each, couplings, strict=True):
            Z += times(C, times(C, reply.stiffness).T)
        loads = [times(C, reply.load) for reply, C in zip(each, couplings, strict=True)]
        factors = scipy.linalg.lu_factor(Z.T, overwrite_a=True, check_finite=False)
        y = scipy.linalg.lu_solve(factors, np.hstack([*loads, self._loads]), check_finite=False)

        count, start, rows = sum(load.shape[1] for load in loads), 0, []
        residual = -times(evaluate(self._sketched, omega), y)
        residual[:, count:] += self._sketched_loads
        for reply, C, sketches in zip(each, couplings, self._sketched_couplings, strict=True):
            own = slice(start, start := start + len(reply.reader))
            seen = times(C.T, y)
            force = -reply.stiffness @ seen
            force[:, own] += reply.load
            residual += times(evaluate(sketches, omega), force)
            rows.append(reply.reader @ seen[:, :count])
            rows[-1][:, own] -= reply.echo

        lengths = np.linalg.norm(y, axis=0)
        green = 1 + self._energy * np.sqrt(np.mean(lengths[-PROBES:] ** 2))
        weights = np.full(len(lengths), np.sqrt(SAFETY * green / 2))
        # A source has no unit power to compare with: its field may be off by √tol of itself.
        weights[count:] = green / np.sqrt(self._energy) / np.maximum(lengths[count:], 1e-300)
        # A missing resonance would leave a residual of about 1 on its own mode.
        on_modes = self._energy / 2 * smoothed_norms(residual[:-ROUGH, -PROBES:])
        norms = np.sqrt(squared_norms(residual[:-ROUGH, -PROBES:]))
        weights[-PROBES:] = (
            np.sqrt(self._tol) / PROBE_RESIDUAL * on_modes / np.maximum(norms, 1e-300)
        )
        residual, rough = np.split(residual, [-ROUGH])
        mismatch = np.sum(np.abs(rough[:, :count]) ** 2, axis=0).max(initial=0)
        lead_error = ROUGH_COMPLIANCE * mismatch + sum(reply.error for reply in each)
        matrix = np.vstack([np.zeros((0, count)), *rows])
        rounding = self._noise * np.max(lengths[:count], initial=0) ** 2
        return Solution(
            omega, replies, matrix, y, residual * weights, weights, lead_error, rounding
        )

    def named(self, solution: Solution) -> tuple[SMatrix, np.ndarray]:
        """S between the named channels, and the coefficients of their fields and the sources'."""
        ends = [self._end(port, solution.replies[port.guide]) for port in self._device.ports]
        matrix, fields = solution.matrix.copy(), solution.coefficients[:, :-PROBES].copy()
        for end, own in zip(ends, channel_slices(ends), strict=True):
            matrix[own] = np.linalg.solve(end.labels.outgoing, matrix[own])
            matrix[:, own] = matrix[:, own] @ end.labels.incoming
            fields[:, own] = fields[:, own] @ end.labels.incoming
        return as_smatrix(solution.omega.real, matrix, ends), fields

    def _end(self, port: Port, reply: Reply) -> End:
        return End(
            port, reply.channels, port.section.label(reply.channels, self.guides[port.guide].lift)
        )
