"""Dispersion from a cross-section, beside one SLEPc solve of its quadratic eigenproblem."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

import gmsh
import numpy as np
import ufl
from common import report, seconds
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from slepc4py import SLEPc

import fenics_agf as agf

KHZ = 2e3 * np.pi
STEEL = agf.Material(E=210e9, nu=0.3, rho=7850)
PIPE = """
physics = "elastic_3d"
{shape}
[materials.pipe]
E = 216.9e9
nu = 0.2865
rho = 7932
[frequencies]
start = 20e3
stop = 80e3
count = 31
"""
NOTCHED = """leads = ["left", "right"]
[geometry]
shape = "pipe"
radius = 0.04445
thickness = 0.00549
width = 0.0032
depth = 0.002745
angle = 90
cell_size = 0.005
length = 0.03
"""


def save(path: Path, name: str, surfaces: list[int], order: int = 1) -> None:
    """Mesh the present gmsh model as one region."""
    gmsh.model.geo.synchronize()
    gmsh.model.addPhysicalGroup(2, surfaces, name=name)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(str(path))
    gmsh.finalize()


def rail(path: Path, size: float = 8.0) -> None:
    """A rail-like profile in millimetres, on unstructured triangles."""
    gmsh.initialize(readConfigFiles=False)
    geo = gmsh.model.geo
    half = [(75, 0), (75, 14), (9, 28), (9, 120), (36, 132), (36, 172)]
    points = [geo.addPoint(x, y, 0, size) for x, y in half + [(-x, y) for x, y in half[::-1]]]
    lines = [geo.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
    save(path, "rail", [geo.addPlaneSurface([geo.addCurveLoop(lines)])])


def ring(path: Path, around: int = 56) -> None:
    """The notched pipe's end face: one row of curved quadrilaterals."""
    gmsh.initialize(readConfigFiles=False)
    geo = gmsh.model.geo
    line = [(1, geo.addLine(geo.addPoint(0.03896, 0, 0), geo.addPoint(0.04445, 0, 0)))]
    geo.mesh.setTransfiniteCurve(line[0][1], 2)
    surfaces = []
    for _ in range(4):
        turned = geo.revolve(line, 0, 0, 0, 0, 0, 1, np.pi / 2, [around // 4], recombine=True)
        line = turned[:1]
        surfaces.append(turned[1][1])
    save(path, "pipe", surfaces, order=2)


def baseline(model: agf.geometry.Model, omega: float) -> tuple[float, int, np.ndarray]:
    """The time of a shift-and-invert solve for 20 modes, the unknowns, and the real roots."""
    V = fem.functionspace(model.mesh, ("Lagrange", 2, (3,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    # In tenths of a metre, and with the shear modulus as the unit of stress.
    length, mu = 0.1, STEEL.stiffness[5, 5]
    lam = STEEL.stiffness[0, 1] / mu

    def across(w: ufl.Argument) -> ufl.core.expr.Expr:
        return ufl.sym(ufl.as_matrix([[w[i].dx(0), w[i].dx(1), 0] for i in range(3)]))

    def along(w: ufl.Argument) -> ufl.core.expr.Expr:
        return ufl.sym(ufl.as_matrix([[0, 0, w[i] / length] for i in range(3)]))

    def work(first: ufl.core.expr.Expr, second: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        return lam * ufl.inner(ufl.tr(first), ufl.tr(second)) + 2 * ufl.inner(first, second)

    inertia = fem.Constant(model.mesh, omega**2 * STEEL.rho / mu + 0j) * ufl.inner(u, v)
    integrands = [
        work(across(u), across(v)) - inertia,
        1j * (work(along(u), across(v)) - work(across(u), along(v))),
        work(along(u), along(v)),
    ]
    matrices = [assemble_matrix(fem.form(integrand * ufl.dx)) for integrand in integrands]
    for matrix in matrices:
        matrix.assemble()
    solver = SLEPc.PEP().create(MPI.COMM_SELF)
    solver.setDimensions(20)
    solver.setTolerances(1e-8)
    solver.setTarget(0)
    solver.setWhichEigenpairs(SLEPc.PEP.Which.TARGET_MAGNITUDE)
    solver.getST().setType(SLEPc.ST.Type.SINVERT)
    solver.getST().getKSP().getPC().setType(PETSc.PC.Type.LU)
    solver.getST().getKSP().getPC().setFactorSolverType("mumps")

    def solve() -> None:
        solver.setOperators(matrices)
        solver.solve()

    taken = float(np.median([seconds(solve) for _ in range(7)]))
    k = np.array([solver.getEigenpair(i) for i in range(solver.getConverged())]) / length
    return taken, matrices[0].size[0], k[np.abs(k.imag) < 1e-6 * k.real].real


def command(folder: Path, name: str, shape: str) -> float:
    """The time of `fenics-agf dispersion`, from start to finish, with its forms compiled."""
    (folder / f"{name}.toml").write_text(PIPE.format(shape=shape))
    times = []
    for attempt in range(2):
        start = time.perf_counter()
        arguments = ["dispersion", f"{name}.toml", "--out", f"{name}{attempt}"]
        subprocess.run(
            [sys.executable, "-m", "fenics_agf", *arguments],
            cwd=folder,
            check=True,
            capture_output=True,
        )
        times.append(time.perf_counter() - start)
    return min(times)


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    rail(folder / "rail.msh")
    model = agf.read_mesh(folder / "rail.msh", unit="mm")
    unit, unknowns, roots = baseline(model, 10 * KHZ)
    report(f"One SLEPc solve for 20 modes of a rail: {unknowns:,} unknowns", f"{unit:.3f} s")
    agf.Section(model, STEEL)
    report(
        "Building its section", f"{seconds(lambda: agf.Section(model, STEEL)) / unit:.1f} baselines"
    )
    found = agf.Section(model, STEEL).modes(10 * KHZ).wavenumber
    if not len(roots) or np.abs(np.abs(found)[:, None] / roots - 1).min(axis=0).max() > 1e-6:
        raise SystemExit("The baseline finds other wavenumbers.")

    for top, target in ((10, "1.5"), (50, "")):
        times = []
        for _ in range(5):
            section = agf.Section(model, STEEL)
            section.modes(0.1 * KHZ)
            times.append(seconds(lambda s=section, top=top: s.modes(top * KHZ)))
        count = len(section.modes(top * KHZ))
        report(
            f"Its {count} modes at {top} kHz", f"{np.median(times) / unit:.2f} baselines", target
        )
    lossy = agf.Material(E=210e9, nu=0.3, rho=7850, loss=0.01)
    for steel, top, target in (
        (STEEL, 10, "50"),
        (STEEL, 20, "50"),
        (STEEL, 50, ""),
        (lossy, 10, ""),
    ):
        section = agf.Section(model, steel)
        omegas = np.linspace(top / 200, top, 200) * KHZ
        taken = seconds(lambda s=section, omegas=omegas: s.dispersion(omegas))
        work = f"200 frequencies to {top} kHz{', lossy' if steel.loss else ''}, with cut-offs"
        report(work, f"{taken / unit:.0f} baselines", target)

    ring(folder / "ring.msh")
    for name, output in (("", ""), ("with no plots", "[output]\nplots = false")):
        flat = command(folder, f"flat{len(name)}", f'[section]\nfile = "ring.msh"\n{output}')
        solid = command(folder, f"solid{len(name)}", NOTCHED + output)
        report(f"`dispersion` of a 3-inch pipe's face as a section {name}", f"{flat:.1f} s")
        report("The same for both leads of its 3D mesh", f"{solid / flat:.2f} times that", "2")

bitumen = agf.Material.from_speeds(cp=1860, cs=750, rho=1500, loss=0.3)
coated = agf.Section.pipe(0.03896, [0.00549, 0.003], [STEEL, bitumen], range(11))
taken = seconds(lambda: coated.dispersion(np.linspace(0.5, 100, 200) * KHZ))
report("A coated pipe from layers: orders 0 to 10, 200 frequencies", f"{taken:.1f} s", "a few")
