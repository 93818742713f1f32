"""Reading VTK's unstructured grids, legacy or XML, through meshio."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np

from fenics_agf.errors import InputError, SetupError
from fenics_agf.geometry.formats.xdmf import group_numbers
from fenics_agf.geometry.mesh.cells import XDMF_ORDER, reorder
from fenics_agf.geometry.mesh.limits import check_cell_count
from fenics_agf.geometry.mesh.raw import Block, RawMesh

_SHAPES = {
    name: shape
    for shape, names in {
        "point": "vertex",
        "interval": "line line3",
        "triangle": "triangle triangle6",
        "quadrilateral": "quad quad8 quad9",
        "tetrahedron": "tetra tetra10",
        "pyramid": "pyramid",
        "prism": "wedge wedge18",
        "hexahedron": "hexahedron hexahedron20 hexahedron27",
    }.items()
    for name in names.split()
}
_CURE = (
    "Save it as an unstructured grid in one piece, with linear or quadratic cells but no quadratic "
    "wedges or pyramids. From gmsh write MSH, and from DOLFINx XDMF."
)
# An array with another number for each of more cells than this counts them, and holds no groups.
_MAX_SINGLE_CELLS = 100


def is_vtk(start: bytes) -> bool:
    """Whether a file's first bytes are those of a .vtk or .vtu file."""
    return b"# vtk DataFile" in start[:64] or b"<VTKFile" in start


def read_vtk(path: Path) -> RawMesh:
    """Read the grid. The whole numbers on its cells are their groups, unless negative."""
    try:
        import meshio
    except ImportError as error:
        raise SetupError("Reading VTK needs meshio. Install it: pip install meshio") from error
    data = path.read_bytes()
    is_legacy = b"# vtk DataFile" in data[:64]
    pattern = rb"CELL_TYPES\s+(\d{1,18})" if is_legacy else rb"NumberOfCells\s*=\s*.\s*(\d{1,18})"
    if not (counts := [int(own) for own in re.findall(pattern, data)]):
        raise InputError(f"The file is truncated, or lists no cells. {_CURE}")
    check_cell_count(sum(counts) / 2, "Coarsen the mesh.")
    try:
        # `meshio.read` would end the process on a fault, and the readers print what they skip.
        with redirect_stderr(io.StringIO()):
            mesh = (meshio.vtk if is_legacy else meshio.vtu).read(path)
            cells, arrays = mesh.cells_dict, mesh.cell_data_dict
    except Exception as error:  # It raises whatever the damage leads to.
        raise InputError(f"The file is damaged, or cannot be read ({error!r}). {_CURE}") from None
    # meshio drops cells that it does not know, and all pieces but the last.
    count = sum(map(len, cells.values()))
    if count != sum(counts) or not cells.keys() <= _SHAPES.keys():
        known = sum(len(nodes) for kind, nodes in cells.items() if kind in _SHAPES)
        raise InputError(f"Only {known} of its {sum(counts)} cells can be read. {_CURE}")

    columns = {
        name: np.concatenate([own[kind] for kind in cells]).ravel()
        for name, own in arrays.items()
        if not name.startswith("vtk")
    }
    columns = {
        n: own for n, own in columns.items() if not _MAX_SINGLE_CELLS < len(set(own)) == count
    }
    groups = group_numbers(columns, count)
    groups = np.full(count, -1) if groups is None else groups
    raw = RawMesh(np.pad(mesh.points.astype(float), [(0, 0), (0, 3 - mesh.points.shape[1])]))
    for kind, nodes in cells.items():
        if not 0 <= nodes.min() <= nodes.max() < len(raw.points):
            raise InputError("The file is damaged: a cell uses a point that it does not list.")
        own, groups = np.split(groups, [len(nodes)])
        ordered = reorder(_SHAPES[kind], nodes, XDMF_ORDER)
        for number in np.unique(own).tolist():
            group = number if number >= 0 else None
            raw.blocks.append(Block(_SHAPES[kind], ordered[own == number], group))
    return raw
