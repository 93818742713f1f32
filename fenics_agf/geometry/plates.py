"""Plane guides on structured grids. Each runs along x, centred on x = 0."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.geometry import grid
from fenics_agf.geometry.distribute import distribute
from fenics_agf.geometry.limits import check_cell_count, choice, less_than, positive, resolvable
from fenics_agf.geometry.model import Model
from fenics_agf.geometry.raw import RawMesh, without_unused_points

_VOID = ""


def plate(
    *,
    thickness: float = 0.08,
    length: float | None = None,
    cell_size: float | Sequence[float] | None = None,
    cell: str = "quadrilateral",
    leads: str = "cells",
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Model:
    """A uniform plate or duct, with the region "plate" and the walls "bottom" and "top".

    Args:
        thickness: The plate lies between y = 0 and this.
        length: From end to end. By default the thickness.
        cell_size: One size, or (along, through). By default a tenth of the thickness.
        cell: "quadrilateral" or "triangle".
        leads: Whether "left" and "right" are blocks of "cells" or the end "facets".
        comm: The mesh's communicator.
    """
    thickness = positive("thickness", thickness)
    length = positive("length", length, thickness)
    size = _two_sizes(cell_size, (thickness / 10, thickness / 10))

    def region(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.full(x.shape, "plate")

    make = _grid(length, 0, [0, thickness], size, cell, leads, region, _faces(thickness))
    return distribute(make, comm)


def inclusion(
    *,
    thickness: float = 0.08,
    width: float = 0.0246,
    height: float | None = None,
    length: float | None = None,
    cell_size: float | Sequence[float] | None = None,
    cell: str = "quadrilateral",
    leads: str = "cells",
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Model:
    """A plate with a rectangle of another material. The defaults give the paper's grid.

    The regions are "plate" and "inclusion", and the walls "bottom" and "top".

    Args:
        thickness: The plate lies between y = 0 and this.
        width: The inclusion's extent along the plate.
        height: Its extent through the plate, about the mid-plane. By default the thickness.
        length: From end to end. By default the width plus 0.6 thicknesses.
        cell_size: One size, or (along, through). By default (3/80, 1/20) of the thickness.
        cell: "quadrilateral" or "triangle".
        leads: Whether "left" and "right" are blocks of "cells" or the end "facets".
        comm: The mesh's communicator.
    """
    thickness, width = positive("thickness", thickness), positive("width", width)
    height = positive("height", height, thickness)
    length = positive("length", length, width + 0.6 * thickness)
    if height != thickness:
        less_than("The inclusion's height", height, "the plate's thickness", thickness)
    resolvable("height", height, thickness)
    size = _two_sizes(cell_size, (thickness * 3 / 80, thickness / 20))

    def region(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        inside = (np.abs(x) < width / 2) & (np.abs(y - thickness / 2) < height / 2)
        return np.where(inside, "inclusion", "plate")

    levels = [0, (thickness - height) / 2, (thickness + height) / 2, thickness]
    make = _grid(length, width, levels, size, cell, leads, region, _faces(thickness))
    return distribute(make, comm)


def layered_plate(
    *,
    layers: Sequence[float] = (0.002, 0.006, 0.002),
    width: float | None = None,
    depth: float = 0.0,
    length: float | None = None,
    cell_size: float | Sequence[float] | None = None,
    cell: str = "quadrilateral",
    leads: str = "cells",
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Model:
    """Bonded layers, with a rectangular notch in the top face if `depth` is given.

    The regions are "layer1", "layer2", ... from the bottom, and the walls "bottom", "top" and
    "notch". The grid is not graded towards the notch's corners.

    Args:
        layers: The thickness of each layer, from y = 0 upwards.
        width: The notch's width. By default a fifth of the whole thickness.
        depth: The notch's depth, or 0 for no notch.
        length: From end to end. By default the width plus the whole thickness.
        cell_size: One size, or (along, through). By default a twentieth of the whole thickness.
        cell: "quadrilateral" or "triangle".
        leads: Whether "left" and "right" are blocks of "cells" or the end "facets".
        comm: The mesh's communicator.
    """
    if not isinstance(layers, list | tuple | np.ndarray) or not 0 < len(layers) <= 1000:
        raise InputError("layers must be a list of 1 to 1000 thicknesses, such as [0.002, 0.006].")
    tops = np.cumsum([positive("Each of layers", layer) for layer in layers])
    thickness = float(tops[-1])
    resolvable("The thinnest layer", min(layers), thickness)
    notch_width = positive("width", width, thickness / 5)
    length = positive("length", length, notch_width + thickness)
    if depth != 0:
        resolvable("depth", positive("depth", depth), thickness)
        less_than("The notch's depth", depth, "the plate's thickness", thickness)
    size = _two_sizes(cell_size, (thickness / 20, thickness / 20))
    names = np.array([f"layer{i + 1}" for i in range(len(tops))])

    def region(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        cut = (np.abs(x) < notch_width / 2) & (y > thickness - depth)
        return np.where(cut, _VOID, names[np.searchsorted(tops, y)])

    levels = [0, *tops, thickness - depth]
    feature = notch_width if depth else 0
    make = _grid(length, feature, levels, size, cell, leads, region, _faces(thickness))
    return distribute(make, comm)


def expansion_chamber(
    *,
    height: float = 0.05,
    chamber_height: float = 0.15,
    chamber_length: float = 0.3,
    length: float | None = None,
    cell_size: float | Sequence[float] | None = None,
    cell: str = "quadrilateral",
    leads: str = "cells",
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Model:
    """A plane duct that widens on both sides, with the region "duct" and the wall "wall".

    Args:
        height: The duct's height, about y = 0.
        chamber_height: The chamber's height.
        chamber_length: The chamber's length.
        length: From end to end. By default the chamber's length plus two heights.
        cell_size: One size, or (along, through). By default an eighth of the height.
        cell: "quadrilateral" or "triangle".
        leads: Whether "left" and "right" are blocks of "cells" or the end "facets".
        comm: The mesh's communicator.
    """
    height, outer = positive("height", height), positive("chamber_height", chamber_height)
    width = positive("chamber_length", chamber_length)
    length = positive("length", length, width + 2 * height)
    less_than("height", height, "chamber_height", outer)
    resolvable("height", height, outer)
    size = _two_sizes(cell_size, (height / 8, height / 8))

    def region(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.where((np.abs(x) < width / 2) | (np.abs(y) < height / 2), "duct", _VOID)

    levels = [-outer / 2, -height / 2, height / 2, outer / 2]
    make = _grid(
        length, width, levels, size, cell, leads, region, lambda c: np.full(len(c), "wall")
    )
    return distribute(make, comm)


def _two_sizes(
    cell_size: float | Sequence[float] | None, default: tuple[float, float]
) -> tuple[float, float]:
    if cell_size is None:
        return default
    sizes = cell_size if isinstance(cell_size, list | tuple | np.ndarray) else [cell_size] * 2
    if len(sizes) != 2:
        raise InputError(f"cell_size must be one length or two (along, through), not {cell_size}.")
    return positive("cell_size", sizes[0]), positive("cell_size", sizes[1])


def _faces(thickness: float) -> Callable[[np.ndarray], np.ndarray]:
    def wall_name(corners: np.ndarray) -> np.ndarray:
        faces = [grid.at_height(corners, 0), grid.at_height(corners, thickness)]
        return np.select(faces, ["bottom", "top"], "notch")

    return wall_name


def _grid(
    length: float,
    width: float,
    levels: Sequence[float],
    size: tuple[float, float],
    cell: str,
    leads: str,
    region: Callable[[np.ndarray, np.ndarray], np.ndarray],
    wall_name: Callable[[np.ndarray], np.ndarray],
) -> Callable[[], RawMesh]:
    """Check a grid with lines at x = ±width/2 and y = levels, and return what makes it."""
    cell, leads = choice("cell", cell, grid.PLANE_CELLS), choice("leads", leads, grid.LEAD_KINDS)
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
        at_ends = grid.LEAD_LAYERS * (1 if width else 2) + 1
        x = grid.divide(breaks, min(size[0], length), at_ends)
        y = grid.divide(levels, min(size[1], thickness))
        raw = RawMesh(np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2))
        cells = grid.quadrilaterals(np.arange(len(raw.points)).reshape(len(x), len(y)))
        names = region(*raw.points[cells].mean(axis=1).T)
        for name in dict.fromkeys(names[names != _VOID].tolist()):
            raw.add(name, "quadrilateral", cells[names == name])
        raw = without_unused_points(raw)
        if leads == "cells":
            grid.add_cell_leads(raw, x)
        grid.add_boundary(raw, leads, wall_name)
        return grid.as_triangles(raw) if cell == "triangle" else raw

    return make
