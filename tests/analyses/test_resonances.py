"""Poles of the open system."""

from contextlib import suppress
from itertools import product

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from guides import (
    WORLD,
    box,
    bump,
    carved,
    cellwise,
    elastic,
    facet_leads,
    nodal,
    scalar,
    strip,
)
from scipy.optimize import brentq, newton

import fenics_agf as agf
from fenics_agf.analyses.charts import cover, gaps
from fenics_agf.analyses.continuation import branch_points

pytestmark = pytest.mark.parallel


def slab(index, cells=40):
    domain = mesh.create_interval(WORLD, cells, [-0.5, 1.5])
    forms = scalar(domain, 4, rho=lambda x: np.where(abs(x[0] - 0.5) < 0.5, index**2, 1))
    return agf.OpenSystem(*forms, facet_leads(domain))


def test_a_slabs_poles():
    found = slab(3).resonances(4.2, 2.5)
    exact = (np.pi * np.arange(2, 7) - 1j * np.log(2)) / 3
    assert [pole.omega for pole in found] == pytest.approx(exact, abs=1e-7)
    assert found[0].quality == pytest.approx(np.pi / np.log(2), rel=1e-6)
    x, u = nodal(found[0].field)
    outside = x[:, 0] >= 1  # An outgoing wave, which grows.
    assert u[outside, 0] / u[outside, 0][0] == pytest.approx(
        np.exp(1j * exact[0] * (x[outside, 0] - 1)), abs=1e-6
    )
    assert np.abs(u).max() == pytest.approx(1)


def test_empty_discs():
    assert slab(3).resonances(2.6 - 0.2j, 0.3) == []
    assert slab(3).resonances(3.1 + 1j, 0.9) == []
    assert slab(1).resonances(3 - 0.5j, 2) == []


def test_the_edge_resonance_of_a_plate():
    domain = strip(0.5, (8, 14))
    x = domain.geometry.x
    x[:, 0], x[:, 1] = 0.5 * np.sin(np.pi * x[:, 0]), 0.5 - 0.5 * np.cos(np.pi * x[:, 1])
    system = agf.OpenSystem(*elastic(domain, 3, nu=0.3), facet_leads(domain)[:1])
    (pole,) = system.resonances(4.6, 0.3)
    assert abs(pole.omega - (4.630631 - 0.002185j)) < 1e-5


@pytest.fixture(scope="module")
def obstacle():
    """A duct with a rigid block on its axis."""
    whole = strip(2, (16, 8))
    domain = carved(whole, lambda x: (abs(x[0] - 1) < 0.25) & (abs(x[1] - 0.5) < 0.125))
    return domain, agf.OpenSystem(*scalar(domain), facet_leads(domain))


def test_a_trapped_mode_is_real(obstacle):
    (pole,) = obstacle[1].resonances(2.6, 0.5)
    assert abs(pole.omega.imag) < 1e-8
    assert pole.quality > 1e8
    x, u = nodal(pole.field)
    mirrored = u[np.lexsort((1 - x[:, 1].round(8), x[:, 0].round(8)))]
    assert mirrored == pytest.approx(-u, abs=1e-7)
    k, m = scalar(obstacle[0])
    a = k - fem.Constant(obstacle[0], pole.omega.real**2 + 0j) * m
    L = ufl.inner(cellwise(obstacle[0], bump((1, 0.9), 0.2, 1, 0)), k.arguments()[0]) * ufl.dx
    with pytest.raises(agf.SolverError, match="singular"):
        agf.LinearProblem(a, L, leads=facet_leads(obstacle[0])).solve()


def duct_poles(near, radius, square, loss):
    """Those of a slab, 1 long and of the index √square, across a hard duct."""
    found = []
    for order, parity in product(range(3), (0, np.pi / 2)):
        cut_off = order * np.pi / np.sqrt(1 + 1j * loss)

        def relation(omega, order=order, parity=parity, cut_off=cut_off):
            q = np.sqrt(square * omega**2 * (1 + 1j * loss) - (order * np.pi) ** 2)
            ahead = np.sqrt(-1j * (omega - cut_off)) * np.sqrt(1j)  # Its cut runs straight down.
            k = np.sqrt(1 + 1j * loss) * ahead * np.sqrt(omega + cut_off)
            value = q * np.sin(q / 2 - parity) + 1j * k * np.cos(q / 2 - parity)
            return value / q if parity else value

        for start in (
            near + radius * np.add.outer(np.linspace(-1, 1, 60), [-0.5j, -0.1j, -1e-3j]).ravel()
        ):
            with np.errstate(all="ignore"), suppress(RuntimeError):
                omega = newton(relation, start, tol=1e-12)
                is_new = all(abs(omega - known) > 1e-6 for known in found)
                if abs(omega - near) < radius and abs(relation(omega)) < 1e-8 and is_new:
                    found.append(omega)
    return sorted(found, key=np.real)


def slab_in_a_duct(square, loss=0.0):
    domain = strip(2, (8, 4))
    rho = cellwise(domain, lambda x: np.where(abs(x[0] - 1) < 0.5, square, 1) * (1 + 1j * loss))
    return agf.OpenSystem(*scalar(domain, 5, rho=rho), facet_leads(domain))


@pytest.mark.parallel(cases=1)
@pytest.mark.parametrize(
    ("near", "radius", "square", "loss"),
    [(3.0, 0.9, 6, 0), (3.2 - 0.1j, 0.7, 6, 0.04), (3.1, 0.2, 1.01, 0), (1.46, 1.44, 9, 0)],
    ids=["cut-off", "lossy cut-off", "barely trapped", "beside zero"],
)
def test_a_disc_may_hold_a_cut_off_or_come_near_zero(near, radius, square, loss):
    steps = []
    system = slab_in_a_duct(square, loss)
    found = system.resonances(near, radius, progress=lambda *step: steps.append(step))
    exact = duct_poles(near, radius, square, loss)
    assert exact
    assert [pole.omega for pole in found] == pytest.approx(exact, abs=1e-5)
    assert steps[-1][0] == steps[-1][1] >= 32


def slab_across_strings(cut_offs, square, loss):
    """Strings on springs, with u'' + (ω² - cut-off²) u = 0 outside a slab that is 1 long."""
    domain = mesh.create_interval(WORLD, 8, [-1, 1])
    V = fem.functionspace(domain, ("Lagrange", 4, (2,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    springs = fem.Constant(domain, np.diag(np.square(cut_offs)) + 0j)
    k = (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(springs * u, v)) * ufl.dx
    rho = cellwise(domain, lambda x: np.where(abs(x[0]) < 0.5, square, 1) * (1 + 1j * loss))
    return agf.OpenSystem(k, rho * ufl.inner(u, v) * ufl.dx, facet_leads(domain))


@pytest.mark.parallel(cases=1)
@pytest.mark.parametrize(("cut_offs", "loss"), [([3, 3.002], 0.02), ([3, 3.02], 0.2)])
def test_loss_keeps_close_cut_offs_apart(cut_offs, loss):
    solver = slab_across_strings(cut_offs, 1, loss)._core.leads[0].solver
    found = np.sort_complex(branch_points(solver, 2.5, 3.5))
    assert found == pytest.approx(cut_offs / np.sqrt(1 + 1j * loss), abs=1e-9)


def trapped_by_a_slab(cut_off, square, loss):
    """The slab's even mode on one string."""

    def relation(w):
        q = np.sqrt(square * w**2 - cut_off**2)
        return q * np.tan(q / 2) - np.sqrt(cut_off**2 - w**2)

    return brentq(relation, cut_off / np.sqrt(square) + 1e-9, cut_off) / np.sqrt(1 + 1j * loss)


@pytest.mark.parallel(cases=1)
@pytest.mark.parametrize(("apart", "square", "loss"), [(2e-3, 1.02, 0), (3e-4, 1.007, 0.02)])
def test_poles_beside_and_between_close_cut_offs(apart, square, loss):
    cut_offs = [3, 3 + apart]
    exact = [trapped_by_a_slab(cut_off, square, loss) for cut_off in cut_offs]
    assert exact[0].real < (3 / np.sqrt(1 + 1j * loss)).real < exact[1].real
    found = slab_across_strings(cut_offs, square, loss).resonances(3.01, 0.2)
    assert [pole.omega for pole in found] == pytest.approx(exact, abs=1e-9)


@pytest.mark.parallel(cases=1)
@pytest.mark.parametrize("apart", [[0], [0, 3e-5], [0, 1e-3], [0, 1e-4, 3e-4 - 2e-4j, 0.02]])
def test_charts_cover_all_of_a_disc_but_its_gaps(apart):
    points = 1 - 0.01j + np.array(apart)
    charts, rng = cover(1.01 + 0j, 0.2, gaps(points)), np.random.default_rng(0)

    def is_held(chart, omega):
        w = omega if chart.pivot is None else np.log((omega - chart.pivot) / chart.side)
        z = (w - chart.centre) / chart.radius
        return abs(z) < 1 and chart.holds(z)

    offsets = 10 ** rng.uniform(-4.7, -0.8, 500) * np.exp(2j * np.pi * rng.random(500))
    # Half of them lie nearly above or below a point, where the strips between points are.
    offsets.real[::2] = np.clip(offsets.real[::2], -2e-5, 2e-5)
    for omega in rng.choice(points, 500) + offsets:
        assert abs(omega - points).min() < 2e-5 or any(is_held(c, omega) for c in charts)


def test_a_disc_may_not_hold_zero(obstacle):
    with pytest.raises(agf.InputError, match="right of zero"):
        obstacle[1].resonances(1.0, 2.0)


def test_a_branch_point_off_the_real_axis_is_refused():
    domain = strip(0.5, (3, 6))
    with pytest.raises(agf.InputError, match="branch point"):
        agf.OpenSystem(*elastic(domain), facet_leads(domain)).resonances(5 - 0.3j, 0.5)


def test_a_poles_width_is_that_of_the_peak_in_a_sweep():
    system = slab(40, 80)
    (pole,) = system.resonances(np.pi / 40, 0.02)
    omegas = pole.omega.real + pole.omega.imag * np.linspace(2, -2, 41)
    power = system.sweep(omegas).power(("right", 0), ("left", 0))
    edges = [
        brentq(lambda w: np.interp(w, omegas, power) - 0.5, pole.omega.real, end)
        for end in omegas[[0, -1]]
    ]
    assert pole.omega.real / np.ptp(edges) == pytest.approx(pole.quality, rel=5e-3)


def test_a_double_pole_comes_with_two_fields():
    domain = box(1.5, (6, 3, 3), "hexahedron")
    forms = scalar(domain, 2, rho=lambda x: np.where(abs(x[0] - 0.75) < 0.25, 2, 1))
    first, second = agf.OpenSystem(*forms, facet_leads(domain)).resonances(2.7, 0.2)
    exact = brentq(
        lambda w: (q := np.sqrt(2 * w**2 - np.pi**2)) * np.tan(q / 4) - np.sqrt(np.pi**2 - w**2),
        2.3,
        3.1,
    )
    assert [first.omega, second.omega] == pytest.approx([exact] * 2, rel=2e-3)
    fields = np.hstack([nodal(pole.field)[1] for pole in (first, second)])
    assert np.linalg.cond(fields) < 1e3
