"""A lead between periodic walls: its layer's copies, and whether its modes are plane waves."""

from __future__ import annotations

from dataclasses import replace

import basix
import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from fenics_agf.branches.orders import Diffraction, Face
from fenics_agf.errors import InputError
from fenics_agf.leads.elements import basis_at, leaves
from fenics_agf.leads.floquet import IN_PLANE, Ties
from fenics_agf.leads.kernels import Kernels
from fenics_agf.leads.layer_mesh import LayerMesh
from fenics_agf.leads.moduli import Moduli
from fenics_agf.leads.ordering import Ordering, ranks
from fenics_agf.leads.tolerances import SAME_POINT, SYMMETRIC, cell_size
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.terms import Key


def layer_ties(ties: Ties, mesh: LayerMesh, ordering: Ordering) -> Ties | None:
    """The mesh's ties in a layer's numbers, or None if it does not reach the periodic walls."""
    below = np.zeros(len(ordering.local), np.int64)
    below[ordering.numbers] = mesh.mesh_dofs
    has_copy, has_original = np.isin(ties.copies, below), np.isin(ties.originals, below)
    if not (has_copy.any() or has_original.any()):
        return None
    level = ranks(ordering.local[:, 0], SAME_POINT * cell_size(mesh.corners))
    sources, place = ties.sources(below)
    copies = np.flatnonzero(place >= 0)
    own, wanted = (dofs * (level.max() + 1) + level for dofs in (below, sources))
    if (has_copy != has_original).any() or not np.isin(wanted, own).all():
        raise InputError(
            "it meets one periodic wall, and not the other at the same place. Let its face reach "
            "from wall to wall, along the translation between them."
        )
    order = np.argsort(own)
    originals = order[np.searchsorted(own[order], wanted[copies])]
    return replace(
        ties, copies=copies, originals=originals, steps=ties.steps[place[copies]], sign=1
    )


def folded(ties: Ties, terms: dict[Key, Matrix]) -> dict[Key, Matrix]:
    """A layer's terms, with nothing left in the copies' rows and columns."""
    found: dict[Key, Matrix] = {}
    for key, term in terms.items():
        own, count = term.tocoo(), term.shape[0]
        found |= ties.folded(key, (own.data, own.row, own.col), range(count), count)
    return {key: found[key] for key in terms} | found


def diffraction(
    ties: Ties, mesh: LayerMesh, ordering: Ordering, moduli: Moduli, kernels: Kernels
) -> Diffraction | None:
    """What names a uniform lead's modes, if one medium with one field fills all space there."""
    lattice, frame = ties.floquet.lattice, ordering.frame
    periods = lattice.translations[: lattice.gdim - 1]
    area = np.sqrt(np.linalg.det(periods @ periods.T))
    is_full = abs(moduli.volume.sum() / ordering.period - area) < SYMMETRIC * area
    has_walls = any(where.ndim > 1 and where.any() for where in mesh.cells.covered)
    if len(periods) < lattice.gdim - 1 or not (is_full and moduli.is_homogeneous) or has_walls:
        return None
    live = np.unique(ordering.component[~ordering.fixed])
    fields, axes = mesh.layout.fields[live], mesh.layout.axes[live]
    is_plain = len(live) == 1 or (np.ptp(fields) == 0 and axes.tolist() == list(range(len(live))))
    is_own = np.isin(ordering.component, live)
    nodes = ordering.local[ordering.component == live[0]]
    has_slit = KDTree(nodes).query(nodes, 2)[0][:, 1].min() < IN_PLANE * cell_size(mesh.corners)
    if not is_plain or has_slit or ordering.fixed[is_own].any():
        return None

    scalar = leaves(kernels.element)[fields[0]][0]
    points, weights, values = [], [], []
    for vertices, cells in _inner_face(moduli, kernels.cell, ordering.period):
        corners = np.asarray(basix.geometry(kernels.cell))[vertices]
        shape = {2: "interval", 3: "triangle", 4: "quadrilateral"}[len(vertices)]
        rule = basix.make_quadrature(basix.CellType[shape], 2 * scalar.embedded_superdegree + 2)
        edges = corners[1 : lattice.gdim] - corners[0]
        X = corners[0] + np.asarray(rule[0]) @ edges
        slopes = kernels.geometry.tabulate(1, X)[1:].reshape(lattice.gdim, len(X), -1)
        tangents = np.einsum("er,rqn,cnx->cqex", edges, slopes, mesh.cells.x[cells])
        weights.append(rule[1] * np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3))))
        points.append(basis_at(kernels.geometry, X) @ mesh.cells.x[cells])
        each = [ordering.numbers[cells][:, mesh.layout.component == own] for own in live]
        table, columns = np.broadcast_arrays(
            basis_at(scalar, X)[:, None], np.stack(each, 1)[:, None]
        )
        starts = np.arange(0, table.size + 1, scalar.dim)
        size = len(starts) - 1, len(ordering.local)
        values.append(scipy.sparse.csr_array((table.ravel(), columns.ravel(), starts), size))
    share = np.concatenate(weights).ravel()
    face = Face(np.vstack(points).reshape(-1, 3), share / share.sum(), frame.axes[0], frame.sense)
    on_face = scipy.sparse.vstack(values, format="csr")[:, : ordering.size]
    return Diffraction(face, on_face, periods, ordering.period, float(moduli.slowness.max()))


def _inner_face(
    moduli: Moduli, cell: basix.CellType, period: float
) -> list[tuple[list[int], np.ndarray]]:
    """The vertices of each local facet, and the cells in which it lies on the inner face."""
    is_on_it = np.abs(moduli.corners[:, :, 0]) < SAME_POINT * period
    each = ((own, np.flatnonzero(is_on_it[:, own].all(axis=1))) for own in basix.topology(cell)[-2])
    return [(vertices, cells) for vertices, cells in each if len(cells)]
