"""The open system projected on a basis: small, dense and the same on every rank."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from fenics_agf.leads.assembled import AssembledLead
from fenics_agf.modes.layer import Matrix, times
from fenics_agf.modes.solver import LeadSolver
from fenics_agf.modes.terms import Key, evaluate, weight
from fenics_agf.results.channels import Sent, open_among
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.rounding import EPSILON, TINY
from fenics_agf.solve.solved_lead import SolvedLead, as_smatrix, channel_slices
from fenics_agf.sweep.basis import Basis
from fenics_agf.sweep.reduced_lead import FactoredSelfEnergy, ReducedLead, WholeLead
from fenics_agf.sweep.request import Request
from fenics_agf.sweep.sketch import PROBES, smoothed_norms, squared_norms

# The probes have found every resonance once their residual is well below what one would leave.
PROBE_RESIDUAL = 0.2
# Two probes give the size of the Green's function only roughly.
SAFETY = 4.0
# The random sums that measure rough forces on a face, and how far at most such a force moves it.
ROUGH = 16
ROUGH_COMPLIANCE = 10.0
# The error of an entry is the geometric mean of those of its two channels' fields. Channels that
# are only read are held to this one, and the sent ones make up for it.
UNSENT_ERROR = 1.0
MAX_CANCELLING = 300


@dataclass(frozen=True, eq=False)
class Ends:
    """All leads at one frequency, with named channels.

    Attributes:
        self_energies: Each lead's.
        mixes: For each lead, from its named incoming channels to those that its solver found.
        channels: Where each lead's channels lie among all.
        sent: The positions of the sent ones.
        blank: An S-matrix that lacks only its entries.
    """

    omega: complex
    self_energies: Sequence[FactoredSelfEnergy]
    mixes: Sequence[np.ndarray]
    channels: Sequence[slice]
    sent: list[int]
    blank: SMatrix


@dataclass(frozen=True, eq=False)
class Solution:
    """The projected system solved at one frequency. Columns are channels, sources, then probes.

    Attributes:
        S: The columns of the sent channels.
        coefficients: The fields in the basis.
        residual: The sketch of their residuals, each scaled so that its square should be below the
            tolerance.
        weights: The factors of that scaling.
        basis_error: What the device's basis leaves in S, or infinity if it may lack a resonance.
        lead_error: What the projection of the leads adds to that.
        rounding: What rounding adds, most of all at a sharp resonance or for long waves.
    """

    ends: Ends
    S: SMatrix
    coefficients: np.ndarray
    residual: np.ndarray
    weights: np.ndarray
    basis_error: float
    lead_error: float
    rounding: float

    @property
    def omega(self) -> complex:
        """The frequency."""
        return self.ends.omega

    @property
    def shortfall(self) -> float:
        """The largest square of a scaled residual."""
        return float(squared_norms(self.residual).max())

    @property
    def error(self) -> float:
        """The estimated error of S."""
        return self.basis_error + self.lead_error + self.rounding

    @property
    def fields(self) -> np.ndarray:
        """The coefficients of the sent channels' fields, and then of the sources'."""
        count = len(self.S.channels)
        return np.hstack(
            [self.coefficients[:, self.ends.sent], self.coefficients[:, count:-PROBES]]
        )


class Projection:
    """The device on a basis, joined to whole or reduced leads.

    The error of S is exactly rᵢᵀ G rⱼ / 2, for the residuals r and the Green's function G. The
    residuals come from the sketch, and the norm of G from its response to the probes.

    Args:
        basis: The basis as it is now.
        stand_ins: The whole or reduced lead that stands in for each lead's solver.
        request: What is to be solved for, and how well.
        top: The highest frequency.

    Attributes:
        traces: The basis on each lead's face, in the layer's unknowns.
    """

    def __init__(
        self, basis: Basis, stand_ins: Mapping[LeadSolver, WholeLead], request: Request, top: float
    ) -> None:
        self.basis = basis
        self.stand_ins = stand_ins
        self.request = request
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

    def ends_at(self, omega: complex) -> Ends:
        """The leads at a frequency, on this rank alone."""
        return ends_at(self.basis.leads, self.stand_ins, self.request.sent, omega)

    def solve(self, ends: Ends) -> Solution:
        """Solve at a frequency, on this rank alone."""
        omega, each, channels = ends.omega, ends.self_energies, ends.channels
        couplings = [_at(terms, omega) for terms in self._couplings]
        y = self._coefficients(ends, couplings)

        count = len(ends.blank.channels)
        matrix = np.empty((count, count), dtype=complex)
        residual = -times(evaluate(self._sketched, omega), y)
        residual[:, count:] += self._sketched_loads
        for i, (factored, own) in enumerate(zip(each, channels, strict=True)):
            seen = times(couplings[i].T, y)
            force = -factored.times(seen)
            force[:, own] += factored.load
            residual += times(_at(self._sketched_couplings[i], omega), force)
            matrix[own] = factored.reader @ seen[:, :count]
            matrix[own, own] -= factored.echo

        sizes = np.linalg.norm(y, axis=0)
        rough = np.sum(np.abs(residual[-ROUGH:, :count]) ** 2, axis=0)
        residual = residual[:-ROUGH]
        weights = self._weights(residual, sizes, count)
        errors = squared_norms(residual) * weights**2
        basis_error = max(self._of_entries(errors[:count], ends), *errors[count:-PROBES], 0.0)
        if not errors[-PROBES:].max() <= self.request.tol:
            basis_error = np.inf
        lead_error = ROUGH_COMPLIANCE * self._of_entries(rough, ends)
        lead_error += sum(factored.error for factored in each)
        weights[:count] *= self._emphasis(ends)
        return Solution(
            ends,
            replace(ends.blank, matrix=matrix[:, ends.sent]),
            y,
            residual * weights,
            weights,
            float(basis_error),
            lead_error,
            self._noise * sizes[:count].max(initial=0) ** 2,
        )

    def face_forces(self, index: int, solution: Solution, mix: np.ndarray) -> np.ndarray:
        """What a lead exerts on its face, for some combinations of a solution's columns."""
        omega, factored = solution.omega, solution.ends.self_energies[index]
        stand_in = self.stand_ins[self.basis.leads[index].solver]
        trace = times(self.traces[index], solution.coefficients @ mix)
        C = _at(stand_in.coupling, omega)
        loaded = factored.load @ mix[solution.ends.channels[index]]
        forces = times(C, loaded - factored.times(times(C.T, trace)))
        return (
            forces - times(evaluate(stand_in.onsite, omega), trace) if stand_in.onsite else forces
        )

    def _coefficients(self, ends: Ends, couplings: Sequence[np.ndarray]) -> np.ndarray:
        """Solve for the channels' loads L, and then for the others.

        Without loss Z is A - (i/4) LLᴴ for a real A, which is factorised at a quarter of the cost.
        """
        pairs = list(zip(ends.self_energies, couplings, strict=True))
        L = np.hstack([times(C, factored.load) for factored, C in pairs])
        loads = np.ascontiguousarray(np.hstack([L, self._loads]), complex)

        def matrix(is_real: bool) -> np.ndarray:
            Z = evaluate(self._terms, ends.omega).astype(float if is_real else complex, copy=False)
            for factored, C in pairs:
                Z += factored.projected(C, is_real)
            return Z

        is_real = not any(np.iscomplexobj(own) for own in (*self._terms.values(), *couplings))
        is_real &= not any(weight(key, ends.omega).imag for key in self._terms)
        if is_real and all(own.channels.lossless for own in ends.self_energies):
            X = _solved(matrix(True), loads.view(float)).view(complex)
            count, work = L.shape[1], 0.25j * L.conj().T @ X
            y = X + X[:, :count] @ np.linalg.solve(np.eye(count) - work[:, :count], work)
            # Next to a resonance of A, the difference has lost its digits.
            if np.all(np.abs(X).max(axis=0) <= MAX_CANCELLING * np.abs(y).max(axis=0)):
                return y
        return _solved(matrix(False), loads)

    def _of_entries(self, errors: np.ndarray, ends: Ends) -> float:
        """The largest error in the sent columns, from that of each channel's own field."""
        own = errors[ends.sent].max(initial=0)
        return float(own if self.request.is_for_fields else np.sqrt(own * errors.max(initial=0)))

    def _emphasis(self, ends: Ends) -> np.ndarray:
        """How much more each channel's residual counts than it would in the whole S."""
        is_sent = np.isin(np.arange(len(ends.blank.channels)), ends.sent)
        if is_sent.all() or self.request.is_for_fields or not is_sent.any():
            return is_sent
        factor = np.sqrt(max(UNSENT_ERROR / self.request.tol, 1))
        return np.where(is_sent, factor, 1 / factor)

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
        weights[-PROBES:] = on_modes * np.sqrt(self.request.tol / squares)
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


def ends_at(
    leads: Sequence[AssembledLead],
    stand_ins: Mapping[LeadSolver, WholeLead],
    sent: Sent,
    omega: complex,
    known: Sequence[SolvedLead] = (),
) -> Ends:
    """Solve and name the leads at a frequency, unless they are `known` there already."""
    if known:
        factored = {own.solver: stand_ins[own.solver].factored(own.self_energy) for own in known}
    else:
        factored = {key: stand_in.self_energy(omega) for key, stand_in in stand_ins.items()}
    named = known or [
        SolvedLead.of(lead, omega, factored[lead.solver].channels, stand_ins[lead.solver].lift)
        for lead in leads
    ]
    blank = as_smatrix(omega.real, np.zeros((0, 0)), named, sent)
    return Ends(
        omega,
        [factored[lead.solver].named(lead.labels) for lead in named],
        [lead.labels.incoming for lead in named],
        channel_slices(named),
        open_among(blank.channels, sent),
        blank,
    )


def _solved(Z: np.ndarray, loads: np.ndarray) -> np.ndarray:
    factors = scipy.linalg.lu_factor(Z.T, overwrite_a=True, check_finite=False)
    return np.ascontiguousarray(scipy.linalg.lu_solve(factors, loads, check_finite=False))


def _at(terms: Mapping[Key, Matrix], omega: complex) -> Matrix:
    """`evaluate`, which leaves a lone constant as it is: real, and not copied."""
    return terms[0] if len(terms) == 1 else evaluate(terms, omega)


def _padded(sums: np.ndarray) -> np.ndarray:
    return np.pad(sums, [(0, ROUGH), (0, 0)])
