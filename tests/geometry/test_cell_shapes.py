"""Every cell shape and order, alone or mixed, keeps its volume and conforms to its neighbours."""

import meshio
import numpy as np
import pytest
from mesh_measures import no_cell_is_folded, size, surface, volume
from mesh_variants import gmsh_session, read

ORDERS = {
    "linear": {},
    "quadratic": {"ElementOrder": 2},
    "serendipity": {"ElementOrder": 2, "SecondOrderIncomplete": 1},
}
# Which of two squares are in quadrilaterals, how they are swept, and the cell that results.
KINDS = {
    "quadrilaterals": ((1, 2), None, "quadrilateral"),
    "triangles and quadrilaterals": ((1,), None, "triangle"),
    "tetrahedra": ((), "free", "tetrahedron"),
    "prisms": ((), "layers", "tetrahedron"),
    "hexahedra": ((1, 2), "layers", "hexahedron"),
    "hexahedra and prisms": ((1,), "layers", "tetrahedron"),
    "pyramids": ((1,), "free", "tetrahedron"),
}


def write_slab(path, kind, order):
    """A slab of 2 by 1 (by 1), whose bottom is bent into a parabola if its cells can bend."""
    recombined, sweep, _ = KINDS[kind]
    with gmsh_session(path, MeshSizeMax=0.5, MeshSizeMin=0.5, **ORDERS[order]) as model:
        squares = [(2, model.occ.addRectangle(x, 0, 0, 1, 1)) for x in (0, 1)]
        model.occ.fragment(squares[:1], squares[1:])
        if sweep:
            layers = {"numElements": [2], "recombine": True} if sweep == "layers" else {}
            model.occ.extrude(squares, 0, 0, 1, **layers)
        model.occ.synchronize()
        dim = 3 if sweep else 2
        for tag in recombined:
            model.mesh.setTransfiniteSurface(tag)
            model.mesh.setRecombine(2, tag)
        model.addPhysicalGroup(dim, [1, 2], 1)
        end = model.getEntitiesInBoundingBox(-0.1, -1, -1, 0.1, 2, 2, dim - 1)
        model.addPhysicalGroup(dim - 1, [end[0][1]], 2)
        model.mesh.generate(dim)
        if order != "linear":
            tags, points, _ = model.mesh.getNodes()
            for tag, (x, y, z) in zip(tags, points.reshape(-1, 3), strict=True):
                model.mesh.setNode(tag, [x, y + 0.1 * x * x, z], [])


def check_slab(model, kind, order):
    _, sweep, cell = KINDS[kind]
    side = 2 if order == "linear" else np.sqrt(1.16) + 2.5 * np.arcsinh(0.4)
    assert model.mesh.topology.cell_type.name == cell
    assert no_cell_is_folded(model)
    assert volume(model) == pytest.approx(2, rel=1e-10)
    assert surface(model) == pytest.approx(2 * side + 2 + (4 if sweep else 0), rel=1e-9)
    assert size(model, 2) == pytest.approx(1, rel=1e-10)


@pytest.mark.filterwarnings("error::fenics_agf.ModelWarning")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("kind", KINDS)
def test_msh_cells(kind, order, tmp_path):
    write_slab(tmp_path / "a.msh", kind, order)
    check_slab(read(tmp_path / "a.msh", "m"), kind, order)


@pytest.mark.parametrize(
    ("kind", "order"),
    [
        ("hexahedra and prisms", "linear"),
        ("pyramids", "linear"),
        ("triangles and quadrilaterals", "quadratic"),
        ("tetrahedra", "quadratic"),
        ("hexahedra", "quadratic"),
        ("hexahedra", "serendipity"),
    ],
)
def test_xdmf_cells(kind, order, tmp_path):
    write_slab(tmp_path / "a.msh", kind, order)
    mesh = meshio.read(tmp_path / "a.msh", "gmsh")
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(mesh.points, mesh.cells, {}, mesh.cell_data))
    check_slab(read(tmp_path / "a.xdmf", "m"), kind, order)
