"""Reading a field that is known at the nodes of a cross-section at other points."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.spatial import Delaunay, KDTree

from fenics_agf.modes.layer import Matrix


def is_line(nodes: np.ndarray) -> bool:
    """Whether a cross-section has one dimension, or none."""
    return bool(np.ptp(nodes[:, 1]) <= 1e-5 * np.ptp(nodes[:, 0]))


def interpolation(nodes: np.ndarray, points: np.ndarray) -> Matrix:
    """Linear interpolation as a matrix. Points outside take the nearest node's value."""
    nearest = KDTree(nodes).query(points)[1]
    columns, weights = nearest[:, None], np.ones((len(points), 1))
    if len(nodes) > 1 and is_line(nodes):
        order = np.argsort(nodes[:, 0])
        place = np.interp(points[:, 0], nodes[order, 0], np.arange(len(nodes)))
        below = np.minimum(place.astype(int), len(nodes) - 2)
        columns, weights = order[np.c_[below, below + 1]], np.c_[below + 1 - place, place - below]
    elif len(nodes) > 1:
        triangles = Delaunay(nodes)
        found = triangles.find_simplex(points)
        maps = triangles.transform[found]
        shares = np.einsum("pij,pj->pi", maps[:, :2], points - maps[:, 2])
        inside = (found >= 0)[:, None]
        columns = np.where(inside, triangles.simplices[found], columns)
        weights = np.where(inside, np.c_[shares, 1 - shares.sum(axis=1)], 1 / 3)
    rows = np.repeat(np.arange(len(points)), columns.shape[1])
    return scipy.sparse.csr_array(
        (weights.ravel(), (rows, columns.ravel())), (len(points), len(nodes))
    )
