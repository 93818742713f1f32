"""A real basis for the device's fields, with the projected matrices and a sketch of residuals."""

from __future__ import annotations

import numpy as np

from fenics_agf.modes.layer import times
from fenics_agf.solve.matrices import Matrices
from fenics_agf.solve.sketch import PLAIN, SMOOTHED, Sketch


class Basis:
    """Vectors orthonormal in the diagonal of the mass matrix, each rank holding its rows.

    Attributes:
        projected: Vᵀ A V for each term A of the device.
        sketched: The sketch of each A V.
        on_faces: The rows of each A V on the leads' faces, one lead after another.
        stiffness_to_mass: The typical ratio of their diagonals, which sets rounding errors.
    """

    def __init__(self, matrices: Matrices, sketch: Sketch, faces: np.ndarray) -> None:
        self._matrices, self.sketch, self._mass = matrices, sketch, sketch.mass
        self.rows, self.size = matrices.rows, 0
        stiffness = np.abs(matrices.terms[0].diagonal(self.rows.start))[~matrices.fixed]
        totals = self.rows.sum(np.array([stiffness.sum(), self._mass.sum()]))
        self.stiffness_to_mass = float(totals[0] / totals[1])
        self._vectors = np.empty((0, self.rows.count))
        self.projected = {p: np.zeros((0, 0)) for p in matrices.terms}
        self._faces = faces
        self.on_faces = {p: np.zeros((len(faces), 0)) for p in matrices.terms}
        self.sketched = {p: np.zeros((PLAIN + SMOOTHED, 0)) for p in matrices.terms}

    @property
    def vectors(self) -> np.ndarray:
        """The owned rows of the basis, as `[row, vector]`."""
        return self._vectors[: self.size].T

    def project(self, loads: np.ndarray) -> np.ndarray:
        """Vᵀ times distributed loads."""
        return self.rows.sum(times(self.vectors.T, loads))

    def extend(self, fields: np.ndarray) -> int:
        """Add the real and imaginary parts of some fields. Returns how many vectors were new."""
        lengths = np.sqrt(self.rows.sum(self._mass @ np.abs(fields) ** 2))
        new = np.ascontiguousarray(fields / np.where(lengths > 0, lengths, 1)).view(float)
        for smallest in (1e-6, 0.5):  # A second pass removes what rounding left in the first.
            new = new - self.vectors @ self.project(self._mass[:, None] * new)
            squares, turn = np.linalg.eigh(self.rows.sum(new.T @ (self._mass[:, None] * new)))
            keep = squares > smallest**2
            new = new @ (turn[:, keep] / np.sqrt(squares[keep]))
        old, self.size = self.size, self.size + new.shape[1]
        if self.size > len(self._vectors):
            # Room that is never written to takes no memory.
            grown = np.empty((max(2 * self.size, 256), self.rows.count))
            grown[:old] = self._vectors[:old]
            self._vectors = grown
        self._vectors[old : self.size] = new.T
        for power, projected in self.projected.items():
            image = self._matrices.times(power, new)
            columns = self.project(image)
            self.projected[power] = np.block([[projected, columns[:old]], [columns.T]])
            self.sketched[power] = np.hstack([self.sketched[power], self.sketch.of(image)])
            face_rows = self.rows.gather(self._faces, image)
            self.on_faces[power] = np.hstack([self.on_faces[power], face_rows])
        return self.size - old
