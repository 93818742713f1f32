"""Where an element's degrees of freedom sit, and its counterpart on an extruded cell.

Faces of simplices are extruded into quadrilaterals and prisms. These have the same trace on the
face, and unlike split prisms they make a layer that is its own mirror image.
"""

from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import numpy as np
from basix import CellType

from fenics_agf.errors import InputError

type Element = Any  # An element from basix.ufl.

EXTRUDED = {
    CellType.interval: CellType.interval,
    CellType.triangle: CellType.quadrilateral,
    CellType.quadrilateral: CellType.quadrilateral,
    CellType.tetrahedron: CellType.prism,
    CellType.hexahedron: CellType.hexahedron,
}


@dataclass(frozen=True, eq=False)
class Layout:
    """The degrees of freedom of a Lagrange element, in the order of its element matrices.

    Attributes:
        points: Their reference coordinates.
        component: The entry of the flattened value that each one sets.
        fields: For each component, the field of a mixed element that it belongs to.
        axes: For each component, its axis in space if it is part of a vector, or else -1.
    """

    points: np.ndarray
    component: np.ndarray
    fields: np.ndarray
    axes: np.ndarray


def leaves(element: Element) -> list[tuple[Element, tuple[int, ...], int]]:
    """The fields of an element, each as its scalar element, its shape and its number of copies."""
    if element.is_mixed:
        return [leaf for sub in element.sub_elements for leaf in leaves(sub)]
    scalar = element.sub_elements[0] if element.sub_elements else element
    return [(scalar, element.reference_value_shape, element.block_size)]


def is_pointwise(element: Element) -> bool:
    """Whether the element's fields are plain polynomials, mapped to a cell without change."""
    return all(
        not (scalar.is_quadrature or scalar.is_real)
        and scalar.reference_value_size == 1
        and scalar.map_type == basix.MapType.identity
        for scalar, _, _ in leaves(element)
    )


def layout(element: Element, gdim: int) -> Layout:
    """The layout of a continuous Lagrange element, which may be blocked or mixed."""
    points: list[np.ndarray] = []
    component: list[np.ndarray] = []
    fields: list[int] = []
    axes: list[int] = []
    for field, (scalar, shape, copies) in enumerate(leaves(element)):
        is_lagrange = is_pointwise(scalar) and scalar.element_family == basix.ElementFamily.P
        if (
            not is_lagrange
            or scalar.discontinuous
            or not scalar.basix_element.interpolation_is_identity
        ):
            raise InputError(
                f"its space has an element that a lead cannot continue: {scalar}. "
                "Use continuous Lagrange elements: scalar, vector or mixed."
            )
        nodes = scalar.basix_element.points
        points.append(np.repeat(nodes, copies, axis=0))
        component.append(len(fields) + np.tile(np.arange(copies), len(nodes)))
        fields += [field] * copies
        axes += list(range(gdim)) if shape == (gdim,) else [-1] * copies
    return Layout(np.vstack(points), np.concatenate(component), np.array(fields), np.array(axes))


def on_cell(element: Element, cell: CellType, discontinuous: bool = False) -> Element:
    """The Lagrange element of the same degree and shape on another kind of cell."""
    if element.is_mixed:
        subs = [on_cell(sub, cell, discontinuous) for sub in element.sub_elements]
        return basix.ufl.mixed_element(subs)
    ((scalar, shape, _),) = leaves(element)
    return basix.ufl.element(
        "P",
        cell,
        scalar.embedded_superdegree,
        basix.LagrangeVariant.gll_warped if discontinuous else scalar.lagrange_variant,
        discontinuous=discontinuous,
        shape=shape or None,
        symmetry=element.is_symmetric or None,
    )


def basis_at(scalar: Element, points: np.ndarray) -> np.ndarray:
    """A scalar element's basis functions, as `[point, function]`."""
    values = scalar.tabulate(0, np.ascontiguousarray(points))[0]
    return values.reshape(len(points), -1)


def values_at(element: Element, dofs: np.ndarray, points: list[np.ndarray]) -> np.ndarray:
    """Evaluate cells' values `dofs[cell, dof]`, each field at its own points, in element order."""
    parts = []
    start = 0
    for (scalar, _, copies), at in zip(leaves(element), points, strict=True):
        own = dofs[:, start : start + scalar.dim * copies].reshape(len(dofs), scalar.dim, copies)
        parts.append((basis_at(scalar, at) @ own).reshape(len(dofs), len(at) * copies))
        start += scalar.dim * copies
    return np.hstack(parts)


def cell_dofs(space: Any, cells: np.ndarray) -> np.ndarray:
    """The local numbers of the cells' degrees of freedom, one per component."""
    nodes = space.dofmap.list[cells]
    block = space.dofmap.bs
    return (nodes[:, :, None] * block + np.arange(block)).reshape(
        len(cells), block * nodes.shape[1]
    )


def row_components(space: Any) -> np.ndarray:
    """For each owned row, the component that it sets."""
    index_map, block = space.dofmap.index_map, space.dofmap.index_map_bs
    components = np.zeros(block * (index_map.size_local + index_map.num_ghosts), dtype=np.int16)
    cells = np.arange(len(space.dofmap.list))
    components[cell_dofs(space, cells)] = layout(space.ufl_element(), 0).component
    return components[: block * index_map.size_local]


def global_dofs(space: Any, dofs: np.ndarray) -> np.ndarray:
    """The global numbers of local degrees of freedom."""
    block = space.dofmap.index_map_bs
    nodes = space.dofmap.index_map.local_to_global((dofs // block).astype(np.int32).ravel())
    return nodes.reshape(dofs.shape) * block + dofs % block


def geometry_of(mesh: Any) -> Element:
    """The scalar element of a mesh's coordinates."""
    return mesh.ufl_domain().ufl_coordinate_element().sub_elements[0]
