"""Noticing a graded material that is given cell by cell. Each cell alone looks settled."""

import numpy as np
from dolfinx import fem

from fenics_agf.errors import warn
from fenics_agf.fem.elements import cell_dofs
from fenics_agf.fem.patch import MeshPatch, position
from fenics_agf.leads.layer.from_facets import SETTLED

# Lines go inwards from so many facets, each through so many cells.
LINES, CELLS = 8, 4


class Trend:
    """The cells on a few lines that run from an open boundary into the mesh."""

    def __init__(self, patch: MeshPatch) -> None:
        self._patch, mesh = patch, patch.mesh
        chosen = np.linspace(0, patch.tagged.sum() - 1, LINES).round().astype(int)
        self._starts = patch.facet_corners(patch.tagged)[chosen].mean(axis=1)
        steps = patch.corners[np.nonzero(patch.tagged)[0][chosen]].mean(axis=1) - self._starts
        points = self._starts[:, None] + np.arange(1, 2 * CELLS, 2)[:, None] * steps[:, None]
        nodes = mesh.geometry.dofmaps[0][: mesh.topology.index_map(patch.tdim).size_local]
        centres = sum(mesh.geometry.x[own] for own in nodes.T[: patch.vertices.shape[1]])
        centres = np.vstack([centres / patch.vertices.shape[1], np.full(3, 1e100)])
        squares = np.einsum("cx,cx->c", centres, centres)
        nearest = np.array([np.argmin(squares - 2 * centres @ x) for x in points.reshape(-1, 3)])
        distances = np.linalg.norm(centres[nearest] - points.reshape(-1, 3), axis=1)
        self._is_ours = np.argmin(mesh.comm.allgather(distances), axis=0) == mesh.comm.rank
        self._cells = nearest[self._is_ours]

    def check(self, name: str, function: fem.Function) -> None:
        """Warn if a coefficient rises, or falls, from each cell of a line to the next."""
        if function.ufl_element().is_quadrature or function.ufl_element().embedded_superdegree:
            return
        own = function.x.array[cell_dofs(function.function_space, self._cells)]
        values = np.zeros((LINES * CELLS, own.shape[1]), complex)
        values[self._is_ours] = own
        values = self._patch.mesh.comm.allreduce(values).reshape(LINES, CELLS, -1)
        steps = np.diff(values, axis=1)
        is_step = np.abs(steps) > SETTLED * np.abs(values).max(axis=1, keepdims=True)
        is_steady = (is_step & ((steps * steps[:, :1].conj()).real > 0)).all(axis=1).any(axis=1)
        if is_steady.any():
            where = position(self._starts[is_steady.argmax()], self._patch.gdim)
            warn(
                f"Exterior {name!r}: the material varies outwards at {where}, as {function.name!r} "
                f"differs in each of the last {CELLS} cells. The last one goes on for ever. If "
                "that is not meant, move the boundary out to where it has settled."
            )
