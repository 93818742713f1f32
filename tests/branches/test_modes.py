"""Wavenumbers, names, velocities and phases of a lead's channels."""

from itertools import pairwise

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from guides import (
    box,
    carved,
    cell_leads,
    cellwise,
    elastic,
    facet_leads,
    lamb_modes,
    rayleigh_lamb,
    roughen,
    scalar,
    strip,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, newton

import fenics_agf as agf


def plate(cells=8, degree=3, cell="quadrilateral", mass="consistent", **material):
    domain = strip(3 / cells, (3, cells), cell)
    return agf.OpenSystem(
        *elastic(domain, degree, **material), cell_leads(domain, 1 / cells), mass=mass
    )


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_wavenumbers_converge_at_twice_the_degree(degree, cell):
    exact = np.sort(list(lamb_modes(4.0, 0.34).values()))[::-1]
    errors = [
        np.abs(plate(cells, degree, cell).modes("left", 4.0).wavenumber / exact - 1).max()
        for cells in ((16, 32) if degree == 1 else (5, 10))
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * degree, abs=0.4)


@pytest.mark.parametrize(("degree", "cell", "order"), [(1, "quadrilateral", 2), (2, "triangle", 2)])
def test_lumped_mass_converges(degree, cell, order):
    exact = lamb_modes(2.0, 0.34)["A0"]
    errors = [
        abs(plate(cells, degree, cell, "lumped").modes("left", 2.0).wavenumber[0] - exact)
        for cells in (12, 24)
    ]
    assert np.log2(errors[0] / errors[1]) > order - 0.3


@pytest.mark.parametrize("nu", [0.25, 0.34, 0.45])
def test_names_match_the_rayleigh_lamb_branches(nu):
    domain = roughen(strip(0.3, (3, 10), "triangle"), 0.02)  # No symmetry in the mesh.
    systems = [plate(nu=nu), agf.OpenSystem(*elastic(domain, 3, nu), facet_leads(domain))]
    seen = set()
    for omega in [*np.arange(0.5, 12.1, 0.5), 5.2, 5.9, 6.2]:
        exact = lamb_modes(omega, nu)
        seen |= exact.keys()
        for system in systems:
            modes = system.modes("right", omega)
            assert set(modes.names) == set(exact)
            signed = [-exact[name] if name.endswith("b") else exact[name] for name in modes.names]
            assert modes.wavenumber == pytest.approx(signed, abs=5e-3)
            assert np.all(np.diff(np.abs(modes.wavenumber)) < 0)
    assert {"A0", "S0", "A1", "S1", "A2"} <= seen
    assert "S1b" in seen or nu == 0.45  # There the backward band has all but closed.


def test_a_lead_without_symmetry_gets_numbered_names():
    system = plate(rho=lambda x: np.where(x[1] < 0.25, 1.3, 1))
    assert system.modes("left", 0.2).names == ("M0", "M1")
    assert system.modes("left", 4.0).names == ("M0", "M1", "M2")


def test_uncoupled_fields_keep_their_names_through_crossings():
    domain = strip(0.5, (3, 8))
    parts = [basix.ufl.element("P", "quadrilateral", 2, shape=shape) for shape in [(2,), None]]
    W = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    (u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    lamb = ufl.inner(2 * ufl.sym(ufl.grad(u)), ufl.grad(v)) + 2.125 * ufl.inner(
        ufl.div(u), ufl.div(v)
    )
    k = (lamb + ufl.inner(ufl.grad(p), ufl.grad(q))) * ufl.dx
    m = (ufl.inner(u, v) + ufl.inner(p, q)) * ufl.dx
    dispersion = agf.OpenSystem(k, m, facet_leads(domain)).dispersion("left", [1.0, 3.3, 7.0])
    assert dispersion.wavenumber("M0") == pytest.approx([1, 3.3, 7], rel=1e-2)
    assert dispersion.wavenumber("M1")[1:] == pytest.approx(
        np.sqrt([3.3**2 - np.pi**2, 49 - np.pi**2]), rel=1e-2
    )
    exact = [lamb_modes(omega, 0.34)["S0"] for omega in dispersion.omega]
    assert dispersion.wavenumber("S0") == pytest.approx(exact, rel=1e-2)


def test_two_equal_ducts_under_one_tag_stay_apart():
    domain = carved(strip(1, (4, 5)), lambda x: abs(x[1] - 0.5) < 0.1)
    S = agf.OpenSystem(*scalar(domain), facet_leads(domain)).smatrix(1.0)
    assert [channel.mode for channel in S.channels] == ["M0", "N0"] * 2
    assert S.block("right", "left") == pytest.approx(np.exp(1j) * np.eye(2), abs=1e-4)


def test_a_sandwich_plate_keeps_lamb_names():
    system = plate(mu=lambda x: np.where(abs(x[1] - 0.5) < 0.25, 0.1, 1))
    assert system.modes("left", 0.5).names == ("A0", "S0")


@pytest.mark.parametrize("loss", [0, 0.1])
@pytest.mark.parametrize("omega", [0.3, 5.9, 9.0])
def test_group_velocity_is_the_slope_of_the_dispersion_curve(omega, loss):
    system, step = plate(mu=1 - 1j * loss), 1e-5 * omega
    above, below = (system.modes("left", omega + s).wavenumber.real for s in (step, -step))
    velocity = system.modes("left", omega).group_velocity
    assert velocity == pytest.approx(2 * step / (above - below), rel=1e-5)
    assert loss or np.all(velocity > 0)


def test_a_channel_carries_one_watt():
    rho, c, omega = 1.2, 340.0, 500.0
    domain = strip()
    k, m = agf.acoustics(domain, agf.Fluid(rho=rho, c=c), degree=3)
    pressure = agf.OpenSystem(k, m, facet_leads(domain)).field(omega, ("left", 0)).x.array
    assert np.abs(pressure) ** 2 / (2 * rho * c) == pytest.approx(1, rel=1e-5)
    shear = agf.OpenSystem(*scalar(domain, 3, mu=4, rho=9), facet_leads(domain)).modes("left", 0.7)
    assert 0.5 * 0.7**2 * 6 * np.abs(shear.shapes) ** 2 == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("loss", [0, 0.05])
def test_shapes_do_not_jump_between_frequencies(loss):
    system = plate(6, mu=1 - 1j * loss)
    modes = [system.modes("left", omega) for omega in np.arange(0.25, 12, 0.08)]
    for before, after in pairwise(modes):
        for name in set(before.names) & set(after.names):
            old, new = (m.shapes[m.index(name)].ravel() for m in (before, after))
            assert abs(np.angle(np.vdot(old, new))) < 0.9, (name, after.omega)


@pytest.mark.parallel
def test_degenerate_flexural_modes_pass_a_square_bar_unmixed():
    domain = box(0.75, (3, 3, 3), "hexahedron")
    for mu in (1, 1 - 0.1j):
        S = agf.OpenSystem(*elastic(domain, 1, mu=mu), facet_leads(domain)).smatrix(0.4)
        assert [c.mode for c in S.channels[:4]] == ["SA0", "AS0", "AAA0", "SSS0"]
        assert S.wavenumber[0] == pytest.approx(S.wavenumber[1], rel=1e-10)
        expected = np.diag(np.exp(0.75j * S.wavenumber[:4]))
        assert np.abs(S.block("right", "left") - expected).max() < 1e-9


class TestDispersion:
    @pytest.fixture(scope="class")
    @staticmethod
    def coarse():
        return plate().dispersion("left", [1.0, 4.0, 7.0, 10.0, 12.0], evanescent=3)

    def test_cut_offs_and_the_zero_group_velocity_point_on_a_coarse_grid(self, coarse):
        def s1(k):
            return brentq(lambda omega: rayleigh_lamb(k, omega, 0.34, "S"), 5.5, 6.28)

        k = newton(lambda k: (s1(k + 1e-4) - s1(k - 1e-4)) / 2e-4, 1.6, tol=1e-7)
        speed = np.sqrt(1.32 / 0.32)
        expected = [
            (np.pi, "cut-off", "A1", 0),
            (s1(k), "zero group velocity", "S1", k),
            (2 * np.pi, "cut-off", "S1b", 0),
            (np.pi * speed, "cut-off", "S2", 0),
            (3 * np.pi, "cut-off", "A2", 0),
        ]
        assert [(p.kind, p.mode) for p in coarse.critical] == [row[1:3] for row in expected]
        assert [p.omega for p in coarse.critical] == pytest.approx(
            [row[0] for row in expected], rel=3e-5
        )
        assert coarse.critical[0].omega == pytest.approx(np.pi, rel=1e-7)
        assert coarse.critical[1].wavenumber == pytest.approx(k, abs=1e-3)

    def test_branches_keep_their_names_through_crossings(self, coarse):
        for name in coarse.names:
            exact = [lamb_modes(omega, 0.34).get(name, np.nan) for omega in coarse.omega]
            assert coarse.wavenumber(name) == pytest.approx(exact, abs=2e-3, nan_ok=True)

    def test_evanescent_branches_of_a_duct(self):
        domain = strip(0.3, (3, 10))
        system = agf.OpenSystem(*scalar(domain, 3), facet_leads(domain))
        exact = 1j * np.sqrt((np.pi * np.array([[1, 2], [2, 3]])) ** 2 - np.array([[1], [16]]))
        assert system.dispersion("left", [1, 4], 2).evanescent == pytest.approx(exact, rel=1e-4)


class TestUniformGuide:
    @pytest.fixture(scope="class", params=["quadrilateral", "triangle"])
    @staticmethod
    def uniform(request):
        domain = strip(1.0, (6, 6), request.param)
        mu = cellwise(domain, 1)
        return agf.OpenSystem(*elastic(domain, mu=mu), cell_leads(domain, 1 / 3)), mu

    @pytest.mark.parallel(cases=1)
    @given(omega=st.floats(0.2, 9), loss=st.sampled_from([0, 1e-9, 1e-3, 0.3]))
    def test_transmits_exp_ikl_and_reflects_nothing(self, uniform, omega, loss):
        system, mu = uniform
        mu.x.array[:] = 1 - 1j * loss
        S = system.smatrix(omega)
        k = S.wavenumber[: len(S.matrix) // 2]
        assert np.abs(S.block("left", "left")).max() < 1e-9
        assert np.abs(S.block("right", "left") - np.diag(np.exp(1j * k))).max() < 1e-9
        assert np.abs(S.matrix - S.matrix.T).max() < 1e-9

    @pytest.mark.parallel
    def test_strong_loss_matches_the_continuum_in_phase_too(self):
        domain = roughen(strip(1.0, (10, 10), "triangle"), 0.02)
        S = agf.OpenSystem(*elastic(domain, 3, mu=1 - 0.3j), facet_leads(domain)).smatrix(4.0)
        lossless = lamb_modes(4.0, 0.34)
        assert {c.mode for c in S.channels} == set(lossless)
        for name, k in lossless.items():
            for loss in np.linspace(0.01, 0.3, 30):
                omega = 4 / np.sqrt(1 - 1j * loss)
                k = newton(
                    lambda k, w=omega, f=name[0]: rayleigh_lamb(k, w, 0.34, f, real=False), k + 0j
                )
            assert S.amplitude(("right", name), ("left", name)) == pytest.approx(
                np.exp(1j * k), abs=2e-5
            )
        assert np.abs(S.block("left", "left")).max() < 2e-5
