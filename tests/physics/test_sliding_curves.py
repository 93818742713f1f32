"""A sliding wall of flat facets would pin the solid at each corner, however fine the mesh is."""

import warnings

import gmsh
import pytest
from everyday import STEEL

import fenics_agf as agf


def disc(occ):
    return [(2, occ.addDisk(0, 0, 0, 1, 1))]


def ball(occ):
    return [(3, occ.addSphere(0, 0, 0, 1))]


def roof(occ):
    """Its ridge is a corner of 23°, which is meant."""
    points = [occ.addPoint(x, y, 0) for x, y in [(-1, 0), (1, 0), (1, 1), (0, 1.2), (-1, 1)]]
    sides = [occ.addLine(points[i - 1], points[i]) for i in range(5)]
    return [(2, occ.addPlaneSurface([occ.addCurveLoop(sides)]))]


def sliding_all_round(path, shape, order, is_straight=False):
    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
        gmsh.option.setNumber("Mesh.SecondOrderLinear", is_straight)
        ((dim, body),) = shape(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(dim, [body], name="body")
        rim = [tag for _, tag in gmsh.model.getEntities(dim - 1)]
        gmsh.model.addPhysicalGroup(dim - 1, rim, name="rim")
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path / "body.msh"))
    finally:
        gmsh.finalize()
    model = agf.read_mesh(path / "body.msh")
    k, _ = agf.elasticity(model, STEEL.material)
    return agf.physics.walls(model, k.arguments()[0].ufl_function_space(), {"rim": "sliding"})


@pytest.mark.parametrize(("shape", "order"), [(disc, 1), (disc, 2), (ball, 1)])
def test_a_curve_of_flat_facets_is_refused_with_the_cure(tmp_path, shape, order):
    with pytest.raises(agf.InputError, match=r"'rim' is a curve made of flat.*gmsh -order 2"):
        sliding_all_round(tmp_path, shape, order, is_straight=True)


@pytest.mark.parametrize(("shape", "order"), [(disc, 2), (ball, 2), (roof, 1)])
def test_curved_cells_and_true_corners_are_taken_without_a_word(tmp_path, shape, order):
    with warnings.catch_warnings(action="error", category=agf.ModelWarning):
        assert len(sliding_all_round(tmp_path, shape, order)) == 1
