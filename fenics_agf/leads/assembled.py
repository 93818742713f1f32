"""A lead attached to the mesh, for given values of the coefficients."""

from dataclasses import dataclass

import numpy as np

from fenics_agf.branches.resolution import Resolution
from fenics_agf.branches.waveguide import Waveguide
from fenics_agf.leads.cell_sizes import longest_edges
from fenics_agf.leads.kernels import Kernels
from fenics_agf.leads.moduli import Moduli
from fenics_agf.leads.ordering import Ordering
from fenics_agf.leads.points import locate
from fenics_agf.modes.base import ModeSolver
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.solver import LeadSolver
from fenics_agf.modes.terms import Key

# From this many unknowns on a face, or below this phase of a bulk wave in a period, `modes` solves
# the cross-section. It is then much faster than the layer, or keeps more digits.
WIDE_FACE, LONG_WAVES = 300, 1e-3


@dataclass(frozen=True, eq=False)
class AssembledLead(Waveguide):
    """A lead's layer matrices, in their solver, and how its face joins the mesh.

    Attributes:
        dofs: The mesh's global numbers of the free degrees of freedom on the face.
        to_mesh: The orthogonal matrix from the layer's face unknowns to those.
        face: The face's coordinate along the lead.
        x: The geometry nodes of the layer's cells, as `[cell, node, 3]`.
        basis: From the layer's unknowns to all its degrees of freedom, in the mesh's axes.
        face_terms: For each term, what `split_face_terms` leaves to the device, on `dofs`.
        is_usable: False if its form is neither symmetric nor passive.
    """

    dofs: np.ndarray
    to_mesh: Matrix
    solver: LeadSolver
    face: float
    x: np.ndarray
    kernels: Kernels
    ordering: Ordering
    basis: Matrix
    moduli: Moduli
    face_terms: dict[Key, Matrix]
    is_usable: bool

    def solver_of_modes(self, omega: float) -> ModeSolver:
        """The layer's own solver, whose modes are those of S, unless the other is better."""
        layer = self.solver.layer
        is_long = 0 < omega * layer.slowness < LONG_WAVES
        return self.cheapest if layer.size >= WIDE_FACE or is_long else self.solver

    def bands_below(self, omega: float) -> int:
        """See `Waveguide`."""
        return self.solver.bands_below(omega) if self.solver.layer.columns is None else 0

    def resolution(self, solver: ModeSolver) -> Resolution:
        """Of the cells, as one of the solvers sees them. A cross-section has no length."""
        corners = self.moduli.corners[:, :, 0 if solver is self.solver else 1 :]
        size = longest_edges(corners, self.kernels.cell)
        degree = self.kernels.element.embedded_superdegree
        crossing = float((size * self.moduli.slowness * self.moduli.carries_waves).max())
        return Resolution(f"The mesh of {self.name!r}", degree, float(size.max()), crossing)

    def evaluate_face(self, point: np.ndarray) -> np.ndarray | None:
        """See `Waveguide`."""
        normal = self.ordering.frame.axes[0]
        weights = self.evaluate(point + (self.face - point @ normal) * normal, 0)
        return None if weights is None else weights[:, : self.solver.layer.size]

    def on_mesh(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix on the layer's face unknowns, on the mesh's."""
        return self.to_mesh @ (self.to_mesh @ matrix.T).T

    def evaluate(self, point: np.ndarray, layer: int) -> np.ndarray | None:
        """The matrix from the field on a layer to its components at a point, if it lies there."""
        frame = self.ordering.frame
        shift = frame.origin @ frame.axes[0] - self.face - layer * self.ordering.period
        moved = point + shift * frame.axes[0]
        found = locate(self.x, self.kernels.geometry, self.kernels.element, moved)
        if found is None:
            return None
        cell, weights = found
        if self.units.pressure is not None:  # Each field lives only where it has a mass.
            weights = weights * self.moduli.inertia[cell].diagonal().astype(bool)[:, None]
        return weights @ self.basis[self.ordering.numbers[cell]]
