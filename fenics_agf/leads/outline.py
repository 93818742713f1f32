"""A lead's cross-section: its symmetries and its nodes."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from fenics_agf.leads.local import is_mirrored_across, local_basis
from fenics_agf.leads.ordering import Ordering
from fenics_agf.leads.slab import Slab
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.sampling import interpolation
from fenics_agf.modes.section import Section
from fenics_agf.modes.symmetry import MIRROR_NORMALS


def cross_section(
    slab: Slab, ordering: Ordering, full: dict[int, Matrix], on_face: Matrix, gdim: int, prefix: str
) -> Section:
    """The section that names a lead's modes.

    Args:
        slab: The layer's cells.
        ordering: Their degrees of freedom.
        full: The matrices on all of these.
        on_face: From the guide's face unknowns to those on the face.
        gdim: The dimension of space.
        prefix: The start of numbered names.
    """
    size, frame, dofs = ordering.size, ordering.frame, slab.layout
    turn = local_basis(ordering, dofs, gdim, np.zeros_like(ordering.fixed))[0]
    turned = {power: turn.T @ term @ turn for power, term in full.items()}
    heights, component = (
        np.sort(frame.local(slab.corners)[:, :, 0].ravel()),
        ordering.component[:size],
    )
    return Section(
        ordering.local[:size, 1:],
        dofs.fields[component],
        component,
        dofs.axes[component],
        turn[:size, :size].T @ on_face,
        mirrors=[is_mirrored_across(ordering, dofs, turned, normal) for normal in MIRROR_NORMALS],
        is_round=frame.is_round,
        # Up to two cells: a pattern of alternating diagonals is still a uniform guide.
        is_uniform=bool(np.count_nonzero(np.diff(heights) > 1e-3 * ordering.period) <= 2),
        sense=frame.sense,
        prefix=prefix,
    )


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
