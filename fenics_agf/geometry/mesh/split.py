"""Splitting mixed cells into triangles or tetrahedra, since a DOLFINx form takes one shape.

The points are ranked. Each quadrilateral is cut along the diagonal from its lowest vertex, and
each solid is coned from its lowest vertex, so that neighbours agree on every face.
"""

import numpy as np

from fenics_agf.geometry.mesh.cells import entities, nodes_within, vertex_count
from fenics_agf.geometry.mesh.raw import Block, RawMesh

# Height along a direction ranks every layer of a lead alike, which keeps the lead periodic.
# No ordinary edge is perpendicular to this one.
_SKEW_DIRECTION = np.array([1.0, 0.6180339887, 0.3819660113**1.5])


def split_into_simplices(raw: RawMesh, height: np.ndarray | None = None) -> RawMesh:
    """Split all cells and facets, with the points ranked by `height`."""
    if height is None:
        height = raw.points @ _SKEW_DIRECTION[: raw.points.shape[1]]
    rank = np.argsort(np.argsort(height, kind="stable"))
    return RawMesh(raw.points, [_split(block, rank) for block in raw.blocks], raw.names)


def _split(block: Block, rank: np.ndarray) -> Block:
    if vertex_count(block.shape) == block.dim + 1:
        return block
    ranks = rank[block.vertices]
    parents, corners = [], []
    for face in entities(block.shape)[2]:
        for triangle in _triangles(face, ranks):
            if block.dim == 2:
                parents.append(np.arange(len(ranks)))
                corners.append(triangle)
            else:
                apex = ranks.argmin(axis=1)
                opposite = np.flatnonzero(~np.isin(apex, face))
                parents.append(opposite)
                corners.append(np.column_stack([apex, triangle])[opposite])
    shape = "triangle" if block.dim == 2 else "tetrahedron"
    local = nodes_within(block.shape, block.order, shape, np.vstack(corners))
    return Block(shape, block.nodes[np.concatenate(parents)[:, None], local], block.group)


def _triangles(face: list[int], ranks: np.ndarray) -> list[np.ndarray]:
    """The one or two triangles of a face, as local vertices for each cell."""
    if len(face) == 3:
        return [np.tile(face, (len(ranks), 1))]
    a, b, c, d = face
    from_a_to_d = np.isin(ranks[:, face].argmin(axis=1), (0, 3))[:, None]
    return [
        np.where(from_a_to_d, (a, b, d), (a, b, c)),
        np.where(from_a_to_d, (a, d, c), (b, d, c)),
    ]
