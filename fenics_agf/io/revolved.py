"""An axisymmetric field turned about its axis, as a piece of a VTK file. Each rank has its own."""

from __future__ import annotations

import base64
import zlib
from typing import TYPE_CHECKING
from xml.sax.saxutils import quoteattr

import numpy as np

from fenics_agf.equation.facts import facts_of
from fenics_agf.fem.elements import basis_at, cell_dofs, geometry_of, leaves, values_at

if TYPE_CHECKING:
    from dolfinx.fem import Function

# The cells round the axis: at least so many, and so many for each period of the pattern.
MIN_STEPS, STEPS_PER_PERIOD, MAX_STEPS = 32, 12, 360
_HEXAHEDRON = 12
_TYPES = {"float32": "Float32", "int64": "Int64", "uint8": "UInt8"}


def revolved(u: Function, names: list[str]) -> str:
    """The text of a .vtu file of this rank's cells, with vectors along x, y and z.

    Each cell is cut into as many linear pieces as its degree. `names` has one for each field.
    """
    space, facts = u.function_space, facts_of(u.function_space)
    mesh, element, order = space.mesh, space.ufl_element(), facts.order or 0
    count = mesh.topology.index_map(2).size_local
    n = max(element.embedded_superdegree, geometry_of(mesh).degree)
    s, t = (own.ravel() for own in np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2))
    lattice = np.c_[s * (1 - t) if mesh.basix_cell().name == "triangle" else s, t]
    flat = basis_at(geometry_of(mesh), lattice) @ mesh.geometry.x[mesh.geometry.dofmaps[0][:count]]
    steps = int(np.clip(STEPS_PER_PERIOD * order, MIN_STEPS, MAX_STEPS))
    angle = np.linspace(0, 2 * np.pi, steps, endpoint=False)[:, None, None]

    def in_space(along: np.ndarray, outward: np.ndarray, around: np.ndarray) -> np.ndarray:
        cos, sin = np.cos(angle), np.sin(angle)
        parts = along + 0 * angle, outward * cos - around * sin, outward * sin + around * cos
        return np.stack(parts, axis=-1).reshape(-1, 3)

    sizes = [copies for *_, copies in leaves(element)]
    values = values_at(
        element, u.x.array[cell_dofs(space, np.arange(count))], [lattice] * len(sizes)
    )
    cosine, sine = np.cos(order * angle), np.sin(order * angle) if order else 1 + 0 * angle
    arrays = []
    for i, own in enumerate(np.split(values, len(lattice) * np.cumsum(sizes)[:-1], axis=1)):
        own = np.moveaxis(own.reshape(count, len(lattice), sizes[i]), 2, 0)
        own = own if facts.lives is None else own * facts.lives[:, -i, None]
        field = (own[0] * cosine).reshape(-1, 1)
        if sizes[i] == 3:
            field = in_space(own[0] * cosine, own[1] * cosine, own[2] * sine)
        arrays += [_array(f"{names[i]}_{part}", getattr(field, part)) for part in ("real", "imag")]

    numbers = np.arange(steps * count * len(lattice)).reshape(steps, count, n + 1, n + 1)
    low, high = slice(-1), slice(1, None)
    ring = [numbers[:, :, j, i] for i, j in ((low, low), (high, low), (high, high), (low, high))]
    cells = np.stack([*ring, *(np.roll(own, -1, axis=0) for own in ring)], axis=-1)
    # VTK wants each cell's first face to go round anticlockwise, seen from the second.
    edges = flat[:, [1, n + 1]] - flat[:, :1]
    is_clockwise = np.cross(edges[:, 0], edges[:, 1])[:, 2] < 0
    cells[:, is_clockwise] = np.roll(cells[:, is_clockwise], 4, axis=-1)
    points = in_space(flat[..., 0], flat[..., 1], 0 * flat[..., 1])
    total = cells.size // 8
    return (
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
        f'<UnstructuredGrid><Piece NumberOfPoints="{numbers.size}" NumberOfCells="{total}">\n'
        f"<Points>{_array('Points', points)}</Points>"
        f"<Cells>{_array('connectivity', cells.ravel())}"
        f"{_array('offsets', 8 * np.arange(1, total + 1))}"
        f"{_array('types', np.full(total, _HEXAHEDRON, np.uint8))}</Cells>"
        f"<PointData>{''.join(arrays)}</PointData></Piece></UnstructuredGrid>\n</VTKFile>\n"
    )


def _array(name: str, values: np.ndarray) -> str:
    values = values.astype(np.float32) if values.dtype.kind == "f" else values
    packed = zlib.compress(values.astype(values.dtype.newbyteorder("<")).tobytes(), 1)
    header = np.array([1, values.nbytes, values.nbytes, len(packed)], "<u8").tobytes()
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    return (
        f'<DataArray type="{_TYPES[values.dtype.name]}" Name={quoteattr(name)}{width} '
        f'format="binary">{(base64.b64encode(header) + base64.b64encode(packed)).decode()}'
        "</DataArray>\n"
    )
