"""The solver of a semi-infinite repetition of one layer: the way into this part."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse

from fenics_agf.errors import InputError, SolverError
from fenics_agf.modes.balance import balance, is_lossless, is_symmetric
from fenics_agf.modes.decimation import Decimation
from fenics_agf.modes.dense import dense_spectrum
from fenics_agf.modes.layer import (
    DENSE_BELOW,
    Layer,
    Matrix,
    UnresolvedError,
    add_diagonal,
    bloch_basis,
    dense,
    equilibrium_scale,
    fill,
    largest,
    negative_eigenvalues,
    scaled,
    stepper,
)
from fenics_agf.modes.self_energy import SelfEnergy, build_self_energy
from fenics_agf.modes.sparse import sparse_spectrum
from fenics_agf.modes.spectrum import Spectrum, classify
from fenics_agf.modes.tracking import follow

type Method = str | Decimation

# Face sizes from which the sparse solver is the faster one, with and without mirror symmetry.
WIDE_MIRRORED, WIDE = 1200, 500
# The least inertia, as a share of the stiffness, that rounding leaves three digits of.
LONGEST_WAVE = 1e-12
# A motion that the stiffness resists by less than this is rigid.
RIGID = 1e-9
# Where modes merge within rounding, the layer is stiffened by this much of its entries' size.
NUDGES = (0.0, *10.0 ** np.arange(-15, -7))


def check_lead_solver(method: Method) -> Method:
    """The solver that a user's argument names."""
    if method == "decimation":
        return Decimation()
    if isinstance(method, Decimation) or method in ("auto", "dense", "sparse"):
        return method
    raise InputError(
        f'Unknown lead solver {method!r}. Use "auto", "dense", "sparse" or agf.Decimation(...).'
    )


class LeadSolver:
    """Solves one layer at any frequency. Identical leads share a solver.

    Attributes:
        scale: The field is this times the unknowns of `scaled_layer`, whose entries are near 1.
    """

    def __init__(self, layer: Layer, method: Method = "auto", name: str = "") -> None:
        self.layer = layer
        self.method = method
        self.name = name
        self.scale = equilibrium_scale(layer)
        terms = {p: scaled(term, self.scale, self.scale) for p, term in layer.terms.items()}
        if len(self.scale) < 2 * DENSE_BELOW:
            terms = {p: dense(term) for p, term in terms.items()}
        self.scaled_layer = replace(layer, terms=terms)
        # If every term is real and symmetric, no frequency needs these checks again.
        self._plain = len(layer.signs) == 1 and all(
            is_symmetric(term) and largest((layer.signs[0] * term).imag) == 0
            for term in terms.values()
        )
        self._bands: dict[float, int] = {}
        # A free guide's rigid motion. In a single scalar form it could be a cut-off's mode instead.
        rigid = 1 / self.scale / np.linalg.norm(1 / self.scale)
        is_telling = 2 in terms or (layer.parity is not None and layer.parity.min() < 0)
        is_free = largest(terms[0] @ rigid) < RIGID * largest(rigid)
        self._rigid = rigid if is_telling and is_free else None

    def self_energy(self, omega: complex, nudge: float = 0.0) -> SelfEnergy:
        """The lead's self-energy and channels. A positive imaginary part of ω acts as loss."""
        Z, factors = self.balanced(omega.real)
        self._require_resolved(Z)
        n = self.layer.size
        shift = None
        if omega.imag:
            shift = self.scaled_layer.at(omega) - self.scaled_layer.at(omega.real)
            shift = scaled(shift, factors[self.layer.field])
        self_energy = self._persist(Z, lambda Z: self._solve(Z, factors, shift), nudge)
        if isinstance(self.method, Decimation):
            damped = self.scaled_layer.at(omega * (1 + 1j * self.method.eta))
            damped = scaled(damped, factors[self.layer.field])
            self_energy = self_energy.with_matrix(self.method.self_energy(damped, n))
        scale = self.scale[:n]
        return self_energy.rescaled(scale, 1 / (scale * factors[self.layer.field[:n]]))

    def without_loss(self) -> LeadSolver:
        """The solver whose modes define the channels, with no artificial damping either."""
        terms = {
            p: term.real
            if is_symmetric(term) or largest(term.imag) == 0
            else (term + term.conj().T) / 2
            for p, term in self.layer.terms.items()
        }
        method = "auto" if isinstance(self.method, Decimation) else self.method
        return LeadSolver(replace(self.layer, terms=terms), method, self.name)

    def balanced(self, omega: float) -> tuple[Matrix, np.ndarray]:
        """The scaled matrix, with equations that measure energy, and the factors that do so."""
        Z = self.scaled_layer.at(omega)
        if self._plain:
            return (self.layer.signs[0] * Z).real, np.array([self.layer.signs[0]])
        try:
            factors = balance(Z, self.layer)
        except InputError as error:
            raise InputError(f"Lead {self.name!r}: {error}") from None
        Z = scaled(Z, factors[self.layer.field])
        return (Z.real if is_symmetric(Z) and is_lossless(Z) else Z), factors

    def spectrum(self, Z: Matrix, count: int = 0) -> Spectrum:
        """At least `count` of the modes that decay least, by the solver that suits the size."""
        n = self.layer.size
        parity = self.layer.parity
        size = max((sector.size for sector in self.layer.sectors), default=n)
        is_wide = self.method == "auto" and size >= (WIDE if parity is None else WIDE_MIRRORED)
        if (is_wide or self.method == "sparse") and is_symmetric(Z):
            spectrum = sparse_spectrum(Z, n, parity, count)
            if spectrum is not None:
                return spectrum
        return dense_spectrum(Z, self.layer, count)

    def outgoing(self, omega: float, count: int) -> tuple[Spectrum, np.ndarray]:
        """The scaled spectrum with `count` modes or more, and which of them are outgoing."""
        Z = self.balanced(omega)[0]
        return self._persist(Z, lambda Z: classify(self.spectrum(Z, count))[:2])

    def bands_below(self, omega: float) -> int:
        """How many bands of the lossless guide lie below a frequency at k·period = π.

        That is the number of negative eigenvalues of Z there. It only ever rises with frequency.
        """
        lower = max((count for at, count in self._bands.items() if at <= omega), default=None)
        upper = min((count for at, count in self._bands.items() if at >= omega), default=None)
        if lower is None or lower != upper:
            bloch = bloch_basis(len(self.scale), self.layer.size, -1.0)
            Z = bloch.T @ scipy.sparse.csr_array(self.balanced(omega)[0]) @ bloch
            lower = self._bands[omega] = negative_eigenvalues((Z + Z.conj().T) / 2)
        return lower

    def group_velocity(self, omega: float, self_energy: SelfEnergy) -> np.ndarray:
        """dω/d(Re k) of each channel, from its field on the layer.

        Differentiating Z(ω, k) u = 0 against the partner's field v, which has unit product with u,
        gives dk/dω = -vᵀ (dZ/dω) u / (2 period).
        """
        field = self._on_layer(omega, self_energy, self_energy.outgoing, self_energy.phase)
        partner = (
            self.incoming_fields(omega, self_energy) if self_energy.reciprocal else field.conj()
        )
        change = self_energy.balance[self.layer.field, None] * (self.layer.slope(omega) @ field)
        return -2 * self.layer.period / np.sum(partner * change, axis=0).real

    def incoming_fields(self, omega: complex, self_energy: SelfEnergy) -> np.ndarray:
        """The fields of a reciprocal lead's incoming channels on its first layer."""
        return self._on_layer(omega, self_energy, self_energy.incoming, -self_energy.phase)

    def _on_layer(
        self, omega: complex, self_energy: SelfEnergy, states: np.ndarray, phase: np.ndarray
    ) -> np.ndarray:
        n = self.layer.size
        scale = self.scale[:n]
        rows = self_energy.balance[self.layer.field[:n]]
        states = np.r_[1 / scale, scale * rows][:, None] * states
        Z = scaled(self.scaled_layer.at(omega), self_energy.balance[self.layer.field])
        return self.scale[:, None] * fill(Z, states, states * np.exp(1j * phase))

    def stepper(
        self, omega: complex, self_energy: SelfEnergy
    ) -> Callable[[np.ndarray], np.ndarray]:
        """A function from outgoing fields on a face, as columns, to those on the next layer."""
        scale = self.scale[:, None]
        n = self.layer.size
        step = stepper(self.scaled_layer.at(omega), scale[:n] * self_energy.matrix * scale[:n].T)
        return lambda field: scale * step(field / scale[:n])

    def _persist[T](self, Z: Matrix, job: Callable[[Matrix], T], nudge: float = 0.0) -> T:
        """Do a job on Z or, where rounding leaves it undecided, on a matrix just beside it."""
        for extra in NUDGES:
            shift = np.full(Z.shape[0], nudge + extra)
            try:
                return job(add_diagonal(Z, shift) if nudge + extra else Z)
            except (UnresolvedError, np.linalg.LinAlgError) as error:
                reason = error
        raise SolverError(
            f"Lead {self.name!r} has no well-defined outgoing waves at this frequency ({reason}). "
            "Check that its form describes a wave equation, or change the frequency slightly."
        )

    def _require_resolved(self, Z: Matrix) -> None:
        """Refuse waves so long that rounding errors in the stiffness outweigh their inertia."""
        if self._rigid is not None and abs(self._rigid @ (Z @ self._rigid)) < LONGEST_WAVE:
            raise SolverError(
                f"The frequency is too low for lead {self.name!r}: its waves are about a million "
                "cells long, and their inertia is lost in rounding. Raise it, or use larger cells."
            )

    def _solve(self, Z: Matrix, factors: np.ndarray, shift: Matrix | None) -> SelfEnergy:
        reciprocal = self._plain or is_symmetric(Z)
        lossless = self._plain or is_lossless(Z)
        hermitian = Z if lossless else Z.real if reciprocal else (Z + Z.conj().T) / 2
        if shift is not None:
            Z = Z + shift
            lossless = False
        spectrum, goes_out, carries = classify(self.spectrum(hermitian))
        followed = np.flatnonzero(carries & (goes_out | (not reciprocal)))
        leaves = goes_out[followed]

        def with_loss(share: float, count: int) -> tuple[Spectrum, np.ndarray]:
            nonlocal goes_out
            lossy, goes_out, _ = classify(self.spectrum(hermitian + share * (Z - hermitian), count))
            return lossy, leaves[:, None] == goes_out

        if not lossless:
            spectrum, followed = follow(spectrum, followed, with_loss)
        arrivals = None if reciprocal else followed[~leaves]
        return build_self_energy(spectrum, goes_out, followed[leaves], arrivals, lossless, factors)
