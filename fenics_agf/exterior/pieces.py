"""The rim: the surface of all points and directions from which rays start, in pieces.

A facet sends its rays along its normals. A sharp edge sends a fan of them, and a corner a cone. So
each cell of the rim is an entity of the mesh times a simplex of directions: a point, an interval or
a triangle. Its basis is the mesh's on the first, times a polynomial on the second.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import basix
import numpy as np
from basix import CellType

from fenics_agf.exterior.places import Places
from fenics_agf.leads.elements import Element, layout
from fenics_agf.leads.patch import MeshPatch

SHAPES = {1: CellType.point, 2: CellType.interval, 3: CellType.triangle, 4: CellType.quadrilateral}


@dataclass(frozen=True, eq=False)
class Piece:
    """Cells of the rim that are alike or, with one dimension less, sides of those.

    Attributes:
        cells: For each, the cell of the patch whose material and unknowns it has.
        facets: That cell's facet, on the boundary or else on the wall or face that a side lies in.
        vertices: The local vertices of its entity, as `[cell, vertex]`.
        directions: As `[cell, vertex, corner of its simplex, 3]`.
    """

    cells: np.ndarray
    facets: np.ndarray
    vertices: np.ndarray
    directions: np.ndarray

    @property
    def is_fan(self) -> bool:
        """Whether its points have more than one direction each."""
        return self.directions.shape[2] > 1

    def part(self, chosen: np.ndarray) -> Piece:
        """Some of its cells."""
        return Piece(*(own[chosen] for own in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Sampled:
    """A piece at the points of a quadrature rule. Arrays start with `[cell, point]`.

    Attributes:
        x: Where the ray starts, and then the derivatives of that along the piece's own axes.
        d: The same for its direction.
        basis: The same for the scalar function of each of a cell's unknowns.
        component: For each of those, its component.
        dofs: The mesh's unknown at which its ray starts, as `[cell, unknown]`.
        pointing: The direction of that ray.
        nodes: Where it starts.
        lowering: From a fan's unknowns to those of its interpolants, two and four degrees lower.
    """

    piece: Piece
    places: Places
    weights: np.ndarray
    x: np.ndarray
    d: np.ndarray
    basis: np.ndarray
    component: np.ndarray
    dofs: np.ndarray
    pointing: np.ndarray
    nodes: np.ndarray
    lowering: np.ndarray

    def extruded(self, step: np.ndarray, degree: int) -> Sampled:
        """Swept along a vector. Each unknown becomes those of an interval, in rising order."""
        points, weights = _rule(CellType.interval, 2 * degree)
        table, nodes = _lagrange(CellType.interval, degree, points)
        table = table[:, :, np.argsort(nodes[:, 0])]
        count = len(weights)

        def swept(values: np.ndarray, slope: np.ndarray) -> np.ndarray:
            last = np.broadcast_to(slope, values[:, :, :1].shape)
            return np.repeat(np.concatenate([values, last], axis=2), count, axis=1)

        return replace(
            self,
            places=replace(self.places, X=np.repeat(self.places.X, count, axis=1)),
            weights=np.outer(self.weights, weights).ravel(),
            x=swept(self.x, step),
            d=swept(self.d, 0 * step),
            basis=_product(self.basis, table),
            component=np.repeat(self.component, degree + 1),
        )


def sample(piece: Piece, patch: MeshPatch, element: Element, fan_degree: int) -> Sampled:
    """A piece's geometry and basis, with polynomials of a given degree across its fans."""
    shape, simplex = (SHAPES[count] for count in piece.directions.shape[1:3])
    exactness = 2 * element.embedded_superdegree + 2
    points, weights = _rule(shape, exactness)
    turns, shares = _rule(simplex, 2 * fan_degree + 2)
    corners = np.asarray(basix.geometry(patch.cell))[piece.vertices]
    edges = corners[:, 1 : 1 + points.shape[1]] - corners[:, :1]
    places = Places(patch, piece.cells, corners[:, :1] + points @ edges)

    def along_entity(value: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """From `[cell, point, reference axis, ...]`."""
        return np.concatenate([value[:, :, None], edges[:, None] @ slopes], axis=2)

    dofs = layout(element, 0)
    own, on_entity = _closure(dofs.points, dofs.component, corners, edges)
    table = np.take_along_axis(places.basis(element), own[None, :, None], 3)
    basis = along_entity(table[0], np.moveaxis(table[1:], 0, 2))
    across, angles = _lagrange(simplex, fan_degree, turns)
    # With these weights, the rays of a right-angled fan are evenly spaced.
    arcs = np.pi / 2 * _lagrange(simplex, 1, turns)[0]
    sines = np.concatenate([np.sin(arcs[:1]), np.cos(arcs[:1]) * arcs[1:]])
    blend = _product(_lagrange(shape, 1, points)[0].swapaxes(0, 1)[None], sines)[0]
    directions = piece.directions.reshape(len(piece.cells), 1, -1, 3)
    # The start of a ray is the same all across a fan.
    still = np.zeros((len(across), len(shares), 1))
    still[0] = 1

    at_nodes = _lagrange(shape, 1, on_entity.reshape(own.size, -1))[0][0].reshape(*own.shape, -1)
    at_angles = _lagrange(simplex, 1, angles)[0][0]
    pointing = np.einsum("civ,aw,cvwx->ciax", at_nodes, at_angles, piece.directions)
    nodes = Places(patch, piece.cells, dofs.points[own]).x
    lowering = [_lowering(simplex, fan_degree, less) for less in (2, 4)]
    return Sampled(
        piece,
        replace(places, X=np.repeat(places.X, len(shares), axis=1)),
        np.outer(weights, shares).ravel(),
        _product(along_entity(places.x, places.tangents), still),
        _normalised(blend @ directions),
        _product(basis, across),
        np.repeat(dofs.component[own[0]], len(angles)),
        np.repeat(patch.dofs[piece.cells[:, None], own], len(angles), axis=1),
        pointing.reshape(len(own), -1, 3),
        np.repeat(nodes, len(angles), axis=1),
        np.array([np.kron(np.eye(own.shape[1]), matrix) for matrix in lowering]),
    )


def _normalised(d: np.ndarray) -> np.ndarray:
    """A unit vector and its derivatives. Far out, a field then hardly varies across a fan."""
    d = d / np.linalg.norm(d[:, :, :1], axis=3, keepdims=True)
    d[:, :, 1:] -= np.sum(d[:, :, 1:] * d[:, :, :1], axis=3, keepdims=True) * d[:, :, :1]
    return d


def _closure(
    points: np.ndarray, component: np.ndarray, corners: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's unknowns that lie on its entity, by component, and their coordinates on that."""
    offsets = points - corners[:, :1]
    coordinates = offsets @ np.linalg.pinv(edges)
    is_off = np.abs(coordinates @ edges - offsets).max(axis=2) > 1e-9
    own = np.argsort(is_off * len(points) + component, axis=1, kind="stable")
    own = own[:, : np.sum(~is_off[0])]
    return own, np.take_along_axis(coordinates, own[:, :, None], 1)


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The products of two sets of functions, with their derivatives, at all pairs of points.

    The first and the result are `[cell, point, value or derivative, function]`. The second is
    `[value or derivative, point, function]`.
    """
    of_first = np.einsum("cqdi,pj->cqpdij", first, second[0])
    of_second = np.einsum("cqi,dpj->cqpdij", first[:, :, 0], second[1:])
    both = np.concatenate([of_first, of_second], axis=3)
    return both.reshape(len(first), -1, both.shape[3], first.shape[3] * second.shape[2])


def _rule(shape: CellType, exactness: int) -> tuple[np.ndarray, np.ndarray]:
    if shape == CellType.point:
        return np.zeros((1, 0)), np.ones(1)
    points, weights = basix.make_quadrature(shape, exactness)
    return np.asarray(points), np.asarray(weights)


def _lagrange(shape: CellType, degree: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its functions as `[value or derivative, point, function]`, and its nodes."""
    if shape == CellType.point:
        return np.ones((1, len(points), 1)), np.zeros((1, 0))
    element = basix.create_element(
        basix.ElementFamily.P, shape, degree, basix.LagrangeVariant.gll_warped
    )
    table = np.asarray(element.tabulate(1, np.ascontiguousarray(points)))
    return table[..., 0], np.asarray(element.points)


def _lowering(shape: CellType, degree: int, less: int) -> np.ndarray:
    nodes = _lagrange(shape, degree, _rule(shape, 1)[0])[1]
    back, fewer = _lagrange(shape, degree - less, nodes)
    return back[0] @ _lagrange(shape, degree, fewer)[0][0]
