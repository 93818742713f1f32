"""Forms that look odd at an open end are solved in silence, or refused for their true cause."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from guides import at, cellwise, facet_leads, held, tags
from open_space import boundary, grid, outside
from ufl import dx, grad, inner

import fenics_agf as agf

pytestmark = pytest.mark.filterwarnings("error::fenics_agf.ModelWarning")


def test_terms_may_cancel_on_the_boundary():
    """With k = 3, m²/r² - k² is zero at r = 1, and the power lies between its neighbours'."""
    domain = grid((0, -2), (2, 2), (14, 28), "triangle")
    V = fem.functionspace(domain, ("Lagrange", 2))
    u, v, (r, z) = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    k = fem.Constant(domain, 0j)
    a = (inner(grad(u), grad(v)) + (9 / r**2 - k**2) * inner(u, v)) * r * dx
    L = inner(ufl.exp(-50 * ((r - 1) ** 2 + z**2)), v) * r * dx
    rim = agf.Exterior(boundary(domain, {1: lambda x: (x[0] > 1.999) | (abs(x[1]) > 1.999)}), 1)
    problem, powers = agf.LinearProblem(a, L, bcs=[held(V, at(0, 0))], leads=[rim]), []
    for k.value in (3 - 1e-4, 3, 3 + 1e-4):
        powers.append(problem.outgoing().power())
    assert powers[1] == pytest.approx((powers[0] + powers[2]) / 2, rel=1e-5)


@pytest.mark.parametrize("end", [lambda domain: [outside(domain)], facet_leads])
@pytest.mark.parametrize("slip", ["no permittivity", "no integral"])
def test_cells_that_are_left_from_a_pml_have_no_material(slip, end):
    domain = grid((-1, -1), (1, 1), (8, 8), "triangle")

    def in_core(x):
        return np.maximum(abs(x[0]), abs(x[1])) < 0.76

    V = fem.functionspace(domain, ("N1curl", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    measure = (
        dx if slip == "no permittivity" else dx(subdomain_data=tags(domain, 2, {1: in_core}))(1)
    )
    a = (inner(ufl.curl(u), ufl.curl(v)) - cellwise(domain, in_core) * inner(u, v)) * measure
    with pytest.raises(agf.Error, match=r"held a PML|Give them a material"):
        agf.LinearProblem(a, None, leads=end(domain)).solve()


def mindlin(cells, omega):
    """A force on a steel plate of 2 mm, with its stiffness and its mass for each area."""
    E, nu, rho, h = 210e9, 0.3, 7800, 0.002
    D, shear = E * h**3 / 12 / (1 - nu**2), 5 / 6 * h * E / 2 / (1 + nu)
    domain = grid((-0.1, -0.1), (0.1, 0.1), (cells, cells), "quadrilateral")
    parts = [basix.ufl.element("Q", "quadrilateral", 3, shape=shape) for shape in (None, (2,))]
    V = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    (w, t), (z, s) = ufl.TrialFunctions(V), ufl.TestFunctions(V)
    a = (
        D * (1 - nu) * inner(ufl.sym(grad(t)), ufl.sym(grad(s)))
        + D * nu * inner(ufl.div(t), ufl.div(s))
        + shear * inner(grad(w) - t, grad(z) - s)
        - fem.Constant(domain, rho * omega**2 + 0j) * (h * inner(w, z) + h**3 / 12 * inner(t, s))
    ) * dx
    x = ufl.SpatialCoordinate(domain)
    return domain, a, inner(ufl.exp(-2000 * ufl.dot(x, x)), z) * dx, D, rho * h


def test_a_thin_plate_needs_cells_for_its_waves_and_not_for_its_boundary_layer():
    omega = 2 * np.pi * 500
    domain, a, L, D, mass = mindlin(8, omega)
    k = (mass * omega**2 / D) ** 0.25
    force = np.pi / 2000 * np.exp(-(k**2) / 8000)
    problem = agf.LinearProblem(
        a, L, leads=[outside(domain, tol=1e-4)], omega=omega, energy_factor=1
    )
    # The thin plate's mobility is 1/(8√(Dm)). Shear changes that by about (kh)².
    assert problem.outgoing().power() == pytest.approx(force**2 / 16 / np.sqrt(D * mass), rel=5e-3)
    modes = agf.LinearProblem(a, None, leads=facet_leads(domain)).modes("left")
    assert np.abs(modes.wavenumber).max() == pytest.approx(k, rel=0.03)
    domain, a, *_ = mindlin(2, 9 * omega)
    with pytest.warns(agf.ModelWarning, match="too coarse"):
        agf.LinearProblem(a, None, leads=[outside(domain, tol=1e-2)]).solve()
