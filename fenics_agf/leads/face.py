"""A lead's face: its symmetries and its nodes."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from fenics_agf.branches.names import Namer
from fenics_agf.branches.sampling import interpolation
from fenics_agf.branches.symmetry import MIRROR_NORMALS
from fenics_agf.leads.elements import Layout
from fenics_agf.leads.layer_matrices import is_mirrored_across, local_basis
from fenics_agf.leads.moduli import Moduli
from fenics_agf.leads.ordering import Ordering
from fenics_agf.modes.layer import Layer, Matrix, bloch_basis, evaluate


def build_namer(
    layout: Layout,
    ordering: Ordering,
    full: dict[int, Matrix],
    moduli: Moduli,
    on_face: Matrix,
    layer: Layer,
    gdim: int,
    family: str,
) -> Namer:
    """What names a lead's modes.

    Args:
        layout: The components of the degrees of freedom.
        ordering: Their order.
        full: The matrices on all of them.
        moduli: The cells' material.
        on_face: From the layer's face unknowns to those on the face.
        layer: The matrices on the layer's unknowns.
        gdim: The dimension of space.
        family: The name, with `{}` for its number, of a mode that no symmetry names.
    """
    size = ordering.size
    turn = local_basis(ordering, layout, gdim, np.zeros_like(ordering.fixed))[0]
    turned = {power: turn.T @ term @ turn for power, term in full.items()}
    component = ordering.component[:size]
    return Namer(
        ordering.local[:size, 1:],
        layout.fields[component],
        component,
        layout.axes[component],
        turn[:size, :size].T @ on_face,
        parts=_parts(layer),
        mirrors=[
            is_mirrored_across(ordering, layout, turned, normal) and moduli.is_mirrored(normal)
            for normal in MIRROR_NORMALS
        ],
        is_round=ordering.frame.is_round,
        is_uniform=layer.columns is not None,
        sense=ordering.frame.sense,
        family=family,
    )


def _parts(layer: Layer) -> np.ndarray:
    """A number for each unknown of the face, equal for those that the guide couples."""
    if layer.columns is None:  # A crystal's bands are counted all together.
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
