"""A lead's self-energy at one frequency, with the channels through which it radiates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from fenics_agf.modes.layer import UnresolvedError, largest
from fenics_agf.modes.spectrum import Spectrum, flux

# How far rounding may leave a lead's self-energy from the symmetry that it has in exact arithmetic.
MAX_DEFECT = 1e-5
# The self-energy has poles where the clamped lead has a bound state. Past this, digits are lost.
MAX_SELF_ENERGY = 1e9
# How far the product of two partners' Bloch factors may be from 1.
MAX_MISMATCH = 1e-5


@dataclass(frozen=True, eq=False)
class SelfEnergy:
    """All that a semi-infinite lead does to its face.

    The device's equation gains `matrix @ u` on the left and `load @ a` on the right, for
    incoming amplitudes a. The outgoing ones are then `reader @ (u - incoming fields @ a)`.

    Attributes:
        matrix: Σ, the force that holds the lead's face at a field. The paper counts the first
            layer's share of it to the device instead.
        outgoing: The channels' states, by descending |k|.
        incoming: The states of their partners.
        phase: k times the period, for each outgoing channel.
        reciprocal: Whether incoming channels are the reciprocal partners of the outgoing ones.
        balance: The factor by which each field's equation measures energy.
        gap: The least distance between the Bloch factors of an outgoing and an incoming mode.
    """

    matrix: np.ndarray
    outgoing: np.ndarray
    incoming: np.ndarray
    load: np.ndarray
    reader: np.ndarray
    phase: np.ndarray
    reciprocal: bool
    lossless: bool
    balance: np.ndarray
    gap: float

    @property
    def size(self) -> int:
        """The number of unknowns on the face."""
        return len(self.matrix)

    @property
    def echo(self) -> np.ndarray:
        """What `reader` reports for the incoming fields themselves."""
        return self.reader @ self.incoming[: self.size]

    def rescaled(self, field: np.ndarray, force: np.ndarray) -> SelfEnergy:
        """The same, after each unknown and each equation's force is multiplied by a factor."""
        both = np.r_[field, force][:, None]
        return replace(
            self,
            matrix=force[:, None] * self.matrix / field,
            outgoing=both * self.outgoing,
            incoming=both * self.incoming,
            load=force[:, None] * self.load,
            reader=self.reader / field,
        )

    def with_matrix(self, Sigma: np.ndarray) -> SelfEnergy:
        """The same channels on another solver's self-energy."""
        load = Sigma @ self.incoming[: self.size] - self.incoming[self.size :]
        reader = 0.5j * load.T if self.reciprocal else self.reader
        return replace(self, matrix=Sigma, load=load, reader=reader, lossless=False)


def build_self_energy(
    spectrum: Spectrum,
    goes_out: np.ndarray,
    channels: np.ndarray,
    arrivals: np.ndarray | None,
    lossless: bool,
    balance: np.ndarray,
) -> SelfEnergy:
    """Normalise the channels and add the lead's self-energy.

    Args:
        spectrum: The lead's modes.
        goes_out: Which of them are outgoing.
        channels: The positions of the outgoing channels.
        arrivals: Those of the incoming channels, or None if reciprocity gives them.
        lossless: Whether the layer's matrix is Hermitian.
        balance: Passed on to the result.
    """
    factor = spectrum.factor
    n = len(spectrum.states) // 2
    channels = _by_wavenumber(factor, channels)
    outgoing = _unit_flux(spectrum.states[:, channels], 1)
    others = np.setdiff1d(np.flatnonzero(goes_out), channels, assume_unique=True)
    Sigma, amplitudes = spectrum.complete(
        factor[np.r_[channels, others]], np.hstack([outgoing, spectrum.states[:, others]])
    )
    if not largest(Sigma) < MAX_SELF_ENERGY:
        raise UnresolvedError("the clamped lead has a bound state")
    reader = None if amplitudes is None else amplitudes[: len(channels)]

    if arrivals is not None:
        if len(arrivals) != len(channels) or reader is None:
            raise UnresolvedError("incoming and outgoing channels differ in number")
        incoming = _unit_flux(spectrum.states[:, _by_wavenumber(factor, arrivals)], -1)
        load = Sigma @ incoming[:n] - incoming[n:]
    else:
        _require_small(Sigma - Sigma.T, Sigma)
        Sigma = (Sigma + Sigma.T) / 2
        if lossless:
            Sigma, outgoing, load = _conserve_energy(Sigma, outgoing, reader)
            incoming = outgoing.conj()
        else:
            incoming = _partners(spectrum, channels, goes_out, outgoing)
            load = Sigma @ incoming[:n] - incoming[n:]
        reader = 0.5j * load.T

    phase = -1j * np.log(factor[channels])
    gap = np.abs(factor[goes_out, None] - factor[~goes_out]).min(initial=1)
    return SelfEnergy(
        Sigma,
        outgoing,
        incoming,
        load,
        reader,
        phase.real if lossless else phase,
        reciprocal=arrivals is None,
        lossless=lossless,
        balance=balance,
        gap=float(gap),
    )


def _by_wavenumber(factor: np.ndarray, modes: np.ndarray) -> np.ndarray:
    return modes[np.argsort(-np.abs(np.log(factor[modes])), kind="stable")]


def _unit_flux(states: np.ndarray, direction: int) -> np.ndarray:
    carried = direction * flux(states).diagonal().real
    if not np.all(carried > 0):
        raise UnresolvedError("a channel carries no energy")
    return states / np.sqrt(carried)


def _require_small(defect: np.ndarray, Sigma: np.ndarray) -> None:
    if not largest(defect) < MAX_DEFECT * max(1, largest(Sigma)) ** 2:
        raise UnresolvedError("the self-energy has lost its symmetry")


def _conserve_energy(
    Sigma: np.ndarray, outgoing: np.ndarray, reader: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Restore what rounding takes from a lossless lead: Im Σ = -PPᵀ, one column a channel.

    Next to a cut-off a channel's flux is as small as the rounding error of the self-energy, and
    without this step its row of S would be noise.

    P is real, and spans the rows of the reader. With the channels' fields U, PᵀU is unitary in
    exact arithmetic. Its QR factors give a Q that is, and U is corrected by R⁻¹. The load is then
    -2i P Q̄. Returns Σ, the outgoing states and that load.
    """
    n = len(Sigma)
    count = outgoing.shape[1]
    radiated = -Sigma.imag @ outgoing[:n].conj() if reader is None else reader.T
    basis, strengths, _ = np.linalg.svd(
        np.hstack([radiated.real, radiated.imag]), full_matrices=False
    )
    P = basis[:, :count] * strengths[:count]
    broadening = P @ P.T
    _require_small(Sigma.imag + broadening, Sigma)
    # Strong channels go first, so that the noise in a weak one cannot leak into them.
    order = np.argsort(np.linalg.norm(outgoing[:n], axis=0))
    unitary, overlap = np.linalg.qr(P.T @ outgoing[:n, order])
    if not np.all(np.abs(overlap.diagonal()) > 0.1):
        raise UnresolvedError("the channels are not independent")
    back = np.argsort(order)
    outgoing = (outgoing[:, order] @ np.linalg.inv(overlap))[:, back]
    return Sigma.real - 1j * broadening, outgoing, -2j * P @ unitary[:, back].conj()


def _partners(
    spectrum: Spectrum, channels: np.ndarray, goes_out: np.ndarray, outgoing: np.ndarray
) -> np.ndarray:
    """The incoming states of factor 1/λ, dual to the outgoing under the unconjugated product.

    For fields u and forces f, (i/2)(u_inᵀ f_out - f_inᵀ u_out) is then the identity. Reciprocity
    makes this product vanish between different modes, also with loss.
    """
    n = len(outgoing) // 2
    candidates = np.flatnonzero(~goes_out)
    mismatch = np.abs(np.log(np.outer(spectrum.factor[channels], spectrum.factor[candidates])))
    rows, columns = linear_sum_assignment(mismatch)
    if len(rows) < len(channels) or mismatch[rows, columns].max(initial=0) > MAX_MISMATCH:
        raise UnresolvedError("a channel has no reciprocal partner")
    states = spectrum.states[:, candidates[columns]]
    product = 0.5j * (states[:n].T @ outgoing[n:] - states[n:].T @ outgoing[:n])
    return states @ scipy.linalg.inv(product).T if len(channels) else states
