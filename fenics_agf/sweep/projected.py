"""The open system projected on a basis: small, dense and the same on every rank."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import scipy.linalg

from fenics_agf.modes.layer import times
from fenics_agf.modes.solver import LeadSolver
from fenics_agf.modes.terms import Key, evaluate
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.rounding import EPSILON, TINY
from fenics_agf.solve.solved_lead import SolvedLead, as_smatrix
from fenics_agf.sweep.basis import Basis
from fenics_agf.sweep.reduced_lead import FactoredSelfEnergy, ReducedLead, WholeLead
from fenics_agf.sweep.sketch import PROBES, smoothed_norms, squared_norms

type SelfEnergies = Mapping[LeadSolver, FactoredSelfEnergy]

# The probes have found every resonance once their residual is well below what one would leave.
PROBE_RESIDUAL = 0.2
# Two probes give the size of the Green's function only roughly.
SAFETY = 4.0
# The random sums that measure rough forces on a face, and how far at most such a force moves it.
ROUGH = 16
ROUGH_COMPLIANCE = 10.0


@dataclass(frozen=True, eq=False)
class Solution:
    """The projected system solved at one frequency. Columns are channels, sources, then probes.

    Attributes:
        self_energies: Each lead's, with the slice of its channels in `channels`.
        matrix: S between the channels as the lead solver left them, before they are named.
        coefficients: The fields in the basis.
        residual: The sketch of their residuals, each scaled so that its square is its error in S.
        weights: The factors of that scaling.
        lead_error: What the projection of the leads adds to the error.
        rounding: What rounding adds, most of all at a sharp resonance or for long waves.
    """

    omega: complex
    self_energies: Sequence[FactoredSelfEnergy]
    channels: Sequence[slice]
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
        if not errors[-PROBES:].max() <= tol:
            return np.inf
        return float(errors[:-PROBES].max(initial=0) + self.lead_error + self.rounding)


class Projection:
    """The device on a basis, joined to whole or reduced leads.

    The error of S is exactly rᵢᵀ G rⱼ / 2, for the residuals r and the Green's function G. The
    residuals come from the sketch, and the norm of G from its response to the probes.

    Args:
        basis: The basis as it is now.
        stand_ins: The whole or reduced lead that stands in for each lead's solver.
        tol: The error allowed in S.
        top: The highest frequency.

    Attributes:
        traces: The basis on each lead's face, in the layer's unknowns.
    """

    def __init__(
        self, basis: Basis, stand_ins: Mapping[LeadSolver, WholeLead], tol: float, top: float
    ) -> None:
        self.basis = basis
        self.stand_ins = stand_ins
        self.tol = tol
        self.top = top
        self._terms = dict(basis.projected)
        self._loads = basis.projected_loads
        # The sketch gets further rows, for the rough part of the residual on the faces.
        self._sketched = {power: _padded(term) for power, term in basis.sketched.items()}
        self._sketched_loads = _padded(basis.sketched_loads)
        # Whole leads round just as they do in a direct solve. Reduced ones round differently.
        is_reduced = any(isinstance(stand_in, ReducedLead) for stand_in in stand_ins.values())
        self._noise = (100 if is_reduced else 1) * EPSILON * basis.stiffness_to_mass
        self.traces = [basis.on_face(lead, basis.vectors) for lead in basis.leads]
        self._couplings: list[dict[Key, np.ndarray]] = []
        self._sketched_couplings: list[dict[Key, np.ndarray]] = []
        for i, lead in enumerate(basis.leads):
            stand_in = stand_ins[lead.solver]
            sketch = _padded(basis.sketch.on(lead.dofs) @ lead.to_mesh)
            if isinstance(stand_in, ReducedLead):
                sketch = self._join_reduced(i, stand_in, sketch)
            self._couplings.append(
                {p: self.traces[i].T @ term for p, term in stand_in.coupling.items()}
            )
            self._sketched_couplings.append(
                {p: sketch @ term for p, term in stand_in.coupling.items()}
            )

    def self_energies(self, omega: complex) -> SelfEnergies:
        """The leads at a frequency."""
        return {key: stand_in.self_energy(omega) for key, stand_in in self.stand_ins.items()}

    def solve(self, omega: complex, self_energies: SelfEnergies) -> Solution:
        """Solve at a frequency, on this rank alone."""
        each = [self_energies[lead.solver] for lead in self.basis.leads]
        couplings = [evaluate(terms, omega) for terms in self._couplings]
        Z = evaluate(self._terms, omega).astype(complex)
        for factored, C in zip(each, couplings, strict=True):
            Z += times(C, times(C, factored.matrix).T)
        loads = [times(C, factored.load) for factored, C in zip(each, couplings, strict=True)]
        factors = scipy.linalg.lu_factor(Z.T, overwrite_a=True, check_finite=False)
        y = scipy.linalg.lu_solve(factors, np.hstack([*loads, self._loads]), check_finite=False)

        stops = list(accumulate((load.shape[1] for load in loads), initial=0))
        channels = [slice(*ends) for ends in pairwise(stops)]
        count = stops[-1]
        matrix = np.empty((count, count), dtype=complex)
        residual = -times(evaluate(self._sketched, omega), y)
        residual[:, count:] += self._sketched_loads
        for i, (factored, own) in enumerate(zip(each, channels, strict=True)):
            seen = times(couplings[i].T, y)
            force = -factored.matrix @ seen
            force[:, own] += factored.load
            residual += times(evaluate(self._sketched_couplings[i], omega), force)
            matrix[own] = factored.reader @ seen[:, :count]
            matrix[own, own] -= factored.echo

        sizes = np.linalg.norm(y, axis=0)
        rough = residual[-ROUGH:, :count]
        residual = residual[:-ROUGH]
        weights = self._weights(residual, sizes, count)
        mismatch = np.sum(np.abs(rough) ** 2, axis=0).max(initial=0)
        lead_error = ROUGH_COMPLIANCE * mismatch + sum(factored.error for factored in each)
        rounding = self._noise * sizes[:count].max(initial=0) ** 2
        return Solution(
            omega, each, channels, matrix, y, residual * weights, weights, lead_error, rounding
        )

    def named(self, solution: Solution) -> tuple[SMatrix, np.ndarray]:
        """S between the named channels, and the coefficients of their fields and the sources'."""
        leads = [
            SolvedLead.of(lead, solution.omega, own.channels, self.stand_ins[lead.solver].lift)
            for lead, own in zip(self.basis.leads, solution.self_energies, strict=True)
        ]
        matrix = solution.matrix.copy()
        fields = solution.coefficients[:, :-PROBES].copy()
        for lead, own in zip(leads, solution.channels, strict=True):
            matrix[own] = np.linalg.solve(lead.labels.outgoing, matrix[own])
            matrix[:, own] = matrix[:, own] @ lead.labels.incoming
            fields[:, own] = fields[:, own] @ lead.labels.incoming
        return as_smatrix(solution.omega.real, matrix, leads), fields

    def _weights(self, residual: np.ndarray, sizes: np.ndarray, channels: int) -> np.ndarray:
        """What turns each column's residual into the square root of its error."""
        energy = 2 * self.top**2  # The most that a resonance in the sweep has, at unit mass.
        green = 1 + energy * np.sqrt(np.mean(sizes[-PROBES:] ** 2))
        weights = np.full(len(sizes), np.sqrt(SAFETY * green / 2))
        # A source has no unit power to compare with: its field may be off by √tol of itself.
        weights[channels:] = green / np.sqrt(energy) / np.maximum(sizes[channels:], TINY)
        # A missing resonance would leave a residual of about 1 on its own mode.
        on_modes = self.top**2 * smoothed_norms(residual[:, -PROBES:]) / PROBE_RESIDUAL
        squares = np.maximum(squared_norms(residual[:, -PROBES:]), TINY)
        weights[-PROBES:] = on_modes * np.sqrt(self.tol / squares)
        return weights

    def _join_reduced(self, index: int, stand_in: ReducedLead, sketch: np.ndarray) -> np.ndarray:
        """Add a reduced lead's own terms, and move rough forces on its face to their own rows."""
        basis = self.basis
        trace = self.traces[index]
        n = sketch.shape[1]
        sums = -sketch / stand_in.solver.scale[:n]
        sums[-ROUGH:] = np.random.default_rng(index).standard_normal((ROUGH, n)) / np.sqrt(ROUGH)
        moved = sums @ stand_in.rough(np.eye(n))
        self._sketched_loads += moved @ basis.on_face(basis.leads[index], basis.loads)
        for power, forces in basis.face_forces[index].items():
            own = stand_in.onsite[power] @ trace if power in stand_in.onsite else 0 * trace
            self._terms[power] = self._terms[power] + trace.T @ own
            self._sketched[power] = self._sketched[power] + sketch @ own + moved @ (own + forces)
        return sketch + moved


def _padded(sums: np.ndarray) -> np.ndarray:
    return np.pad(sums, [(0, ROUGH), (0, 0)])
