"""A lead attached to the mesh, for given values of the coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fenics_agf.leads.frame import Frame
from fenics_agf.modes.guide import Guide
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.section import Section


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

    def on_mesh(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix on the guide's face unknowns, on the mesh's."""
        return self.to_mesh @ (self.to_mesh @ matrix.T).T
