"""From the mesh's unknowns on a lead's face to the layer's, which are nodal."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fenics_agf.fem.readings import joined, nodal_readings
from fenics_agf.leads.layer.meshed import LayerIntegrals
from fenics_agf.leads.layer.ordering import Ordering
from fenics_agf.modes.layer import Matrix


class FaceReadings(NamedTuple):
    """From the mesh's unknowns on the face to the layer's, back, and from those to nodal values."""

    to_layer: Matrix
    to_mesh: Matrix
    to_nodes: Matrix

    @staticmethod
    def of(
        integrals: LayerIntegrals,
        ordering: Ordering,
        shares: Callable[[Any, np.ndarray], np.ndarray] = lambda space, readings: readings,
    ) -> FaceReadings:
        """Those of a layer, whose unknowns may keep only some `shares` of the nodal readings."""
        n, total = ordering.size, len(ordering.local)
        identity = scipy.sparse.eye_array(total, format="csr")
        if integrals.kernels.layout.is_lagrange:
            return FaceReadings(identity[:n, :n], identity[:n, :n], identity)
        shape, space = integrals.shape, integrals.equation.space
        patch, cells = shape.patch, shape.face.any(axis=1)
        matrices = nodal_readings(space, patch.x[cells], patch.orientations[cells], shape.normal)
        nodes, dofs, kept = patch.nodes[cells], patch.dofs[cells], shares(space, matrices)
        inverse = joined(np.linalg.inv(kept), dofs, nodes, ordering.mesh_dofs)
        rest = joined(matrices - kept, nodes, dofs, ordering.mesh_dofs) @ inverse
        left = scipy.sparse.block_diag([rest, 0 * identity[n:-n, n:-n], rest], format="csr")
        return FaceReadings(joined(kept, nodes, dofs, ordering.mesh_dofs), inverse, identity + left)
