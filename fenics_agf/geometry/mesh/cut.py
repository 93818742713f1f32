"""Cutting a mesh open along facets inside it, so that a field may jump there."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fenics_agf.errors import InputError
from fenics_agf.geometry.mesh.cells import number_rows, sides
from fenics_agf.geometry.mesh.raw import Block, RawMesh


def add_interface(raw: RawMesh, name: str, first: int, second: int) -> int:
    """Add the facets between two groups of cells as a group, and return its number."""
    shape, columns = _facet_nodes(raw)
    facets = []
    for group in (first, second):
        cells = np.vstack([b.nodes for b in raw.of_dimension(raw.dim) if b.group == group])
        facets.append(cells[number_rows(cells)[0]][:, columns].reshape(-1, columns.shape[1]))
    rows, facet = number_rows(np.vstack(facets))
    uses = [np.bincount(own, minlength=len(rows)) for own in np.split(facet, [len(facets[0])])]
    shared = np.vstack(facets)[rows[(uses[0] == 1) & (uses[1] == 1)]]
    number = 1 + max(block.group or 0 for block in raw.blocks)
    raw.names[raw.dim - 1, number] = name
    raw.blocks += [Block(shape, shared, number)] * bool(len(shared))
    return number


def cut(raw: RawMesh, group: int, name: str) -> RawMesh:
    """The mesh with a node for each side of a group of facets. The cut's rim stays closed.

    The cells round a node share it as long as they are linked by facets that are not cut.
    """
    solids, sheets = raw.of_dimension(raw.dim), raw.of_dimension(raw.dim - 1)
    _, columns = _facet_nodes(raw)
    every = np.vstack([block.nodes for block in solids])
    first, cell_of = number_rows(every)
    cells = every[first]
    # A place is one node of one cell.
    places = np.arange(cells.size).reshape(cells.shape)[:, columns].reshape(-1, columns.shape[1])
    nodes = cells.ravel()
    places = np.take_along_axis(places, np.argsort(nodes[places], axis=1), axis=1)
    facet = number_rows(np.vstack([nodes[places], *(block.nodes for block in sheets)]))[1]
    of_side, *of_blocks = np.split(facet, np.cumsum([len(places), *(len(b.nodes) for b in sheets)]))
    order = np.argsort(of_side, kind="stable")
    # The first and the last side of each facet, which on the boundary are the same.
    starts = np.searchsorted(of_side[order], np.arange(facet.max() + 2))
    one, other = places[order[starts[:-1]]], places[order[starts[1:] - 1]]
    is_cut = np.zeros(len(one), dtype=bool)
    for block, own in zip(sheets, of_blocks, strict=False):
        is_cut[own] |= block.group == group

    links = one[~is_cut].ravel(), other[~is_cut].ravel()
    graph = coo_array((np.ones(len(links[0]), bool), links), shape=(len(nodes),) * 2)
    part = connected_components(graph, directed=False)[1]
    part = np.where(np.isin(nodes, nodes[one[is_cut]]), part, -1)
    (old, _), new = np.unique([nodes, part], axis=1, return_inverse=True)
    new = new.ravel()
    if np.array_equal(new[one], new[other]):
        raise not_inside(name)

    blocks = []
    ends = np.cumsum([len(block.nodes) for block in solids])[:-1]
    for block, own in zip(solids, np.split(cell_of, ends), strict=True):
        blocks.append(replace(block, nodes=new.reshape(cells.shape)[own]))
    for block, own in zip(sheets, of_blocks, strict=False):
        back = np.argsort(np.argsort(block.nodes, axis=1), axis=1)
        both = [np.take_along_axis(new[side[own]], back, axis=1) for side in (one, other)]
        blocks.append(
            replace(block, nodes=np.vstack([both[0], both[1][np.any(both[0] != both[1], 1)]]))
        )
    return RawMesh(raw.points[old], blocks, raw.names)


def not_inside(name: str) -> InputError:
    """The error for a cut that would part nothing."""
    return InputError(
        f"{name!r} cannot be cut open. It must be facets inside the mesh, at least two across, "
        "or two regions that touch."
    )


def _facet_nodes(raw: RawMesh) -> tuple[str, np.ndarray]:
    """The shape of a cell's facets, and its nodes on each, in that shape's order."""
    block = raw.of_dimension(raw.dim)[0]
    shapes, columns = zip(*sides(block.shape, block.order), strict=True)
    return shapes[0], np.array(columns)
