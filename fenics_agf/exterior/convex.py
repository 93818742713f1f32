"""Refusing a boundary whose rays would cross."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull

from fenics_agf.errors import InputError
from fenics_agf.fem.patch import MeshPatch, position

# A vertex may lie inside the hull by this share of its cell. Mesh files round by less.
MAX_DENT = 1e-2
POINTS_AT_ONCE = 500


def check_boundary(patch: MeshPatch) -> None:
    """Each connected part of the tagged facets must lie on its own convex hull."""
    gdim = patch.gdim
    if gdim != patch.tdim:
        raise InputError(
            f"the mesh is {patch.tdim}D but its points have {gdim} coordinates. "
            f"Make it with gdim={patch.tdim}."
        )
    inside = patch.facet_corners(patch.tagged & ~patch.exterior)
    if len(inside):
        raise InputError(
            f"its facets are inside the mesh at {position(inside[0].mean(axis=0), gdim)}. "
            "Tag the boundary, or delete the cells beyond it."
        )
    cells = np.nonzero(patch.tagged)[0]
    corners = patch.facet_corners(patch.tagged)[..., :gdim]
    centres = patch.corners[cells].mean(axis=1)[:, :gdim]
    sizes = np.linalg.norm(corners - centres[:, None], axis=2).min(axis=1)
    for part in connected_parts(patch) if gdim > 1 else ():
        points = corners[part].reshape(-1, gdim)
        # The cells' centres give a flat boundary a volume, and show which side is the mesh.
        hull = ConvexHull(np.vstack([points, centres[part]]))
        planes = np.unique(hull.equations, axis=0)
        chunks = np.array_split(points, len(points) // POINTS_AT_ONCE + 1)
        depth = -np.concatenate(
            [(x @ planes[:, :-1].T + planes[:, -1]).max(axis=1) for x in chunks]
        )
        share = depth / np.repeat(sizes[part], corners.shape[1])
        if share.max() > MAX_DENT:
            raise InputError(
                f"the boundary is not convex: it is hollow at "
                f"{position(points[share.argmax()], gdim)}, so waves that leave there could come "
                "back. Fill the hollow with mesh, or mesh out to a circle or a box, and tag that."
            )


def connected_parts(patch: MeshPatch) -> Sequence[np.ndarray]:
    """The positions, among the tagged facets, of each set that hangs together."""
    vertices = patch.vertices[:, patch.facet_vertices][patch.tagged]
    links = incidence(np.searchsorted(patch.lead_vertices, vertices))
    count, labels = connected_components(links @ links.T, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def incidence(members: np.ndarray) -> scipy.sparse.csr_array:
    """A matrix with ones in the columns `members[row]`."""
    starts = np.arange(len(members) + 1) * members.shape[1]
    return scipy.sparse.csr_array((np.ones(members.size), members.ravel(), starts))
