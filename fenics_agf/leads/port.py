"""A lead attached to the mesh, for given values of the coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fenics_agf.leads.elements import Element
from fenics_agf.leads.frame import Frame
from fenics_agf.leads.points import locate
from fenics_agf.modes.boundary import Boundary
from fenics_agf.modes.guide import Guide
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.section import Labels, Section


@dataclass(frozen=True, eq=False)
class LayerCells:
    """The cells of the layer whose inner face is at the frame's origin.

    Attributes:
        x: Their geometry nodes, as `[cell, node, 3]`.
        numbers: For each `[cell, dof]`, its row of `basis`.
        basis: From the layer's unknowns to all its degrees of freedom, in the mesh's axes.
    """

    x: np.ndarray
    geometry: Element
    element: Element
    numbers: np.ndarray
    basis: Matrix


@dataclass(frozen=True, eq=False)
class Port:
    """Where a lead meets the mesh, and what solves it.

    Attributes:
        dofs: The mesh's global numbers of the free degrees of freedom on the face.
        to_mesh: The orthogonal matrix from the guide's face unknowns to those.
        points: The face's nodes.
        to_points: From the guide's face unknowns to the field's components at these, flattened.
        face: The face's coordinate along the lead.
    """

    name: str
    dofs: np.ndarray
    to_mesh: Matrix
    guide: Guide
    section: Section
    frame: Frame
    points: np.ndarray
    to_points: Matrix
    face: float
    cells: LayerCells

    def label(self, omega: complex, boundary: Boundary, lift: np.ndarray | None = None) -> Labels:
        """Name and fix the channels of the guide's solution at a frequency."""
        is_crystal = not self.section.is_uniform and len(boundary.phase)
        return self.section.label(
            boundary, lift, self.guide.bands_below(omega.real) if is_crystal else 0
        )

    def on_mesh(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix on the guide's face unknowns, on the mesh's."""
        return self.to_mesh @ (self.to_mesh @ matrix.T).T

    def evaluate(self, point: np.ndarray, layer: int) -> np.ndarray | None:
        """The matrix from the field on a layer to its components at a point, if it lies there."""
        cells, normal = self.cells, self.frame.axes[0]
        shift = self.frame.origin @ normal - self.face - layer * self.guide.layer.period
        found = locate(cells.x, cells.geometry, cells.element, point + shift * normal)
        return None if found is None else found[1] @ cells.basis[cells.numbers[found[0]]]
