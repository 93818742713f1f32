"""One period of a lead as loose cells: what facet leads and cell leads have in common."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fenics_agf.fem.elements import Layout
from fenics_agf.fem.kernels import Cells
from fenics_agf.modes.terms import Key
from fenics_agf.rounding import ROUNDING

type Terms = dict[Key, np.ndarray]  # For each term, element matrices as [cell, test, trial].
type Assemble = Callable[[Cells], Terms]

# Sums of element matrices cancel, and so keep fewer digits than their entries.
SAME_SUM = 1e-6


@dataclass(frozen=True, eq=False)
class LayerMesh:
    """The cells of one layer, with their degrees of freedom as `[cell, dof]`.

    Attributes:
        labels: Equal where cells share a degree of freedom.
        mesh_dofs: On the outer face, the mesh's nodal unknown that the lead attaches to. It is -1
            for one that has none below it.
        points: The coordinates of the degrees of freedom.
        fixed: Which of them a Dirichlet condition holds.
        corners: The vertices' coordinates, as `[cell, vertex, 3]`.
        directions: The unit vectors of the directed degrees of freedom, if there are any.
    """

    cells: Cells
    terms: Terms
    layout: Layout
    labels: np.ndarray
    mesh_dofs: np.ndarray
    points: np.ndarray
    fixed: np.ndarray
    corners: np.ndarray
    directions: np.ndarray | None = None

    @property
    def constants(self) -> np.ndarray:
        """See `Layout.constants`."""
        return self.layout.constants(self.directions)


def differing(first: Terms, second: Terms, tol: float) -> np.ndarray:
    """For each cell, whether its element matrices differ by more than a relative tolerance."""
    found = []
    for power, matrices in first.items():
        change = matrices - second[power]
        size = np.abs(matrices) + np.abs(second[power])
        scale = np.sqrt(size.max(axis=2)[:, :, None] * size.max(axis=1)[:, None, :])
        # A row may be zero but for rounding, as a lumped mass is on an axis.
        allowed = np.maximum(tol * scale, ROUNDING * size.max(axis=(1, 2), keepdims=True))
        found.append((np.abs(change) > allowed).any(axis=(1, 2)))
        # In K - ω²M the mass of a small cell hides behind its stiffness. A sum brings it out.
        slack = max(tol, SAME_SUM) * np.abs(matrices.sum(axis=(1, 2))) + ROUNDING * size.sum(
            axis=(1, 2)
        )
        found.append(np.abs(change.sum(axis=(1, 2))) > slack)
    return np.any(found, axis=0)
