"""A lead's face: its symmetries and its nodes."""

from collections.abc import Callable
from functools import partial, reduce
from operator import add

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from fenics_agf.branches.maxwell import Maxwell
from fenics_agf.branches.names import Families, Namer
from fenics_agf.branches.phases import Moments
from fenics_agf.branches.symmetry import MIRROR_NORMALS, Symmetry
from fenics_agf.equation.equation import Equation
from fenics_agf.fem.elements import Layout
from fenics_agf.fem.sampling import interpolation
from fenics_agf.fem.tolerances import SYMMETRIC
from fenics_agf.leads.face_values import FaceValues
from fenics_agf.leads.layer.cells import LayerCells
from fenics_agf.leads.layer.matrices import is_mirrored_across, local_basis
from fenics_agf.leads.layer.moduli import Moduli
from fenics_agf.leads.layer.ordering import Ordering
from fenics_agf.leads.walls.open_walls import OpenWalls
from fenics_agf.modes.layer import Layer, Matrix, bloch_basis, scaled
from fenics_agf.modes.terms import Key


def build_namer(
    cells: LayerCells,
    ordering: Ordering,
    full: dict[Key, Matrix],
    moduli: Moduli,
    on_face: Matrix,
    layer: Layer,
    equation: Equation,
    walls: OpenWalls | None,
    is_periodic: bool,
    values: FaceValues | None,
) -> Namer:
    """What names a lead's modes.

    Args:
        cells: The layer's.
        ordering: That of their degrees of freedom.
        full: The matrices on all of them.
        moduli: The cells' material.
        on_face: From the layer's face unknowns to those on the face.
        layer: The matrices on the layer's unknowns.
        equation: The forms, for what they tell of their unknown.
        walls: Those that are open, if any are.
        is_periodic: Whether it has periodic walls, across which waves have no parity.
        values: The field on the face, if any of its degrees of freedom are directed.
    """
    size, layout = ordering.size, cells.mesh.layout
    # How much of the surroundings is meshed must change no phase.
    named = walls.is_in_core[:size] if walls and walls.is_core.any() else slice(None)
    turn = local_basis(ordering, layout, np.zeros_like(ordering.fixed))[0]
    # A whole joint does no work on smooth fields, and a weak wall is lost beside the cells.
    apart = (*cells.inside.values(), *cells.surfaces().values())
    turned = [turn.T @ ordering.assemble(matrices) @ turn for matrices in apart if matrices.any()]
    component = ordering.component[:size][named]
    facts = equation.facts
    lives = (full[2 if 2 in full else 0].diagonal() != 0) | (facts.lives is None)
    families = Families("SH{}" if equation.unknown == "antiplane" else "M{}")
    if facts.order is not None:
        families = Families.of_order(facts.order)
    elif facts.axes == 3:
        obliquity = facts.obliquity() if facts.obliquity and equation.units.scales else None
        families = Families(along_z="SH{}", obliquity=obliquity)
    mirrors = [
        facts.order is None
        and not is_periodic
        and is_mirrored_across(ordering, layout, turned, normal, lives)
        and moduli.is_mirrored(normal)
        and (walls is None or walls.is_mirrored(normal))
        for normal in MIRROR_NORMALS
    ]
    parts, is_uniform = _parts(layer), layer.columns is not None
    namer = partial(
        Namer,
        parts=parts,
        mirrors=mirrors,
        is_round=ordering.frame.is_round,
        is_uniform=is_uniform,
        sense=ordering.frame.sense,
    )
    if values is None:
        return namer(
            ordering.local[:size, 1:][named],
            layout.fields[component],
            component,
            layout.axes[component],
            (turn[:size, :size].T @ on_face).tocsr()[named],
            families=families,
            lives=lives[:size][named],
        )

    refined = None
    if layout.is_tangential.any() and not is_periodic:
        refined, families = _of_maxwell(layout, moduli, on_face, layer, equation, values, parts)
    nodes, count = ordering.frame.local(values.nodes)[:, 1:], len(layout.fields)
    embedding = values.in_frame(values.trace_at_nodes()) @ on_face
    return namer(
        np.repeat(nodes, count, axis=0),
        np.tile(layout.fields, len(nodes)),
        np.tile(np.arange(count), len(nodes)),
        np.tile(layout.value_axes, len(nodes)),
        embedding,
        families=families,
        readings=Moments(nodes, values.node_weights(), _forwards(embedding, layout, ordering)),
        refined=refined,
    )


def _of_maxwell(
    layout: Layout,
    moduli: Moduli,
    on_face: Matrix,
    layer: Layer,
    equation: Equation,
    values: FaceValues,
    parts: np.ndarray,
) -> tuple[Callable[[Symmetry], Symmetry] | None, Families]:
    """What names TE and TM modes, if the lead can have any."""
    field = int(layout.fields[layout.is_tangential.argmax()])
    face, is_flat = values.of_maxwell(field, on_face), equation.space.mesh.geometry.dim == 2
    is_plain = moduli.is_homogeneous and (is_flat or all(map(moduli.is_mirrored, MIRROR_NORMALS)))
    is_straight = np.isclose(
        moduli.volume.sum(), layer.period * face.roots @ face.roots, SYMMETRIC, 0
    )
    is_uniform, is_magnetic = layer.columns is not None, equation.unknown == "magnetic"
    # On a flat mesh a second field is the part out of its plane, which makes hybrids if it couples.
    is_own = layer.field[: layer.size] == field
    is_coupled = is_flat and np.isin(parts[is_own], parts[~is_own]).any()
    if is_coupled or not (is_uniform or (is_plain and is_straight)):
        return None, Families()
    others = ("TM" if is_magnetic else "TE") + ("{1}" if face.conductors else "{0}")
    refined = partial(
        Maxwell,
        face=face,
        period=layer.period,
        is_plain=is_plain,
        is_uniform=is_uniform,
        is_magnetic=is_magnetic,
    )
    return refined, Families(of_others=others if is_flat else None)


def _forwards(values: Matrix, layout: Layout, ordering: Ordering) -> Matrix:
    """`[node, component]`, with vectors along the lead the same way at both ends of a guide."""
    signs = np.where(layout.value_axes == 0, ordering.frame.sense, 1)
    return scaled(values, np.tile(signs, values.shape[0] // len(signs)))


def _parts(layer: Layer) -> np.ndarray:
    """A number for each unknown of the face, equal for those that the guide couples."""
    if layer.columns is None:  # A crystal's bands are counted all together.
        return np.zeros(layer.size, dtype=int)
    periodic = bloch_basis(len(layer.field), layer.size, 1.0)
    links = reduce(add, map(abs, layer.terms.values()))
    labels = connected_components(periodic.T @ (links != 0) @ periodic, directed=False)[1]
    return np.unique(labels[: layer.size], return_inverse=True)[1]


def nodal_values(
    ordering: Ordering, face: float, values: FaceValues | None
) -> tuple[np.ndarray, Matrix]:
    """The finest field's nodes on the face, and the matrix that gives all components there."""
    if values is not None:
        normal = ordering.frame.axes[0]
        points = values.nodes + np.outer(face - values.nodes @ normal, normal)
        return points, values.trace_at_nodes()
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
