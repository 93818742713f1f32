"""A lead projected on the few cross-section shapes that a sweep's solutions are made of.

The face keeps all its unknowns, and everything beyond it is projected. That is a Galerkin method on
the infinite guide: S stays symmetric and unitary, and its error is the square of the field's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from fenics_agf.modes.boundary import Boundary
from fenics_agf.modes.guide import Guide
from fenics_agf.modes.layer import Layer, Matrix, dense, evaluate, scaled, times

# The layers, counted from the face, in which evanescent fields are sampled.
DEPTHS = (0, 1, 2, 4, 8, 16)
# A channel's phase is read off its shape, so an error in that counts in S unsquared.
CHANNEL_WEIGHT = 1e3


@dataclass(frozen=True, eq=False)
class Reply:
    """A lead's answer to a field u on its face, in terms of v = Cᵀu for some matrix C.

    The lead pushes back with C `stiffness` v, and its incoming channels load the face with
    C `load`. Outgoing amplitudes are `reader` v, less `echo` times the incoming ones.

    Attributes:
        channels: The boundary that the channels' shapes and wavenumbers come from.
        error: What the projection of these channels may add to the error of S.
    """

    stiffness: np.ndarray
    load: np.ndarray
    reader: np.ndarray
    echo: np.ndarray
    channels: Boundary
    error: float = 0.0


class WholeGuide:
    """A guide as it is, behind the interface of `ReducedGuide`.

    Attributes:
        onsite: Terms that act on the face directly, for each power of ω.
        coupling: The terms of C.
        lift: From the unknowns of `Reply.channels` to the face's, if they differ.
    """

    lift: np.ndarray | None = None

    def __init__(self, guide: Guide) -> None:
        self.guide = guide
        self.onsite: dict[int, Matrix] = {}
        self.coupling: dict[int, Matrix] = {
            0: scipy.sparse.eye_array(guide.layer.size, format="csr")
        }

    def reply(self, omega: complex) -> Reply:
        """The lead at a frequency."""
        b = self.guide.boundary(omega)
        return Reply(b.stiffness, b.load, b.reader, b.echo, b)


class ReducedGuide(WholeGuide):
    """A guide projected on sampled fields, without those directions that are below a threshold."""

    def __init__(
        self, guide: Guide, channels: np.ndarray, others: np.ndarray, threshold: float
    ) -> None:
        self.guide, layer, n = guide, guide.layer, guide.layer.size
        samples = np.hstack([CHANNEL_WEIGHT * channels, others])
        self._smooth = _span(channels[:n], 10 * threshold)
        faces, interior = np.hstack([samples[:n], samples[-n:]]), samples[n:-n]
        parity = None
        if layer.parity is None or layer.mirror is None:
            self._face, inside = _span(faces, threshold), _span(interior, threshold)
        else:  # Even and odd shapes apart, so that the small layer has the symmetry too.
            halves = [_span(faces * (layer.parity == p)[:, None], threshold) for p in (1, -1)]
            self._face = np.hstack(halves)
            parity = np.repeat([1.0, -1.0], [h.shape[1] for h in halves])
            image = layer.mirror @ interior
            inside = np.hstack([_span((interior + p * image) / 2, threshold) for p in (1, -1)])
        self.size = size = self._face.shape[1]
        self.lift = guide.scale[:n, None] * self._face
        basis = scipy.linalg.block_diag(self._face, inside, self._face)
        self._images = {p: term @ basis for p, term in guide.scaled_layer.terms.items()}
        terms = {p: basis.T @ image for p, image in self._images.items()}
        terms = {p: (term + term.T) / 2 for p, term in terms.items()}
        self._layer = Layer(
            terms, size, layer.period, np.zeros(len(basis.T), int), {0: 1.0}, parity
        )
        self._small = Guide(self._layer, "dense", guide.name)
        unscale = 1 / guide.scale[:n]
        self.onsite = {p: term[:n, :n] for p, term in layer.terms.items()}
        self.coupling = {p: scaled(dense(x[:n, size:]), unscale) for p, x in self._images.items()}

    def reply(self, omega: complex) -> Reply:
        """The small lead, attached behind one layer whose inner face is whole."""
        b, n, size = self._small.boundary(omega), self.guide.layer.size, self.size
        Z, factor = self._layer.at(omega), np.exp(1j * b.phase)
        beyond = Z[size:, size:].astype(complex)
        beyond[-size:, -size:] += b.stiffness
        green = scipy.linalg.inv(beyond, check_finite=False, assume_a="gen")
        response = green[:, -size:] @ (b.load / factor)
        reader = b.reader @ green[-size:] / factor[:, None]
        echo = (b.echo / factor - b.reader @ response[-size:]) / factor[:, None]

        # A mode's shape is off by its residual in the whole layer, and its k by the square.
        modes = b.outgoing[:size]
        fields = np.vstack([modes, -green @ (Z[size:, :size] @ modes)])
        forces = evaluate({p: times(image, fields) for p, image in self._images.items()}, omega)
        residual = np.vstack([forces[n:-n], forces[-n:] + factor * forces[:n]])
        residuals = np.linalg.norm(residual, axis=0)
        shape_error = 3 * residuals / np.linalg.norm(modes, axis=0)
        error = np.max(shape_error + 10 * residuals**2 / max(b.gap, 1e-4), initial=0)
        return Reply(-green, -response, -reader, echo, b, error if b.gap > 1e-4 else np.inf)

    def rough(self, forces: np.ndarray) -> np.ndarray:
        """The part of forces on the face that does no work on any channel, scaled to energy.

        It moves the guide only near the face, so no resonance amplifies it.
        """
        scaled_forces = self.guide.scale[: len(forces), None] * forces
        return scaled_forces - self._smooth @ (self._smooth.T @ scaled_forces)


def sample_fields(
    guide: Guide, omega: complex, boundary: Boundary, traces: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Scaled fields on layers of a lead, for outgoing fields on its face.

    Returns those of the channels, as `[dof, channel]`, and the rest, as `[depth, dof, trace]`.
    """
    n, step, scale = boundary.size, guide.stepper(omega, boundary), guide.scale[:, None]
    channels = step(boundary.outgoing[:n])
    field, others = traces - channels[:n] @ (boundary.reader @ traces), []
    if not boundary.lossless:  # Partners are no longer conjugates, which a real basis holds anyway.
        channels = np.hstack([channels, guide.incoming_fields(omega, boundary)])
    for _ in range(DEPTHS[-1] + 1):
        others.append(step(field))
        field = others[-1][-n:]
    return channels / scale, np.array(others)[list(DEPTHS)] / scale


def _span(samples: np.ndarray, threshold: float) -> np.ndarray:
    """A real orthonormal basis that holds all samples to about the threshold."""
    if not samples.size:
        return np.zeros((len(samples), 0))
    samples = np.hstack([samples.real, samples.imag])
    if samples.shape[1] > len(samples):
        samples = scipy.linalg.qr(samples.T, mode="r")[0][: len(samples)].T
    basis, strengths, _ = scipy.linalg.svd(samples, full_matrices=False)
    return basis[:, strengths > max(threshold, 1e-13 * strengths[0])]
