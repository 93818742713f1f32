"""A lead's face: its symmetries and its nodes."""

from functools import reduce
from operator import add

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from fenics_agf.branches.names import Families, Namer
from fenics_agf.branches.sampling import interpolation
from fenics_agf.branches.symmetry import MIRROR_NORMALS
from fenics_agf.leads.elements import Layout
from fenics_agf.leads.forms import Forms
from fenics_agf.leads.layer_matrices import is_mirrored_across, local_basis
from fenics_agf.leads.moduli import Moduli
from fenics_agf.leads.open_walls import OpenWalls
from fenics_agf.leads.ordering import Ordering
from fenics_agf.modes.layer import Layer, Matrix, bloch_basis
from fenics_agf.modes.terms import Key


def build_namer(
    layout: Layout,
    ordering: Ordering,
    full: dict[Key, Matrix],
    moduli: Moduli,
    on_face: Matrix,
    layer: Layer,
    forms: Forms,
    walls: OpenWalls | None,
    is_periodic: bool,
) -> Namer:
    """What names a lead's modes.

    Args:
        layout: The components of the degrees of freedom.
        ordering: Their order.
        full: The matrices on all of them.
        moduli: The cells' material.
        on_face: From the layer's face unknowns to those on the face.
        layer: The matrices on the layer's unknowns.
        forms: The forms, for what they tell of their unknown.
        walls: Those that are open, if any are.
        is_periodic: Whether it has periodic walls, across which waves have no parity.
    """
    size = ordering.size
    # How much of the surroundings is meshed must change no phase.
    named = walls.is_in_core[:size] if walls and walls.is_core.any() else slice(None)
    turn = local_basis(ordering, layout, np.zeros_like(ordering.fixed))[0]
    turned = {power: turn.T @ term @ turn for power, term in full.items()}
    component = ordering.component[:size][named]
    traits = forms.traits
    lives = (full[2 if 2 in full else 0].diagonal() != 0) | (traits.lives is None)
    families = Families("SH{}" if forms.unknown == "antiplane" else "M{}")
    if traits.order is not None:
        families = Families.of_order(traits.order)
    elif traits.axes == 3:
        obliquity = traits.obliquity() if traits.obliquity and forms.units.scales else None
        families = Families(along_z="SH{}", obliquity=obliquity)
    return Namer(
        ordering.local[:size, 1:][named],
        layout.fields[component],
        component,
        layout.axes[component],
        (turn[:size, :size].T @ on_face).tocsr()[named],
        parts=_parts(layer),
        mirrors=[
            traits.order is None
            and not is_periodic
            and is_mirrored_across(ordering, layout, turned, normal, lives)
            and moduli.is_mirrored(normal)
            and (walls is None or walls.is_mirrored(normal))
            for normal in MIRROR_NORMALS
        ],
        is_round=ordering.frame.is_round,
        is_uniform=layer.columns is not None,
        sense=ordering.frame.sense,
        families=families,
        lives=lives[:size][named],
    )


def _parts(layer: Layer) -> np.ndarray:
    """A number for each unknown of the face, equal for those that the guide couples."""
    if layer.columns is None:  # A crystal's bands are counted all together.
        return np.zeros(layer.size, dtype=int)
    periodic = bloch_basis(len(layer.field), layer.size, 1.0)
    links = reduce(add, map(abs, layer.terms.values()))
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
