"""Sorting a layer's degrees of freedom into inner face, interior and outer face.

The order depends on positions alone. With the device's face being the first layer's inner face, and
each outer face the next layer's inner one, this cuts the infinite system into the paper's
principal layers, whatever the mesh's numbering and partition.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from fenics_agf.errors import InputError
from fenics_agf.fem.frame import Frame, lead_frame
from fenics_agf.fem.patch import position
from fenics_agf.fem.tolerances import SAME_POINT, cell_size
from fenics_agf.leads.layer.mesh import LayerMesh


@dataclass(frozen=True, eq=False)
class Ordering:
    """All degrees of freedom of a layer, the constrained ones too, in their new order.

    Attributes:
        numbers: The new number of each `[cell, dof]`.
        size: How many lie on each face.
        local: Their coordinates in the frame.
        mesh_dofs: The mesh's global numbers for those of a face.
        images: For each axis, each one's mirror image across the middle, if all have one.
        side: What tells apart those on the two sides of a slit.
        directions: In the frame, those of the directed ones, if there are any.
    """

    frame: Frame
    period: float
    numbers: np.ndarray
    size: int
    local: np.ndarray
    component: np.ndarray
    fixed: np.ndarray
    mesh_dofs: np.ndarray
    images: list[np.ndarray | None]
    side: np.ndarray
    directions: np.ndarray | None

    @property
    def width(self) -> float:
        """The extent of the face, in periods, and at least 1."""
        return max(float(np.ptp(self.local[:, 1:], axis=0).max()) / self.period, 1.0)

    def assemble(self, matrices: np.ndarray) -> scipy.sparse.csr_array:
        """The layer's matrix from those of its cells."""
        rows, columns = np.broadcast_arrays(self.numbers[:, :, None], self.numbers[:, None, :])
        entries = matrices.ravel() if matrices.imag.any() else matrices.real.ravel()
        shape = (len(self.local),) * 2
        return scipy.sparse.csr_array((entries, (rows.ravel(), columns.ravel())), shape)

    def with_images(self, shortest: float) -> Ordering:
        """The same with its `images`, for cells of a `cell_size`."""
        features = np.c_[self.local, self.side, self.component * shortest]
        tree = KDTree(features)
        images = []
        for flipped in ([0], [1, 3], [2, 4]):
            mirrored = features.copy()
            mirrored[:, flipped] = (self.period if flipped == [0] else 0) - features[:, flipped]
            distance, image = tree.query(mirrored)
            images.append(image if distance.max() < SAME_POINT * shortest else None)
        return replace(self, images=images)


def order_layer(
    layer_mesh: LayerMesh, normal: np.ndarray, gdim: int, centroid: np.ndarray
) -> Ordering:
    """Order the layer, and check that its two faces are copies of each other."""
    _, first, label = np.unique(layer_mesh.labels, return_index=True, return_inverse=True)
    label = label.reshape(layer_mesh.labels.shape)
    points = layer_mesh.points.reshape(-1, 3)[first]
    component = np.broadcast_to(layer_mesh.layout.component, label.shape).ravel()[first]
    fixed = layer_mesh.fixed.ravel()[first]
    shortest = cell_size(layer_mesh.corners)
    tol = SAME_POINT * shortest
    height = points @ normal
    plane = np.select([height < height.min() + tol, height > height.max() - tol], [0, 2], 1)
    period = float(height[plane == 2].mean() - height[plane == 0].mean())
    outline = points[plane == 0]
    if layer_mesh.directions is not None:  # Those lie on no vertex.
        nodes = layer_mesh.cells.x.reshape(-1, 3)
        outline = nodes[nodes @ normal < height.min() + tol]
    frame = lead_frame(normal, outline, gdim, centroid)
    local = frame.local(points)

    side = _sides(frame.local(layer_mesh.corners), label, plane, period, tol)
    features = np.c_[local, side, component * shortest]
    keys = [component, *(ranks(column, tol) for column in features.T[4::-1]), plane]
    order = np.lexsort(keys)
    inner, interior, outer = (order[plane[order] == i] for i in range(3))

    for these, those in ((outer, inner), (inner, outer)):
        distance, nearest = KDTree(features[those, 1:]).query(features[these, 1:])
        if distance.max() > tol or len(np.unique(nearest)) < len(these):
            where = position(points[these[distance.argmax()]], gdim)
            raise InputError(
                f"it does not repeat: its mesh near {where} has no match at the block's other end. "
                "Mesh both ends alike, or name the end face with facet tags."
            )
    outer = outer[nearest]
    directions = layer_mesh.directions
    if directions is not None:
        directions = directions.reshape(-1, 3)[first] @ frame.axes.T
        if np.abs(directions[outer] - directions[inner]).max() > 0.5:
            raise InputError("rounding has turned an edge of its face. Turn the mesh slightly.")
    if (fixed[outer] & ~fixed[inner]).any():
        where = position(points[outer[(fixed[outer] & ~fixed[inner]).argmax()]], gdim)
        raise InputError(
            f"it does not repeat: a Dirichlet condition lies on its face at {where}, which would "
            "close the guide. Apply the condition to the walls only."
        )
    fixed[inner] = fixed[outer]  # The inner face may touch a wall of the device.

    order = np.r_[inner, interior, outer]
    return Ordering(
        frame,
        period,
        np.argsort(order)[label],
        len(inner),
        local[order],
        component[order],
        fixed[order],
        layer_mesh.mesh_dofs.ravel()[first][outer],
        [],
        side[order],
        None if directions is None else directions[order],
    ).with_images(shortest)


def _sides(
    corners: np.ndarray, label: np.ndarray, plane: np.ndarray, period: float, tol: float
) -> np.ndarray:
    """The centre of the cells at each node, or of the facets on a face, across the lead.

    It tells apart the nodes on the two sides of a slit, and faces that are cut up differently.
    """
    total = np.zeros((len(plane), 3))
    ends = (np.abs(corners[:, :, 0]) < tol, np.abs(corners[:, :, 0] - period) < tol)
    for i, used in enumerate((ends[0], np.ones_like(ends[0]), ends[1])):
        count = used.sum(axis=1)
        centre = (corners[:, :, 1:] * used[:, :, None]).sum(axis=1) / np.maximum(count, 1)[:, None]
        cells, dofs = np.nonzero((count == count.max())[:, None] & (plane[label] == i))
        np.add.at(total, label[cells, dofs], np.c_[centre, np.ones(len(centre))][cells])
    return total[:, :2] / np.maximum(total[:, 2:], 1)


def ranks(values: np.ndarray, tol: float) -> np.ndarray:
    """Whole numbers that rise with the values, and are equal for values that rounding parts."""
    order = np.argsort(values)
    ranks = np.empty(len(values), dtype=int)
    ranks[order] = np.r_[0, np.cumsum(np.diff(values[order]) > tol)]
    return ranks
