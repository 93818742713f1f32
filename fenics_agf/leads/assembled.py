"""A lead attached to the mesh, for given values of the coefficients."""

from dataclasses import dataclass

import numpy as np

from fenics_agf.branches.names import Namer
from fenics_agf.leads.kernels import Kernels
from fenics_agf.leads.ordering import Ordering
from fenics_agf.leads.points import locate
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.solver import LeadSolver


@dataclass(frozen=True, eq=False)
class AssembledLead:
    """A lead's layer matrices, in their solver, and how its face joins the mesh.

    Attributes:
        dofs: The mesh's global numbers of the free degrees of freedom on the face.
        to_mesh: The orthogonal matrix from the layer's face unknowns to those.
        points: The face's nodes.
        to_points: From the layer's face unknowns to the field's components at these, flattened.
        face: The face's coordinate along the lead.
        x: The geometry nodes of the layer's cells, as `[cell, node, 3]`.
        basis: From the layer's unknowns to all its degrees of freedom, in the mesh's axes.
    """

    name: str
    dofs: np.ndarray
    to_mesh: Matrix
    solver: LeadSolver
    namer: Namer
    points: np.ndarray
    to_points: Matrix
    face: float
    x: np.ndarray
    kernels: Kernels
    ordering: Ordering
    basis: Matrix

    def on_mesh(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix on the layer's face unknowns, on the mesh's."""
        return self.to_mesh @ (self.to_mesh @ matrix.T).T

    def evaluate(self, point: np.ndarray, layer: int) -> np.ndarray | None:
        """The matrix from the field on a layer to its components at a point, if it lies there."""
        frame = self.ordering.frame
        shift = frame.origin @ frame.axes[0] - self.face - layer * self.ordering.period
        moved = point + shift * frame.axes[0]
        found = locate(self.x, self.kernels.geometry, self.kernels.element, moved)
        return None if found is None else found[1] @ self.basis[self.ordering.numbers[found[0]]]
