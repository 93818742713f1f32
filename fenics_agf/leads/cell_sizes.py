"""How large cells are."""

from typing import Any

import basix
import numpy as np

from fenics_agf.branches.resolution import Resolution


def longest_edges(corners: np.ndarray, cell: basix.CellType) -> np.ndarray:
    """For each cell with the vertices `[cell, vertex, axis]`."""
    longest = np.zeros(len(corners))
    for start, stop in basix.topology(cell)[1]:
        longest = np.maximum(longest, np.linalg.norm(corners[:, start] - corners[:, stop], axis=1))
    return longest


def mesh_resolution(space: Any) -> Resolution | None:
    """That of a whole mesh, if the forms on a function space have noted each cell's wave speed."""
    speeds = getattr(space, "agf_speeds", None)
    if speeds is None:
        return None
    mesh = space.mesh
    size = longest_edges(
        mesh.geometry.x[mesh.geometry.dofmaps[0][: len(speeds)]], mesh.basix_cell()
    )
    largest = np.max(mesh.comm.allgather([size.max(initial=0), (size / speeds).max(initial=0)]), 0)
    return Resolution("The mesh", space.ufl_element().embedded_superdegree, *largest.tolist())
