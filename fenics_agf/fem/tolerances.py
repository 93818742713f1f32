"""When two places, or two materials, of a lead count as the same."""

import numpy as np

# Points are one within this share of a cell. Mesh files round coordinates by less.
SAME_POINT = 1e-3
# The same on a reference cell, whose nodes only rounding moves.
SAME_NODE = 1e-9
# Coefficients, and the element matrices that they give, are equal within this share.
SAME_MATERIAL = 1e-8
# How far a shape or material may be from a symmetry that names its modes. Meshing leaves less.
SYMMETRIC = 5e-3


def cell_size(corners: np.ndarray) -> float:
    """The length of which `SAME_POINT` is a share, for vertices as `[cell, vertex, 3]`.

    It is that of the smallest cell. In a very thin one, that share stays below the nodes' spacing.
    """
    distances = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3)
    along = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    return float(min(along.min(), 10 * distances[distances > 0].min()))
