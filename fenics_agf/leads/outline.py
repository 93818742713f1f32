"""A lead's cross-section: its symmetries and its nodes."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from fenics_agf.leads.local import is_mirrored_across, local_basis
from fenics_agf.leads.ordering import Ordering
from fenics_agf.leads.slab import Slab
from fenics_agf.modes.layer import Layer, Matrix, bloch_basis, evaluate
from fenics_agf.modes.sampling import interpolation
from fenics_agf.modes.section import Section
from fenics_agf.modes.symmetry import MIRROR_NORMALS


def cross_section(
    slab: Slab,
    ordering: Ordering,
    full: dict[int, Matrix],
    on_face: Matrix,
    layer: Layer,
    gdim: int,
    prefix: str,
) -> Section:
    """The section that names a lead's modes.

    Args:
        slab: The layer's cells.
        ordering: Their degrees of freedom.
        full: The matrices on all of these.
        on_face: From the guide's face unknowns to those on the face.
        layer: The matrices on the guide's unknowns.
        gdim: The dimension of space.
        prefix: The start of numbered names.
    """
    size, frame, dofs = ordering.size, ordering.frame, slab.layout
    turn = local_basis(ordering, dofs, gdim, np.zeros_like(ordering.fixed))[0]
    turned = {power: turn.T @ term @ turn for power, term in full.items()}
    heights = np.sort(frame.local(slab.corners)[:, :, 0].ravel())
    component = ordering.component[:size]
    # Up to two cells: a pattern of alternating diagonals is still a uniform guide.
    is_uniform = bool(np.count_nonzero(np.diff(heights) > 1e-3 * ordering.period) <= 2)
    return Section(
        ordering.local[:size, 1:],
        dofs.fields[component],
        component,
        dofs.axes[component],
        turn[:size, :size].T @ on_face,
        parts=_parts(layer, is_uniform),
        mirrors=[is_mirrored_across(ordering, dofs, turned, normal) for normal in MIRROR_NORMALS],
        is_round=frame.is_round,
        is_uniform=is_uniform,
        sense=frame.sense,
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
    across, component = ordering.local[: ordering.size, 1:], ordering.component[: ordering.size]
    nodes, parts = across[component == np.bincount(component).argmax()], []
    for value in range(component.max() + 1):
        own = scipy.sparse.eye_array(ordering.size, format="csr")[component == value]
        is_finest = own.shape[0] == len(nodes)
        parts.append(own if is_finest else interpolation(across[component == value], nodes) @ own)
    by_node = np.arange(len(parts) * len(nodes)).reshape(len(parts), -1).T.ravel()
    origin, (normal, *sideways) = ordering.frame.origin, ordering.frame.axes
    points = origin + (face - origin @ normal) * normal + nodes @ sideways
    return points, scipy.sparse.vstack(parts, format="csr")[by_node]
