"""One frequency of a 3D waveguide filter on Nédélec tetrahedra, in bare factorisations."""

from functools import partial

from mpi4py import MPI

import gmsh
import numpy as np
import ufl
from common import bare_factorisation, report, seconds, unknowns
from dolfinx import fem, mesh
from dolfinx.io.gmsh import model_to_mesh
from scipy.constants import c

import fenics_agf as agf

WIDTH, HEIGHT, WALL, FEED = 22.86, 10.16, 2.0, 8.0  # WR-90, in millimetres.
OMEGAS = 2e9 * np.pi * np.linspace(9, 11, 200)


def meshed(openings: list[float], cavities: list[float], size: float, edge: float) -> mesh.Mesh:
    """Irises with a tuning screw in each cavity. Cells shrink to `edge` at the openings."""
    starts = np.cumsum([FEED, *np.add(cavities, WALL)])
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    occ, metal, edges = gmsh.model.occ, [], []
    for x, opening, cavity in zip(starts, openings, [*cavities, 0], strict=True):
        metal += [
            occ.addBox(x, y, 0, WALL, WIDTH, HEIGHT) for y in (opening / 2, -opening / 2 - WIDTH)
        ]
        metal += [occ.addCylinder(x + WALL + cavity / 2, 0, 0, 0, 0, 1, 2)] if cavity else []
        edges += [(x + WALL / 2, y) for y in (opening / 2, -opening / 2)]
    guide = occ.addBox(0, -WIDTH / 2, 0, starts[-1] + WALL + FEED, WIDTH, HEIGHT)
    (air,), _ = occ.cut([(3, guide)], [(3, tag) for tag in metal])
    occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [air[1]])
    gmsh.model.mesh.setSizeCallback(
        lambda *at: min(
            size, edge + 0.5 * max(np.linalg.norm(np.subtract(edges, at[2:4]), axis=1).min() - 1, 0)
        )
    )
    gmsh.model.mesh.generate(3)
    domain = model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0).mesh
    gmsh.finalize()
    domain.geometry.x[:] /= 1e3
    return domain


def measure(work: str, domain: mesh.Mesh, degree: int, sweeps: bool = True) -> None:
    """The two ends share one solve only if their meshes happen to match."""
    domain.topology.create_connectivity(2, 3)
    facets = mesh.exterior_facet_indices(domain.topology)
    x = mesh.compute_midpoints(domain, 2, facets)[:, 0]
    kinds = np.select([x < 1e-9, x > x.max() - 1e-9], [1, 2], 3).astype(np.int32)
    tags, V = mesh.meshtags(domain, 2, facets, kinds), fem.functionspace(domain, ("N1curl", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    bcs = [fem.dirichletbc(fem.Function(V), fem.locate_dofs_topological(V, 2, tags.find(3)))]
    k, m = ufl.inner(ufl.curl(u), ufl.curl(v)) * ufl.dx, ufl.inner(u, v) / c**2 * ufl.dx
    build = partial(agf.OpenSystem, k, m, [agf.Lead(tags, 1), agf.Lead(tags, 2)], bcs=bcs)

    unit, system = bare_factorisation(k, m, OMEGAS[100], 3, bcs), build()
    system.smatrix(OMEGAS[0])
    one = np.median([seconds(partial(system.smatrix, omega)) for omega in OMEGAS[50::60]]) / unit
    face = len(fem.locate_dofs_topological(V, 2, tags.find(1)))
    measured = f"{one:.2f} units of {unit:.2f} s"
    if sweeps:
        measured += f", and {seconds(lambda: build().sweep(OMEGAS)) / unit:.0f} for 200 frequencies"
    report(f"{work}: {unknowns(k):,} unknowns, {face} on a face", measured, "2")


THREE = [11.77, 8.44, 8.44, 11.77], [15.8, 17.34, 15.8]
measure("three cavities, degree 2", meshed(*THREE, 3, 0.8), 2)
measure("the same, degree 1", meshed(*THREE, 1.15, 0.4), 1)
measure("the same, degree 3", meshed(*THREE, 5, 1.6), 3)
measure("three cavities, even cells", meshed(*THREE, 2, 2), 2)
measure("one iris, even cells", meshed([11.77], [], 2, 2), 2, sweeps=False)
