"""A lead between periodic walls: its layer's copies, and whether its modes are plane waves."""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.spatial import KDTree

from fenics_agf.branches.orders import Diffraction, Face
from fenics_agf.errors import InputError
from fenics_agf.fem.elements import Layout
from fenics_agf.fem.frame import FORWARD
from fenics_agf.fem.tolerances import SAME_POINT, SYMMETRIC, cell_size
from fenics_agf.leads.face_values import FaceValues
from fenics_agf.leads.layer.mesh import LayerMesh
from fenics_agf.leads.layer.moduli import Moduli
from fenics_agf.leads.layer.ordering import Ordering, ranks
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.terms import Key
from fenics_agf.periodic.floquet import IN_PLANE, Ties

ONE_WALL = (
    "it meets one periodic wall, and not the other at the same place. Let its face reach from wall "
    "to wall, along the translation between them."
)


def layer_ties(ties: Ties, mesh: LayerMesh, ordering: Ordering, is_in_wall: bool) -> Ties | None:
    """The mesh's ties in a layer's numbers, or None if it does not reach the periodic walls.

    If any of its walls `is_in_wall`, it does, although its face may have no unknown there.
    """
    below = np.zeros(len(ordering.local), np.int64)
    below[ordering.numbers] = mesh.mesh_dofs
    has_copy, has_original = np.isin(ties.copies, below), np.isin(ties.originals, below)
    if not (has_copy.any() or has_original.any() or is_in_wall):
        return None
    level = ranks(ordering.local[:, 0], SAME_POINT * cell_size(mesh.corners))
    sources, place = ties.sources(below)
    copies = np.flatnonzero(place >= 0)
    own, wanted = (dofs * (level.max() + 1) + level for dofs in (below, sources))
    if (has_copy != has_original).any() or not np.isin(wanted, own).all():
        raise InputError(ONE_WALL)
    order = np.argsort(own)
    originals = np.full(len(below), -1)
    originals[copies] = order[np.searchsorted(own[order], wanted[copies])]
    steps = np.zeros((len(below), ties.steps.shape[1]), int)
    steps[copies] = ties.steps[place[copies]]
    if len(loose := np.flatnonzero((below < 0) & ~ordering.fixed)):
        tol = SAME_POINT * cell_size(mesh.corners)
        originals[loose], steps[loose] = _by_position(ties, ordering, loose, tol)
        if originals.max() < 0:
            raise InputError(ONE_WALL)
    copies = np.flatnonzero(originals >= 0)
    return Ties(ties.floquet, copies, originals[copies], steps[copies]) if len(copies) else None


def _by_position(
    ties: Ties, ordering: Ordering, loose: np.ndarray, tol: float
) -> tuple[np.ndarray, np.ndarray]:
    """The originals, or -1, and the steps of some unknowns that the mesh has none below."""
    features = np.c_[ordering.local[loose], 10 * tol * ordering.component[loose]]
    tree, translations = KDTree(features), ties.floquet.lattice.translations
    if tree.query(features, 2)[0][:, 1].min() < tol:
        raise InputError(
            "a slit between periodic walls needs a lead from cells, with this element."
        )
    originals, steps = np.full(len(loose), -1), np.zeros((len(loose), len(translations)), int)
    each = np.array(list(product((-1, 0, 1), repeat=len(translations))))
    ahead = each @ translations @ FORWARD
    for step in each[np.argsort(ahead)][np.sort(ahead) > tol]:  # The hindmost comes last.
        distance, nearest = tree.query(
            features - np.r_[ordering.frame.axes @ (step @ translations), 0]
        )
        originals[distance < tol], steps[distance < tol] = loose[nearest[distance < tol]], step
    return originals, steps


def folded(ties: Ties, terms: dict[Key, Matrix]) -> dict[Key, Matrix]:
    """A layer's terms, with nothing left in the copies' rows and columns."""
    found: dict[Key, Matrix] = {}
    for key, term in terms.items():
        own, count = term.tocoo(), term.shape[0]
        found |= ties.folded(key, (own.data, own.row, own.col), range(count), count)
    return {key: found[key] for key in terms} | found


def diffraction(
    ties: Ties,
    mesh: LayerMesh,
    ordering: Ordering,
    moduli: Moduli,
    values: FaceValues,
    is_magnetic: bool,
) -> Diffraction | None:
    """What names a uniform lead's modes, if one medium with one field fills all space there."""
    lattice, frame = ties.floquet.lattice, ordering.frame
    periods = lattice.translations[: lattice.gdim - 1]
    area = np.sqrt(np.linalg.det(periods @ periods.T))
    is_full = abs(moduli.volume.sum() / ordering.period - area) < SYMMETRIC * area
    has_walls = any(where.ndim > 1 and where.any() for where in mesh.cells.covered)
    if len(periods) < lattice.gdim - 1 or not (is_full and moduli.is_homogeneous) or has_walls:
        return None
    dofs = mesh.layout
    live = np.unique(ordering.component[~ordering.fixed])
    is_own = np.isin(ordering.component, live)
    nodes = ordering.local[ordering.component == live[0]]
    has_slit = KDTree(nodes).query(nodes, 2)[0][:, 1].min() < IN_PLANE * cell_size(mesh.corners)
    if dofs.is_directed[live].any():
        live = np.flatnonzero(np.isin(dofs.fields, dofs.fields[live]))
    kinds = _kinds(dofs, live, is_magnetic)
    if kinds is None or has_slit or ordering.fixed[is_own].any():
        return None

    points, weights = values.rule
    face = Face(points, weights / weights.sum(), frame.axes[0], frame.sense)
    # A vector's components come first, also where a scalar stands for its third.
    live = live[np.argsort(dofs.value_axes[live] < 0, kind="stable")]
    on_face = values.at_rule()[(np.arange(len(points))[:, None] * len(dofs.fields) + live).ravel()]
    return Diffraction(face, on_face, periods, ordering.period, float(moduli.slowness.max()), kinds)


def _kinds(dofs: Layout, live: np.ndarray, is_magnetic: bool) -> list[str] | None:
    """The letters of the plane waves that some components have, if those are known."""
    axes, is_tangential = dofs.value_axes[live], dofs.is_tangential[live]
    if is_tangential.any():
        is_whole = len(live) <= 3 and axes[~is_tangential].max(initial=-1) < 0
        return (
            (["TE", "TM"] if is_magnetic else ["TM", "TE"])[: len(live) - 1] if is_whole else None
        )
    if len(live) == 1:
        return ["D"]
    if np.ptp(dofs.fields[live]) or axes.tolist() != list(range(len(live))):
        return None
    return ["P"] if dofs.is_directed[live].any() else ["P", "SV", "SH"][: len(live)]
