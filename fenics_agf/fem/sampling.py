"""Reading a field that is known at the nodes of a cross-section at other points."""

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from fenics_agf.modes.layer import Matrix

NEIGHBOURS = 12
# Points lie in a line or plane if they leave it by less than this share of their extent.
FLAT = 1e-5
# Irrational ratios, so that no edge of an ordinary mesh is perpendicular to this direction, and no
# two nodes of a cell, or orders of a lattice, tie when sorted along it.
OBLIQUE = np.array([1.0, 0.6180339887, 0.2928932188])


def is_line(nodes: np.ndarray) -> bool:
    """Whether a cross-section has one dimension, or none."""
    return bool(np.ptp(nodes[:, 1]) <= FLAT * np.ptp(nodes[:, 0]))


def interpolation(nodes: np.ndarray, points: np.ndarray) -> Matrix:
    """Linear interpolation as a matrix."""
    if len(nodes) == 1:
        return scipy.sparse.csr_array(np.ones((len(points), 1)))
    columns, weights = (_along_line if is_line(nodes) else _in_plane)(nodes, points)
    rows = np.repeat(np.arange(len(points)), columns.shape[1])
    shape = len(points), len(nodes)
    return scipy.sparse.csr_array((weights.ravel(), (rows, columns.ravel())), shape)


def _along_line(nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(nodes[:, 0], kind="stable")
    place = np.interp(points[:, 0], nodes[order, 0], np.arange(len(nodes)))
    below = np.minimum(place.astype(int), len(nodes) - 2)
    return order[np.c_[below, below + 1]], np.c_[below + 1 - place, place - below]


def _in_plane(nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A weighted fit to the nearest nodes. Unlike a triangulation it has no ties to break."""
    distance, columns = KDTree(nodes).query(points, min(NEIGHBOURS, len(nodes)))
    reach = distance[:, -1:] * (1 if len(nodes) > NEIGHBOURS else 2)
    root = 1 / np.maximum(distance / reach, 1e-6) - 1
    offsets = (nodes[columns] - points[:, None]) / reach[:, :, None]
    design = root[:, :, None] * np.dstack([np.ones_like(root), offsets])
    return columns, np.linalg.pinv(design, rcond=1e-9)[:, 0] * root
