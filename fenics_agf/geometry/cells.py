"""Cell shapes, and the order in which DOLFINx, gmsh and XDMF list their nodes.

A node is described by the vertices that it lies midway between: one for a vertex, two for the
middle of an edge, four for the middle of a quadrilateral and eight for that of a hexahedron.
"""

from functools import cache

import basix
import numpy as np

DIMENSION = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
    "prism": 3,
    "pyramid": 3,
}
MISSING = -1

GMSH_ORDER = {
    "point": "0",
    "interval": "0 1 01",
    "triangle": "0 1 2 01 12 20",
    "quadrilateral": "0 1 2 3 01 12 23 30 0123",
    "tetrahedron": "0 1 2 3 01 12 20 30 32 31",
    "hexahedron": "0 1 2 3 4 5 6 7 01 03 04 12 15 23 26 37 45 47 56 67 "
    "0123 0145 0347 1256 2367 4567 01234567",
    "prism": "0 1 2 3 4 5 01 02 03 12 14 25 34 35 45 0134 0235 1245",
    "pyramid": "0 1 2 3 4 01 03 04 12 14 23 24 34 0123",
}
XDMF_ORDER = GMSH_ORDER | {
    "tetrahedron": "0 1 2 3 01 12 20 03 13 23",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 "
    "0347 1256 0145 2367 0123 4567 01234567",
    "prism": "0 1 2 3 4 5 01 12 20 34 45 53 03 14 25 0134 1245 0235",
    "pyramid": "0 1 2 3 4 01 12 23 30 04 14 24 34 0123",
}
# Files go round a quadrilateral, where DOLFINx lists it row by row.
_VERTEX_IN_DOLFINX = {
    "quadrilateral": (0, 1, 3, 2),
    "hexahedron": (0, 1, 3, 2, 4, 5, 7, 6),
    "pyramid": (0, 1, 3, 2, 4),
}


@cache
def entities(shape: str) -> list[list[list[int]]]:
    """The vertices of a cell's entities, as `[dimension][entity]`."""
    return [[[0]]] if shape == "point" else basix.topology(basix.CellType[shape])


def vertex_count(shape: str) -> int:
    """The number of vertices."""
    return len(entities(shape)[0])


@cache
def layout(shape: str) -> list[frozenset[int]]:
    """The nodes of a second-order cell in DOLFINx's order, which starts with the vertices."""
    return [
        frozenset(vertices)
        for dim, of_dimension in enumerate(entities(shape))
        for vertices in of_dimension
        if len(vertices) == 2**dim
    ]


def reorder(shape: str, nodes: np.ndarray, file_order: dict[str, str]) -> np.ndarray:
    """Put cells from a file in DOLFINx's order. Nodes that serendipity cells lack are MISSING."""
    vertex = _VERTEX_IN_DOLFINX.get(shape, range(vertex_count(shape)))
    listed = file_order[shape].split()[: nodes.shape[1]]
    columns = [layout(shape).index(frozenset(vertex[int(v)] for v in node)) for node in listed]
    width = len(vertex) if len(listed) == len(vertex) else len(layout(shape))
    ordered = np.full((len(nodes), width), MISSING, dtype=np.int64)
    ordered[:, columns] = nodes
    return ordered


def number_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct sets among rows of integers.

    Returns:
        The first row that holds each set, and each row's set.
    """
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T[::-1])
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = np.any(rows[order[1:]] != rows[order[:-1]], axis=1)
    number = np.empty(len(rows), dtype=np.int64)
    number[order] = np.cumsum(is_new) - 1
    return order[is_new], number
