"""Ducts that widen into a chamber. Each runs along x, centred on x = 0."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from fenics_agf.geometry import grid
from fenics_agf.geometry.distribute import distribute
from fenics_agf.geometry.limits import less_than, positive, resolvable
from fenics_agf.geometry.model import Model


def expansion_chamber(
    *,
    height: float = 0.05,
    chamber_height: float = 0.15,
    chamber_length: float = 0.3,
    length: float | None = None,
    cell_size: float | Sequence[float] | None = None,
    cell: str = "quadrilateral",
    leads: str = "cells",
    inner_radius: float | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Model:
    """A duct that widens on both sides, with the region "duct" and the wall "wall".

    Args:
        height: The duct's height about y = 0, or the diameter of a round one.
        chamber_height: The same for the chamber.
        chamber_length: The chamber's length.
        length: From end to end. By default the chamber's length plus two heights.
        cell_size: One size, or (along, through). By default an eighth of the height.
        cell: "quadrilateral" or "triangle".
        leads: Whether "left" and "right" are blocks of "cells" or the end "facets".
        inner_radius: For an axisymmetric model, 0 or the radius of a rigid core. Only what lies
            above that is meshed, with the wall "inner" along it.
        comm: The mesh's communicator.
    """
    sizes = height, chamber_height, chamber_length, length
    return _chamber("duct", *sizes, cell_size, cell, leads, inner_radius, comm)


def silencer(
    *,
    height: float = 0.05,
    chamber_height: float = 0.15,
    chamber_length: float = 0.3,
    length: float | None = None,
    cell_size: float | Sequence[float] | None = None,
    cell: str = "quadrilateral",
    leads: str = "cells",
    inner_radius: float | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Model:
    """An `expansion_chamber`, in which what lies around the "duct" is the region "lining".

    A perforated tube goes between the two, on "duct/lining".
    """
    sizes = height, chamber_height, chamber_length, length
    return _chamber("lining", *sizes, cell_size, cell, leads, inner_radius, comm)


def _chamber(
    around: str,
    height: float,
    chamber_height: float,
    chamber_length: float,
    length: float | None,
    cell_size: float | Sequence[float] | None,
    cell: str,
    leads: str,
    inner_radius: float | None,
    comm: MPI.Intracomm,
) -> Model:
    """A duct, and a region around it."""
    height, outer = positive("height", height), positive("chamber_height", chamber_height)
    width = positive("chamber_length", chamber_length)
    length = positive("length", length, width + 2 * height)
    less_than("height", height, "chamber_height", outer)
    resolvable("height", height, outer)
    size = grid.two_sizes(cell_size, (height / 8, height / 8))
    levels = [-outer / 2, -height / 2, height / 2, outer / 2]
    if inner_radius is not None:
        levels[:2] = [positive("inner_radius", inner_radius) if inner_radius else 0.0]
        less_than("inner_radius", levels[0], "half the height", height / 2)

    def region(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.select(
            [np.abs(y) < height / 2, np.abs(x) < width / 2], ["duct", around], grid.VOID
        )

    def wall_name(corners: np.ndarray) -> np.ndarray:
        is_inner = grid.at_height(corners, levels[0]) & (inner_radius is not None)
        return np.where(is_inner, "inner", "wall")

    return distribute(grid.plane(length, width, levels, size, cell, leads, region, wall_name), comm)
