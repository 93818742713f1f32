"""Structured pieces of built-in shapes: axes, grids, leads and walls."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.geometry.cells import entities, layout, number_rows
from fenics_agf.geometry.limits import (
    FINEST,
    check_cell_count,
    choice,
    less_than,
    positive,
    resolvable,
)
from fenics_agf.geometry.raw import RawMesh, without_unused_points
from fenics_agf.geometry.split import split_into_simplices

LEAD_LAYERS = 2
# The region of a plane grid's cells that are left out.
VOID = ""
LEAD_KINDS = ("cells", "facets")
PLANE_CELLS = ("quadrilateral", "triangle")
_FACET_SHAPE = {"triangle": "interval", "quadrilateral": "interval", "hexahedron": "quadrilateral"}


def two_sizes(
    cell_size: float | Sequence[float] | None, default: tuple[float, float]
) -> tuple[float, float]:
    """The size of a plane grid's cells, along and through."""
    if cell_size is None:
        return default
    sizes = cell_size if isinstance(cell_size, list | tuple | np.ndarray) else [cell_size] * 2
    if len(sizes) != 2:
        raise InputError(f"cell_size must be one length or two (along, through), not {cell_size}.")
    return positive("cell_size", sizes[0]), positive("cell_size", sizes[1])


def faces(thickness: float) -> Callable[[np.ndarray], np.ndarray]:
    """What names a plate's walls: "bottom", "top" and otherwise "notch"."""

    def wall_name(corners: np.ndarray) -> np.ndarray:
        faces = [at_height(corners, 0), at_height(corners, thickness)]
        return np.select(faces, ["bottom", "top"], "notch")

    return wall_name


def plane(
    length: float,
    width: float,
    levels: Sequence[float],
    size: tuple[float, float],
    cell: str,
    leads: str,
    region: Callable[[np.ndarray, np.ndarray], np.ndarray],
    wall_name: Callable[[np.ndarray], np.ndarray],
    grading: tuple[float, float] | None = None,
) -> Callable[[], RawMesh]:
    """Check a grid with lines at x = ±width/2 and y = levels, and return what makes it.

    `grading` is the height of two corners on those lines, and the size of the cells there.
    """
    cell, leads = choice("cell", cell, PLANE_CELLS), choice("leads", leads, LEAD_KINDS)
    thickness = max(levels) - min(levels)
    less_than("The width of the feature", width, "the length", length)
    resolvable("length", length, thickness)
    if width:
        resolvable("The width of the feature", width, thickness)
    count = (length / size[0] + 1) * (thickness / size[1] + 1)
    check_cell_count(count * (2 if cell == "triangle" else 1))

    def make() -> RawMesh:
        # One layer more than the lead's keeps the feature clear of it.
        breaks = [-length / 2, length / 2, *([-width / 2, width / 2] if width else [])]
        at_ends = LEAD_LAYERS * (1 if width else 2) + 1
        x = divide(breaks, min(size[0], length), at_ends)
        y = divide(levels, min(size[1], thickness))
        if grading is not None:
            height, fine = grading
            x, y = graded(x, [-width / 2, width / 2], fine), graded(y, [height], fine)
        raw = filled(x, y, region)
        if leads == "cells":
            add_cell_leads(raw, x)
        add_boundary(raw, leads, wall_name)
        return as_triangles(raw) if cell == "triangle" else raw

    return make


def divide(breaks: Sequence[float], size: float, at_ends: int = 1) -> np.ndarray:
    """Points that cut each span between breaks into equal steps, as near to `size` as can be.

    The first and last spans get at least `at_ends` steps. Breaks that nearly coincide are merged.
    """
    ordered = np.sort(breaks)
    distinct = ordered[np.append(True, np.diff(ordered) > FINEST * size / 10)]
    counts = np.maximum(np.floor(np.diff(distinct) / size + 0.5 + 1e-9), 1).astype(int)
    counts[[0, -1]] = np.maximum(counts[[0, -1]], at_ends)
    spans = zip(pairwise(distinct), counts, strict=True)
    return np.concatenate([distinct[:1], *(np.linspace(a, b, n + 1)[1:] for (a, b), n in spans)])


def graded(points: np.ndarray, corners: Sequence[float], size: float) -> np.ndarray:
    """Rising points, with the steps beside some of them halved until they are within `size`."""
    for corner in corners:
        for side in (-1, 1):
            while True:
                i = int(np.abs(points - corner).argmin())
                if not 0 <= i + side < len(points) or abs(points[i + side] - points[i]) <= size:
                    break
                points = np.insert(points, max(i, i + side), (points[i] + points[i + side]) / 2)
    return points


def filled(
    x: np.ndarray, y: np.ndarray, region: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> RawMesh:
    """The cells between some grid lines, in the regions that their centres lie in."""
    raw = RawMesh(np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2))
    cells = quadrilaterals(np.arange(len(raw.points)).reshape(len(x), len(y)))
    names = region(*raw.points[cells].mean(axis=1).T)
    for name in dict.fromkeys(names[names != VOID].tolist()):
        raw.add(name, "quadrilateral", cells[names == name])
    return without_unused_points(raw)


def quadrilaterals(index: np.ndarray) -> np.ndarray:
    """The cells of a grid whose point numbers are `index[along, across]`."""
    corners = [index[:-1, :-1], index[1:, :-1], index[:-1, 1:], index[1:, 1:]]
    return np.stack(corners, axis=-1).reshape(-1, 4)


def add_cell_leads(raw: RawMesh, x: np.ndarray) -> None:
    """Put the outermost layers of a grid with stations `x` in the groups "left" and "right"."""
    for block in raw.of_dimension(raw.dim):
        centre = raw.points[block.vertices, 0].mean(axis=1)
        raw.add("left", block.shape, block.nodes[centre < x[LEAD_LAYERS]])
        raw.add("right", block.shape, block.nodes[centre > x[-1 - LEAD_LAYERS]])


def add_boundary(raw: RawMesh, leads: str, wall_name: Callable[[np.ndarray], np.ndarray]) -> None:
    """Name the boundary facets.

    Args:
        raw: A guide along x.
        leads: With "facets", the two end faces become the groups "left" and "right".
        wall_name: From the vertices of the other facets, as `[facet, vertex, axis]`, to names.
    """
    shape, facets = boundary(raw)
    corners = raw.points[facets[:, : 2 ** (raw.dim - 1)]]
    left = np.all(corners[:, :, 0] == corners[:, :, 0].min(), axis=1)
    right = np.all(corners[:, :, 0] == corners[:, :, 0].max(), axis=1)
    if leads == "facets":
        raw.add("left", shape, facets[left])
        raw.add("right", shape, facets[right])
    walls = ~(left | right)
    names = wall_name(corners[walls])
    for name in np.unique(names):
        raw.add(str(name), shape, facets[walls][names == name])


def off_axis(make: Callable[[], RawMesh], inner_radius: float | None) -> Callable[[], RawMesh]:
    """What makes a plane shape with its bottom at a radius, ready to be turned about the x axis."""
    radius = positive("inner_radius", inner_radius) if inner_radius else 0.0

    def moved() -> RawMesh:
        raw = make()
        raw.points = raw.points + np.array([0, radius])
        return raw

    return moved if radius else make


def at_height(corners: np.ndarray, y: float) -> np.ndarray:
    """Which facets of a plane mesh lie along a line of constant y."""
    return np.all(np.abs(corners[:, :, 1] - y) <= 1e-10 * np.ptp(corners[:, :, 1]), axis=1)


def as_triangles(raw: RawMesh) -> RawMesh:
    """Split quadrilaterals, with diagonals that mirror about the mid-plane of each end."""
    x, y = raw.points.T
    middle = [(y[x == end].min() + y[x == end].max()) / 2 for end in (x.min(), x.max())]
    above_middle = y - np.where(x < 0, *middle)
    # The last term settles the tie in a cell that straddles the mid-plane.
    return split_into_simplices(raw, x + np.abs(above_middle) + 1e-3 * above_middle)


def boundary(raw: RawMesh) -> tuple[str, np.ndarray]:
    """The facets that belong to one cell only."""
    blocks = raw.of_dimension(raw.dim)
    facets = []
    for shape in sorted({block.shape for block in blocks}):
        cells = np.vstack([block.nodes for block in blocks if block.shape == shape])
        cells = cells[number_rows(cells)[0]]
        facet_shape = _FACET_SHAPE[shape]
        for facet in entities(shape)[raw.dim - 1]:
            nodes = [frozenset(facet[v] for v in node) for node in layout(facet_shape)]
            columns = [layout(shape).index(node) for node in nodes if node in layout(shape)]
            facets.append(cells[:, [i for i in columns if i < cells.shape[1]]])
    every = np.vstack(facets)
    first, number = number_rows(every)
    return facet_shape, every[first[np.bincount(number) == 1]]
