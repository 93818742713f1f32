"""A source in a plate: leads beside a perfectly matched layer in plain DOLFINx.

Both have the same grid and solver. At each frequency the PML gets the best of 18 strengths,
chosen with knowledge of the answer. The reference has leads and half the cell size, so errors
include the grid's own, which the column for leads shows.
"""

from mpi4py import MPI

import numpy as np
import ufl
from common import seconds, unknowns
from dolfinx import fem, geometry, mesh
from dolfinx.fem.petsc import LinearProblem

import fenics_agf as agf

CELLS, DEGREE, NU = 16, 4, 0.34
FREQUENCIES = (0.5, 1, 2, 3, 4, 5, 5.9, 6.1, 7, 8)
# ω ∫(s - 1) dx of a quadratic profile. A real part makes evanescent waves die sooner.
STRENGTHS = [size * (stretch + 1j) for size in (2, 4, 8, 16, 32, 64) for stretch in (0, 1, 3)]
DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
POINTS = np.array(
    [[x, y, 0] for x in np.linspace(-0.99, 0.99, 23) for y in np.linspace(0.01, 0.99, 11)]
)


class Plate:
    """A plate 1 thick between x = ±1, with a PML of some length at both ends, or else leads."""

    def __init__(self, layer: int, cells: int = CELLS) -> None:
        half = 1 + layer
        self.domain = domain = mesh.create_rectangle(
            MPI.COMM_SELF,
            [[-half, 0], [half, 1]],
            [2 * half * cells, cells],
            mesh.CellType.quadrilateral,
        )
        V = fem.functionspace(domain, ("Lagrange", DEGREE, (2,)))
        u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
        self.omega, self.strength = fem.Constant(domain, 1 + 0j), fem.Constant(domain, 0j)
        s = 1
        if layer:
            depth = ufl.max_value(ufl.real(abs(x[0])) - 1, 0) / layer
            s = 1 + 3 * self.strength / (self.omega * layer) * depth * depth

        def strain(w: ufl.Argument, stretch: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
            return ufl.sym(ufl.as_tensor([[w[i].dx(0) / stretch, w[i].dx(1)] for i in range(2)]))

        stress = 2 * strain(u, s) + 2 * NU / (1 - 2 * NU) * ufl.tr(strain(u, s)) * ufl.Identity(2)
        dx = ufl.dx(metadata={"quadrature_degree": 2 * DEGREE})
        a = s * (ufl.inner(stress, strain(v, ufl.conj(s))) - self.omega**2 * ufl.inner(u, v)) * dx
        bump = ufl.exp(-60 * x[0] * x[0] - 60 * (x[1] - 0.7) * (x[1] - 0.7))
        L = bump * ufl.inner(ufl.as_vector([1, 1]), v) * dx
        self.unknowns = unknowns(a)
        if layer:
            self.problem = LinearProblem(a, L, petsc_options_prefix="pml_", petsc_options=DIRECT)
        else:
            ends = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(abs(x[0]), 1))
            tags = mesh.meshtags(
                domain, 1, ends, 1 + (mesh.compute_midpoints(domain, 1, ends)[:, 0] > 0)
            )
            self.problem = agf.LinearProblem(a, L, leads=[agf.Lead(tags, 1), agf.Lead(tags, 2)])
        candidates = geometry.compute_collisions_points(geometry.bb_tree(domain, 2), POINTS)
        cells_at = geometry.compute_colliding_cells(domain, candidates, POINTS)
        self._cells = [cells_at.links(i)[0] for i in range(len(POINTS))]
        self.times: list[float] = []

    def field(self, omega: float, strength: complex = 0) -> np.ndarray:
        """The displacement at the sample points."""
        self.omega.value, self.strength.value = omega, strength
        self.times.append(seconds(self.problem.solve, MPI.COMM_SELF))
        return self.problem.u.eval(POINTS, self._cells)


fine = Plate(0, 2 * CELLS)
plates = {"leads": Plate(0), "PML, 1 long": Plate(1), "PML, 4 long": Plate(4)}
print(f"\n| ω̄ | {' | '.join(plates)} |\n|{' --- |' * 4}")
for omega in FREQUENCIES:
    exact = fine.field(omega)
    errors = [
        min(
            np.linalg.norm(plate.field(omega, s) - exact)
            for s in ((0,) if name == "leads" else STRENGTHS)
        )
        for name, plate in plates.items()
    ]
    print(
        f"| {omega} | {' | '.join(f'{error / np.linalg.norm(exact):.0e}' for error in errors)} |",
        flush=True,
    )
print(f"| unknowns | {' | '.join(f'{plate.unknowns:,}' for plate in plates.values())} |")
times = [np.median(plate.times) for plate in plates.values()]
print(f"| time of one solve | {' | '.join(f'{time / times[0]:.2f}' for time in times)} |")
