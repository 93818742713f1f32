"""A lead's face: its symmetries and its nodes."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from fenics_agf.branches.names import Namer
from fenics_agf.branches.sampling import interpolation
from fenics_agf.branches.symmetry import MIRROR_NORMALS
from fenics_agf.leads.layer_matrices import is_mirrored_across, local_basis
from fenics_agf.leads.layer_mesh import LayerMesh
from fenics_agf.leads.ordering import Ordering
from fenics_agf.leads.tolerances import SAME_POINT
from fenics_agf.modes.layer import Layer, Matrix, bloch_basis, evaluate


def build_namer(
    layer_mesh: LayerMesh,
    ordering: Ordering,
    full: dict[int, Matrix],
    on_face: Matrix,
    layer: Layer,
    gdim: int,
    prefix: str,
) -> Namer:
    """What names a lead's modes.

    Args:
        layer_mesh: The layer's cells.
        ordering: Their degrees of freedom.
        full: The matrices on all of these.
        on_face: From the layer's face unknowns to those on the face.
        layer: The matrices on the layer's unknowns.
        gdim: The dimension of space.
        prefix: The start of numbered names.
    """
    size = ordering.size
    dofs = layer_mesh.layout
    turn = local_basis(ordering, dofs, gdim, np.zeros_like(ordering.fixed))[0]
    turned = {power: turn.T @ term @ turn for power, term in full.items()}
    heights = np.sort(ordering.frame.local(layer_mesh.corners)[:, :, 0].ravel())
    component = ordering.component[:size]
    # Up to two cells: a pattern of alternating diagonals is still a uniform guide.
    is_uniform = bool(np.count_nonzero(np.diff(heights) > SAME_POINT * ordering.period) <= 2)
    return Namer(
        ordering.local[:size, 1:],
        dofs.fields[component],
        component,
        dofs.axes[component],
        turn[:size, :size].T @ on_face,
        parts=_parts(layer, is_uniform),
        mirrors=[is_mirrored_across(ordering, dofs, turned, normal) for normal in MIRROR_NORMALS],
        is_round=ordering.frame.is_round,
        is_uniform=is_uniform,
        sense=ordering.frame.sense,
        prefix=prefix,
    )


def _parts(layer: Layer, is_uniform: bool) -> np.ndarray:
    """A number for each unknown of the face, equal for those that the guide couples."""
    if not is_uniform:  # A crystal's bands are counted all together.
        return np.zeros(layer.size, dtype=int)
    periodic = bloch_basis(len(layer.field), layer.size, 1.0)
    links = evaluate({p: abs(term) for p, term in layer.terms.items()}, 1.0)
    labels = connected_components(periodic.T @ (links != 0) @ periodic, directed=False)[1]
    return np.unique(labels[: layer.size], return_inverse=True)[1]


def nodal_values(ordering: Ordering, face: float) -> tuple[np.ndarray, Matrix]:
    """The finest field's nodes on the face, and the matrix that gives all components there."""
    across = ordering.local[: ordering.size, 1:]
    component = ordering.component[: ordering.size]
    nodes = across[component == np.bincount(component).argmax()]
    parts = []
    for value in range(component.max() + 1):
        own = scipy.sparse.eye_array(ordering.size, format="csr")[component == value]
        is_finest = own.shape[0] == len(nodes)
        parts.append(own if is_finest else interpolation(across[component == value], nodes) @ own)
    by_node = np.arange(len(parts) * len(nodes)).reshape(len(parts), -1).T.ravel()
    origin = ordering.frame.origin
    (normal, *sideways) = ordering.frame.axes
    points = origin + (face - origin @ normal) * normal + nodes @ sideways
    return points, scipy.sparse.vstack(parts, format="csr")[by_node]
