"""Elastic waves in open space: a cavity, a half-plane, and a solid in a fluid."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from guides import at
from open_space import (
    ANGLES,
    at_radius,
    boundary,
    cavity,
    disc,
    drawn,
    error_at_nodes,
    gaussian,
    grid,
    lamb,
    outside,
    rates,
    ring,
)
from scipy import special

import fenics_agf as agf

pytestmark = pytest.mark.filterwarnings("error::fenics_agf.ModelWarning")


def solid(nu):
    """Its shear modulus and speed are 1."""
    return agf.Material(E=2 * (1 + nu), nu=nu, rho=1.0), np.sqrt((1 - 2 * nu) / (2 - 2 * nu))


@pytest.mark.parallel(cases=1)
@pytest.mark.parametrize("is_shear", [True, False], ids=["S", "P"])
def test_a_cavity_scatters_as_its_series_and_obeys_the_optical_theorem(is_shear):
    omega, (material, ratio) = 4.0, solid(0.3)
    exact, terms = cavity(ratio * omega, omega, 0.5, is_shear)

    def solved(level, degree):
        domain = drawn(ring, 0.25, order=degree, halvings=level)[0]
        k, m = agf.elasticity(domain, material, degree)
        v, x, n = k.arguments()[0], ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
        wavevector = fem.Constant(domain, omega * (1 if is_shear else ratio) + 0j)
        motion = fem.Constant(domain, np.array([0, -1j] if is_shear else [1j, 0j]))
        strain = ufl.sym(ufl.grad(motion * wavevector * ufl.exp(1j * wavevector * x[0])))
        stress = 2 * strain + 1.5 * ufl.tr(strain) * ufl.Identity(2)
        wall = ufl.ds(subdomain_data=boundary(domain, {1: at_radius(0.5)}), degree=12)(1)
        ends = [outside(domain, at_radius(1))]
        a, L = k - omega**2 * m, -ufl.inner(stress * n, v) * wall
        problem = agf.LinearProblem(a, L, leads=ends, omega=omega)
        return error_at_nodes(problem.solve(), exact, at_radius(1)), problem.outgoing()

    assert min(rates([solved(level, 2)[0] for level in range(3)])) > 2.7
    error, waves = solved(2, 4)
    assert error < 5e-6
    # Each term of either potential carries 2ρω³|c|², and the wave loses the real part of its own.
    assert waves.power("outside") == pytest.approx(
        -2 * omega**3 * terms[+is_shear].real.sum(), 2e-6
    )


@pytest.mark.parametrize("nu", [0.25, 0.45])
@pytest.mark.slow
def test_a_load_on_a_half_plane_sends_out_lambs_rayleigh_wave(nu):
    omega, width, (material, ratio) = 2 * np.pi, 0.2, solid(nu)
    surface, rayleigh = lamb(ratio * omega, omega, width)

    def solved(half, cells, degree):
        domain = grid((-half, -0.5), (half, 0), (4 * half * cells, cells))
        k, m = agf.elasticity(domain, material, degree)
        L = gaussian(domain, [0], width) * ufl.conj(k.arguments()[0][1]) * ufl.ds(degree=16)
        below = outside(domain, lambda x: (np.abs(x[0]) > half - 1e-9) | (x[1] < -0.499))
        problem = agf.LinearProblem(k - omega**2 * m, L, leads=[below], omega=omega)
        return problem.solve().sub(1).collapse(), problem.outgoing()

    def error(field):
        return error_at_nodes(field, lambda x: surface(x[:, 0]), at(1, 0))

    assert min(rates([error(solved(1, cells, 2)[0]) for cells in (4, 8, 16)])) > 2.9
    field, waves = solved(1, 3, 6)
    assert error(field) < 1e-6
    # The load's work is that of the surface under a load √2 times as wide, at its centre.
    work = omega / 2 * lamb(ratio * omega, omega, np.sqrt(2) * width)[0](np.zeros(1))[0].imag
    assert waves.power("outside") == pytest.approx(work, rel=1e-6)
    # Far away, little else than the Rayleigh wave is left on the surface.
    far = solved(40, 1, 6)[0]
    x = far.function_space.tabulate_dof_coordinates()
    chosen = at(1, 0)(x.T) & (np.abs(x[:, 0]) > 30)
    wave = rayleigh(x[chosen, 0])
    assert abs(np.vdot(wave, far.x.array[chosen]) / np.vdot(wave, wave) - 1) < 3e-3


def test_a_piston_on_a_half_space_shares_out_its_power_as_about_an_axis_so_in_3d():
    omega, (material, _) = 2.0, solid(0.25)

    def power(domain, kind, ground, bcs=lambda V: []):
        k, m = agf.elasticity(domain, material, 3, kind)
        v, x = k.arguments()[0], ufl.SpatialCoordinate(domain)
        load = ufl.exp(-12 * ufl.inner(x, x)) * (
            2 * np.pi * x[1] if kind == "axisymmetric" else 4**0.5
        )
        top = ufl.ds(subdomain_data=boundary(domain, {1: at(0, 0)}), degree=10)(1)
        ends, held = [outside(domain, ground, 1e-3)], bcs(v.ufl_function_space())
        L = load * ufl.conj(v[0]) * top
        return (
            agf.LinearProblem(k - omega**2 * m, L, leads=ends, bcs=held, omega=omega)
            .outgoing()
            .power()
        )

    def mirrors(V):
        facets = boundary(V.mesh, {i: at(i, 0) for i in (1, 2)})
        V.mesh.topology.create_connectivity(2, 3)
        dofs = {i: fem.locate_dofs_topological(V.sub(i), 2, facets.find(i)) for i in (1, 2)}
        return [fem.dirichletbc(0j, own, V.sub(i)) for i, own in dofs.items()]

    def is_far(x):
        return x.max(axis=0) > 0.999

    turned = power(grid((0, 0), (1, 1), (8, 8)), "axisymmetric", is_far)
    assert power(grid([0] * 3, [1] * 3, (2, 3, 3), "hexahedron"), None, is_far, mirrors) == (
        pytest.approx(turned, rel=2e-3)
    )


@pytest.mark.parallel
def test_a_steel_cylinder_in_water_scatters_as_its_series():
    steel, water = agf.Material.from_speeds(cp=5900, cs=3200, rho=7850), agf.Fluid(rho=1000, c=1480)
    radius, omega = 0.005, 2 * np.pi * 250e3
    k, kp, ks = omega / 1480, omega / 5900, omega / 3200
    n = np.arange(-20, 21)

    def of_solid(wavenumber, shear):
        z, dz = (
            special.jv(n, wavenumber * radius),
            wavenumber * radius * special.jvp(n, wavenumber * radius),
        )
        bending, twisting = (n**2 - (ks * radius) ** 2 / 2) * z - dz, 1j * n * (dz - z)
        return [twisting, -bending, 1j * n * z] if shear else [bending, twisting, dz]

    def of_fluid(value, slope):
        pressure = value(n, k * radius) * radius**2 / (2 * 7850 * 3200**2)
        return np.array([pressure, 0 * n, -k * radius * slope(n, k * radius) / (1000 * omega**2)])

    matrix = np.array([of_fluid(special.hankel1, special.h1vp), of_solid(kp, 0), of_solid(ks, 1)])
    terms = np.linalg.solve(matrix.T, -of_fluid(special.jv, special.jvp).T[..., None])[:, 0, 0]
    exact = np.sqrt(2 / (1j * np.pi * k)) * terms @ np.exp(1j * np.outer(n, ANGLES))

    domain, regions = drawn(lambda occ: disc(occ, 1) + disc(occ, 0.7), 0.12, order=3)
    ends = [outside(domain, at_radius(1))]
    domain.geometry.x[:] *= radius / 0.7
    stiffness, mass = agf.vibroacoustics(domain, {1: water, 2: steel}, 4, cell_tags=regions)
    far = agf.OpenSystem(stiffness, mass, ends).far_field(omega, agf.PlaneWave((1, 0)))
    assert np.abs(far.pattern(ANGLES) - exact).max() < 2e-5 * np.abs(exact).max()

    # As one form, the two equations have other units, and no lead tells their ratio.
    problem = agf.LinearProblem(stiffness - omega**2 * mass, None, leads=ends, omega=omega)
    problem.solve(agf.PlaneWave((1, 0)))
    watts = far.cross_section / (2 * 1000 * 1480)
    assert problem.outgoing().power("outside") == pytest.approx(watts, rel=1e-6)
    assert abs(problem.outgoing().absorbed) < 1e-8 * watts
