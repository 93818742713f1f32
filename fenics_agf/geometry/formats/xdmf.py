"""Reading XDMF meshes, as DOLFINx and meshio write them.

DOLFINx's reader needs the names of the grids and cannot read mixed cells, and meshio's cannot read
the several grids of a DOLFINx file.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.geometry.formats.access import beside, hdf5, table
from fenics_agf.geometry.mesh.cells import XDMF_ORDER, reorder
from fenics_agf.geometry.mesh.limits import check_cell_count
from fenics_agf.geometry.mesh.raw import Block, RawMesh, numbers_in

# Name: (code in a mixed topology, shape, nodes).
_TOPOLOGIES = {
    "polyvertex": (1, "point", 1),
    "polyline": (2, "interval", 2),
    "triangle": (4, "triangle", 3),
    "quadrilateral": (5, "quadrilateral", 4),
    "tetrahedron": (6, "tetrahedron", 4),
    "pyramid": (7, "pyramid", 5),
    "wedge": (8, "prism", 6),
    "hexahedron": (9, "hexahedron", 8),
    "edge_3": (34, "interval", 3),
    "quadrilateral_9": (35, "quadrilateral", 9),
    "triangle_6": (36, "triangle", 6),
    "quadrilateral_8": (37, "quadrilateral", 8),
    "tetrahedron_10": (38, "tetrahedron", 10),
    "pyramid_13": (39, "pyramid", 13),
    "wedge_15": (40, "prism", 15),
    "wedge_18": (41, "prism", 18),
    "hexahedron_20": (48, "hexahedron", 20),
    "hexahedron_27": (50, "hexahedron", 27),
}
_BY_CODE = {code: (shape, width) for code, shape, width in _TOPOLOGIES.values()}
_GROUPS = ("gmsh:physical", "CellEntityIds")
_NOT_GROUPS = ("gmsh:geometrical", "gmsh:dim_tags", "gmsh:bounding_entities")


def is_xdmf(start: bytes) -> bool:
    """Whether a file's first bytes are those of an XDMF file."""
    return b"<Xdmf" in start.replace(b"\0", b"")


def read_xdmf(path: Path) -> RawMesh:
    """Read every grid. The whole numbers on a grid's cells or facets are their groups."""
    try:
        root = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"The file is truncated or damaged ({error}). Export it again.") from None
    points = [_data(geometry, path) for geometry in root.iter("Geometry")]
    if not points or points[0].ndim != 2 or not 0 < points[0].shape[1] <= 3:
        raise InputError("The file has no table of points. Export it again.")
    if not all(np.array_equal(points[0], other) for other in points[1:]):
        raise InputError("The file holds several meshes. Write one mesh to a file.")
    raw = RawMesh(np.pad(points[0].astype(float), [(0, 0), (0, 3 - points[0].shape[1])]))
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is not None:
            raw.blocks += _blocks(grid, topology, path, len(raw.points))
    return raw


def _blocks(grid: Element, topology: Element, path: Path, point_count: int) -> Iterator[Block]:
    runs = list(_runs(topology, _whole(_data(topology, path)).ravel()))
    groups = _groups(grid, path, sum(len(nodes) for _, nodes in runs))
    start = 0
    for shape, nodes in runs:
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < point_count:
            raise InputError("The file is damaged: a cell uses a point that it does not list.")
        ordered = reorder(shape, nodes, XDMF_ORDER)
        if groups is None:
            yield Block(shape, ordered)
        else:
            of_run = groups[start : start + len(nodes)]
            yield from (Block(shape, ordered[of_run == n], n) for n in np.unique(of_run).tolist())
        start += len(nodes)


def _runs(topology: Element, numbers: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The cells, in runs of one shape."""
    name = topology.get("TopologyType", topology.get("Type", ""))
    unreadable = InputError(
        f"The file's {name!r} cells are damaged, or not of first or second order. "
        "Export it again with order 1 or 2."
    )
    if name.casefold() != "mixed":
        _, shape, width = _TOPOLOGIES.get(name.casefold(), (0, "", 0))
        if not width or len(numbers) % width:
            raise unreadable
        check_cell_count(len(numbers) / width, "Coarsen the mesh.")
        yield shape, numbers.reshape(-1, width)
        return
    while len(numbers):
        code = int(numbers[0])
        shape, width = _BY_CODE.get(code, ("", len(numbers)))
        # Points and lines state their node count after the code.
        stride = width + (2 if code <= 2 else 1)
        if len(numbers) < stride:
            raise unreadable
        rows = numbers[: min(len(numbers) // stride, 4096) * stride].reshape(-1, stride)
        count = int(np.argmin(np.append(rows[:, 0] == code, False)))
        yield shape, rows[:count, -width:]
        numbers = numbers[count * stride :]


def _groups(grid: Element, path: Path, count: int) -> np.ndarray | None:
    """The group of each of a grid's cells, if it has any."""
    arrays = {
        attribute.get("Name", ""): _data(attribute, path).ravel()
        for attribute in grid.findall("Attribute")
        if attribute.get("Center") == "Cell" and attribute.get("Name") not in _NOT_GROUPS
    }
    return group_numbers(arrays, count)


def group_numbers(arrays: dict[str, np.ndarray], count: int) -> np.ndarray | None:
    """The one among some arrays that gives each of `count` cells a group, if any does."""
    arrays = {name: a for name, a in arrays.items() if name not in _NOT_GROUPS}
    for name in _GROUPS:
        arrays = {name: arrays[name]} if name in arrays else arrays
    arrays = {name: a for name, a in arrays.items() if len(a) == count and np.all(a == a.round())}
    if len(arrays) > 1:
        raise InputError(
            f"Any of the cell arrays {list(arrays)} could hold the groups. Write only that one."
        )
    return next((_whole(array) for array in arrays.values()), None)


def _whole(values: np.ndarray) -> np.ndarray:
    if not np.all((np.abs(values) < 2**30) & (values == values.round())):
        raise InputError("The file is damaged: its point and group numbers are not all usable.")
    return values.astype(np.int64)


def _data(parent: Element, path: Path) -> np.ndarray:
    item = parent.find("DataItem")
    if item is None:
        raise InputError(f"The file is damaged: its {parent.tag} has no data. Export it again.")
    text = (item.text or "").strip()
    storage = item.get("Format", "XML")
    if storage == "HDF":
        name, _, dataset = text.rpartition(":")
        with hdf5(beside(path, name)) as file:
            return table(file[dataset])
    if storage != "XML":
        raise InputError(f"The file's data is stored as {storage!r}. Write it as HDF5 or XML.")
    try:
        shape = [int(n) for n in item.get("Dimensions", "-1").split()]
        return numbers_in(text).reshape(shape)
    except ValueError:
        raise InputError(
            f"The file is damaged: its {parent.tag} does not hold the numbers that it declares."
        ) from None
