"""Write the sample meshes with gmsh: python meshes/make_meshes.py [FOLDER].

Each function also shows how to prepare a mesh of your own. All sizes are in millimetres.
"""

import sys
from pathlib import Path

import gmsh


def name_inside(name: str, dim: int, low: tuple, high: tuple) -> None:
    """Make a physical group of the entities within a box."""
    box = [x - 1e-3 for x in low] + [x + 1e-3 for x in high]
    tags = [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dim)]
    gmsh.model.addPhysicalGroup(dim, tags, name=name)


def notch() -> None:
    """A notched plate in unstructured triangles, whose leads are its end faces."""
    occ = gmsh.model.occ
    occ.cut([(2, occ.addRectangle(-60, 0, 0, 120, 80))], [(2, occ.addRectangle(-4, 40, 0, 8, 40))])
    occ.synchronize()
    name_inside("plate", 2, (-60, 0, 0), (60, 80, 0))
    name_inside("left", 1, (-60, 0, 0), (-60, 80, 0))
    name_inside("right", 1, (60, 0, 0), (60, 80, 0))
    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 10)
    gmsh.model.mesh.setSize(gmsh.model.getEntitiesInBoundingBox(-5, 39, -1, 5, 41, 1, 0), 0.5)
    gmsh.model.mesh.generate(2)


def inclusion() -> None:
    """A round inclusion in triangles, between leads that are blocks of quadrilaterals."""
    occ = gmsh.model.occ
    spans = ((-70, 20), (-50, 100), (50, 20))
    plate = [(2, occ.addRectangle(x, 0, 0, length, 80)) for x, length in spans]
    # Fragments share their common edges, and so their nodes.
    occ.fragment(plate, [(2, occ.addDisk(0, 40, 0, 20, 20))])
    occ.synchronize()
    disk = gmsh.model.getEntitiesInBoundingBox(-21, 19, -1, 21, 61, 1, 2)
    around = [tag for dim, tag in gmsh.model.getEntities(2) if (dim, tag) not in disk]
    gmsh.model.addPhysicalGroup(2, around, name="plate")
    gmsh.model.addPhysicalGroup(2, [disk[0][1]], name="inclusion")
    for name, x in (("left", -70), ("right", 50)):
        name_inside(name, 2, (x, 0, 0), (x + 20, 80, 0))
        for dim, tag in gmsh.model.getEntitiesInBoundingBox(x - 1, -1, -1, x + 21, 81, 1):
            if dim == 1:
                gmsh.model.mesh.setTransfiniteCurve(tag, round(occ.getMass(1, tag) / 10) + 1)
            elif dim == 2:
                gmsh.model.mesh.setTransfiniteSurface(tag)
                gmsh.model.mesh.setRecombine(2, tag)
    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 10)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)


def bar() -> None:
    """A rectangular bar with a slot, in tetrahedra, whose leads are its end faces."""
    occ = gmsh.model.occ
    occ.cut([(3, occ.addBox(-15, 0, 0, 30, 10, 6))], [(3, occ.addBox(-2, 6, 0, 4, 4, 6))])
    occ.synchronize()
    name_inside("bar", 3, (-15, 0, 0), (15, 10, 6))
    name_inside("left", 2, (-15, 0, 0), (-15, 10, 6))
    name_inside("right", 2, (15, 0, 0), (15, 10, 6))
    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 4)
    gmsh.model.mesh.generate(3)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for make in (notch, inclusion, bar):
        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        make()
        gmsh.write(str(folder / f"{make.__name__}.msh"))
        gmsh.finalize()
