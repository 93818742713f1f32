"""Rods and pipes along x, in curved hexahedra, with a notch round part or all of the outside.

The cross-section has at least the symmetry of an octagon, so the two members of a flexural pair
stay degenerate up to circumferential order 3, and further in a pipe.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

from mpi4py import MPI

import basix
import numpy as np
from scipy.spatial import KDTree

from fenics_agf.errors import InputError
from fenics_agf.geometry import grid
from fenics_agf.geometry.cells import layout
from fenics_agf.geometry.distribute import distribute
from fenics_agf.geometry.limits import check_cell_count, choice, less_than, positive, resolvable
from fenics_agf.geometry.model import Model
from fenics_agf.geometry.raw import RawMesh, without_unused_points

_SECTORS = 8
# A notch, or what it leaves, under this share of the wall has thin cells only next to itself.
_SLIVER = 0.009


@dataclass(frozen=True)
class _Notch:
    """A notch centred on x = 0 and the +y direction. Its angle is in radians."""

    width: float
    depth: float
    angle: float


def rod(
    *,
    radius: float = 0.01,
    width: float | None = None,
    depth: float = 0.0,
    angle: float = 360.0,
    length: float | None = None,
    cell_size: float | None = None,
    leads: str = "cells",
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Model:
    """A round rod, with the region "rod" and the walls "outer" and "notch".

    Args:
        radius: The rod's radius.
        width: The notch's extent along the axis. By default half the radius.
        depth: The notch's depth, or 0 for no notch.
        angle: How far round the notch goes, in degrees, centred on +y.
        length: From end to end. By default the width plus three radii.
        cell_size: By default half the radius, which gives the coarsest section: 24 cells.
        leads: Whether "left" and "right" are blocks of "cells" or the end "facets".
        comm: The mesh's communicator.
    """
    radius = positive("radius", radius)
    notch = _notch(width, depth, angle, "the radius", radius, radius / 2)
    length = positive("length", length, notch.width + 3 * radius)
    size = min(positive("cell_size", cell_size, radius / 2), radius / 2)
    return distribute(_cylinder("rod", 0, radius, notch, length, size, leads), comm)


def pipe(
    *,
    radius: float = 0.02,
    thickness: float = 0.004,
    width: float | None = None,
    depth: float = 0.0,
    angle: float = 360.0,
    length: float | None = None,
    cell_size: float | None = None,
    leads: str = "cells",
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Model:
    """A round pipe, with the region "pipe" and the walls "inner", "outer" and "notch".

    Args:
        radius: The outer radius.
        thickness: The wall's thickness.
        width: The notch's extent along the axis. By default the wall's thickness.
        depth: The notch's depth from the outside, or 0 for no notch.
        angle: How far round the notch goes, in degrees, centred on +y.
        length: From end to end. By default the width plus two radii.
        cell_size: By default 0.4 radii, which gives 16 cells round the pipe.
        leads: Whether "left" and "right" are blocks of "cells" or the end "facets".
        comm: The mesh's communicator.
    """
    radius, thickness = positive("radius", radius), positive("thickness", thickness)
    less_than("The wall's thickness", thickness, "the outer radius", radius)
    resolvable("thickness", thickness, radius)
    notch = _notch(width, depth, angle, "the wall's thickness", thickness, thickness)
    length = positive("length", length, notch.width + 2 * radius)
    size = min(positive("cell_size", cell_size, 0.4 * radius), radius)
    make = _cylinder("pipe", radius - thickness, radius, notch, length, size, leads)
    return distribute(make, comm)


def _notch(
    width: float | None, depth: float, angle: float, wall_name: str, wall: float, default: float
) -> _Notch:
    width = positive("width", width, default)
    resolvable("width", width, wall)
    if not isinstance(angle, Real) or not (1 <= float(angle) <= 359 or angle == 360):
        raise InputError(f"angle must be from 1 to 359 degrees, or 360, not {angle!r}.")
    if depth != 0:
        resolvable("depth", positive("depth", depth), wall)
        less_than("The notch's depth", depth, wall_name, wall)
    return _Notch(width, depth, math.radians(angle))


def _cylinder(
    region: str, bore: float, radius: float, notch: _Notch, length: float, size: float, leads: str
) -> Callable[[], RawMesh]:
    """Check the arguments that rods and pipes share, and return what makes the mesh."""
    leads = choice("leads", leads, grid.LEAD_KINDS)
    if notch.depth:
        less_than("The notch's width", notch.width, "the length", length)
    resolvable("length", length, radius)
    multiple = _SECTORS if bore else 2 * _SECTORS
    around = multiple * max(1, round(2 * math.pi * radius / size / multiple))
    check_cell_count(around * ((radius - bore) / size + 1) * (length / size + 1))
    root = radius - notch.depth
    # A sliver of cells all along the guide would cost its leads their digits.
    share = notch.depth / (radius - bore)
    is_sliver = 0 < min(share, 1 - share) < _SLIVER
    line = radius - (radius - bore) * np.clip(share, 0.2, 0.8) if is_sliver else root

    def wall_name(corners: np.ndarray) -> np.ndarray:
        r = np.hypot(corners[:, :, 1], corners[:, :, 2])
        on = [np.all(np.abs(r - wall) < 1e-10 * radius, axis=1) for wall in (bore, radius)]
        return np.select(on, ["inner", "outer"], "notch")

    def make() -> RawMesh:
        radii = grid.divide([bore or min(0.6 * radius, 0.75 * line), line, radius], size)
        section, faces = _section(radii, around, solid=not bore)
        sides = [-notch.width / 2, notch.width / 2] if notch.depth else []
        at_ends = grid.LEAD_LAYERS * (1 if sides else 2) + 1
        x = grid.divide([-length / 2, *sides, length / 2], size, at_ends)
        points, cells = _sweep(section, faces, x)
        if notch.depth:
            lead = x[-1 - grid.LEAD_LAYERS]
            points, cells = _cut(points, cells, notch, line, around, lead)
            if is_sliver:
                r = np.hypot(points[:, 1], points[:, 2])
                moved = np.interp(r, [bore, line, radius], [bore, root, radius])
                fade = np.interp(np.abs(points[:, 0]), [notch.width / 2, lead], [1, 0])
                points[:, 1:] *= 1 + (fade * (moved - r) / np.where(r > 0, r, 1))[:, None]
        raw = RawMesh(points)
        raw.add(region, "hexahedron", cells)
        if leads == "cells":
            grid.add_cell_leads(raw, x)
        grid.add_boundary(raw, leads, wall_name)
        return without_unused_points(raw)

    return make


def _with_midpoints(values: np.ndarray) -> np.ndarray:
    return np.interp(np.arange(2 * len(values) - 1) / 2, np.arange(len(values)), values)


def _section(radii: np.ndarray, around: int, solid: bool) -> tuple[np.ndarray, np.ndarray]:
    """A cross-section: its points as y + iz, and its cells as `[cell, 3, 3]` point numbers."""
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 2 * around + 1))
    patches = [np.outer(_with_midpoints(radii), turn)]
    if solid:
        patches = _fill(patches[0])
    windows = [np.lib.stride_tricks.sliding_window_view(p, (3, 3))[::2, ::2] for p in patches]
    nodes = np.concatenate([window.ravel() for window in windows])
    plane = np.column_stack([nodes.real, nodes.imag])
    same = KDTree(plane).query_ball_point(plane, 1e-11 * radii[-1])
    first, number = np.unique([min(twins) for twins in same], return_inverse=True)
    return nodes[first], number.reshape(-1, 3, 3)


def _fill(ring: np.ndarray) -> list[np.ndarray]:
    """Fill a ring's hole with kites that meet at the axis, and bend the ring to their outline."""
    steps = (ring.shape[1] - 1) // (2 * _SECTORS)
    s, t = np.meshgrid(*[np.linspace(0, 1, steps + 1)] * 2, indexing="ij")
    sector = np.exp(2j * np.pi / _SECTORS)
    side, tip = 0.8 * abs(ring[0, 0]), abs(ring[0, 0]) * np.sqrt(sector)
    kite = side * (s * (1 - t) + t * (1 - s) * sector) + tip * s * t
    rim = np.concatenate([kite[-1, :-1], kite[:0:-1, -1]])
    outline = np.append(np.outer(sector ** np.arange(_SECTORS), rim), side)
    ring = ring.copy()
    ring[0], ring[1] = outline, (outline + ring[2]) / 2
    return [ring, *(kite * sector**i for i in range(_SECTORS))]


def _sweep(section: np.ndarray, faces: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points and second-order hexahedra of a section swept through the stations `x`."""
    along, across = np.meshgrid(_with_midpoints(x), section, indexing="ij")
    points = np.column_stack([along.real.ravel(), across.real.ravel(), across.imag.ravel()])
    reference = basix.geometry(basix.CellType.hexahedron)
    places = [2 * reference[sorted(node)].mean(axis=0) for node in layout("hexahedron")]
    i, j, k = np.array(places, dtype=int).T
    plane = 2 * np.arange(len(x) - 1)[:, None, None] + i
    return points, (plane * len(section) + faces[:, j, k]).reshape(-1, len(i))


def _cut(
    points: np.ndarray, cells: np.ndarray, notch: _Notch, root: float, around: int, lead: float
) -> tuple[np.ndarray, np.ndarray]:
    """Remove the notch's cells, and turn the grid near it until the notch has its exact angle."""
    x, across = points[:, 0], points[:, 1] + 1j * points[:, 2]
    theta = np.angle(across)
    solid = np.any(across == 0)
    centre = cells[:, -1]
    removed = (np.abs(x[centre]) < notch.width / 2) & (np.abs(across[centre]) > root)
    if notch.angle < 2 * math.pi:
        pitch = 2 * math.pi / around
        edge = pitch * np.clip(round(notch.angle / 2 / pitch), 1, around // 2 - 1)
        removed &= np.abs(theta[centre]) < edge
        shift = np.sign(theta) * np.interp(np.abs(theta), [0, edge, np.pi], [0, 1, 0])
        fade = np.interp(np.abs(x), [notch.width / 2, lead], [1, 0])
        # The kites at the axis of a rod would fold if they turned.
        fade *= np.interp(np.abs(across), [0.75 * root, root], [0, 1]) if solid else 1
        across = across * np.exp(1j * (notch.angle / 2 - edge) * shift * fade)
    return np.column_stack([x, across.real, across.imag]), cells[~removed]
