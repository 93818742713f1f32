"""Names, phases and cut-offs of lossless guides that are not plain plates."""

from itertools import pairwise

import basix.ufl
import numpy as np
import pytest
import ufl
from closed_forms import Ply
from dolfinx import fem, mesh
from guides import WORLD, cell_leads, cellwise, facet_leads, scalar, space, strip

import fenics_agf as agf

KHZ, MHZ = 2e3 * np.pi, 2e6 * np.pi
BRASS = agf.Material.from_speeds(cp=4400, cs=2200, rho=8400)
AIR = agf.Fluid(rho=1.2, c=343)


def system_of(model, forms, **options):
    return agf.OpenSystem(*forms, [model.lead("left"), model.lead("right")], **options)


def points(curves, unit=1.0):
    return [(point.kind, point.mode, point.omega / unit) for point in curves.critical]


@pytest.mark.parallel
def test_a_duct_of_under_two_cells_a_wavelength_is_not_folded():
    model = agf.geometry.plate(thickness=0.1, length=0.3, cell_size=0.05)
    system, omega = system_of(model, agf.acoustics(model, AIR, degree=6)), 3.8 * KHZ
    k = np.sqrt((omega / 343) ** 2 - (np.pi * np.arange(3) / 0.1) ** 2)
    S = system.smatrix(omega)
    assert system.modes("right", omega).names == ("M0", "M1", "M2")
    assert S.wavenumber == pytest.approx(np.tile(k, 2), rel=1e-5)
    assert S.block("right", "left") == pytest.approx(np.diag(np.exp(0.3j * k)), abs=1e-4)


def test_a_coarse_plate_has_no_false_modes_or_band_edges():
    model = agf.geometry.plate(thickness=1e-3, cell_size=1e-3 / 6)
    system = system_of(model, agf.elasticity(model, BRASS, degree=4))
    curves = system.dispersion("left", np.array([6, 7.5]) * MHZ)
    exact = agf.Section.plate([1e-3], BRASS, "plane_strain").modes(7.5 * MHZ)
    assert "band edge" not in [point.kind for point in curves.critical]
    for modes in (curves.modes[1], system.modes("left", 7.5 * MHZ)):
        assert sorted(modes.names) == sorted(exact.names)
        assert modes.phase_velocity[:2] == pytest.approx([2052, 2052], rel=3e-3)


@pytest.mark.parametrize("cells", [10, 20])
def test_a_crystal_of_one_cell_a_material_counts_its_bands(cells):
    domain = mesh.create_interval(WORLD, cells, [0, 5])
    forms = scalar(domain, 8, mu=lambda x: np.where(x[0] % 1 > 0.5, 5, 1))
    system = agf.OpenSystem(*forms, cell_leads(domain, 2))
    assert [system.modes(0, omega).names for omega in (2, 6, 11)] == [("M0",), ("M1b",), ("M2",)]


def test_symmetry_is_that_of_the_whole_operator():
    def ply(angle):
        moduli = {"E": (140e9, 10e9, 10e9), "nu": (0.3, 0.3, 0.45), "G": (5e9, 5e9, 3.4e9)}
        return agf.Material.orthotropic(**moduli, rho=1600, orientation=(0, angle, 0))

    for angles, names in (((0, 90), ("M0", "M1")), ((0, 90, 0), ("A0", "S0"))):
        layers = [1e-3] * len(angles)
        media = {f"layer{i + 1}": ply(angle) for i, angle in enumerate(angles)}
        model = agf.geometry.layered_plate(layers=layers)
        system = system_of(model, agf.elasticity(model, media))
        assert system.modes("right", 100 * KHZ).names == names
        assert agf.Section.plate(layers, media, "plane_strain").modes(100 * KHZ).names == names


@pytest.mark.parametrize("wall", ["top", "bottom"])
def test_phases_do_not_jump_beside_a_sliding_wall(wall):
    model = agf.geometry.inclusion(thickness=1, width=0.5, height=0.5, length=1.5, cell_size=0.125)
    media = {
        "plate": agf.Material.from_speeds(cp=1870, cs=1000, rho=1000),
        "inclusion": agf.Material.from_speeds(cp=4000, cs=2000, rho=3000),
    }
    k, m = agf.elasticity(model, media)
    system = system_of(model, (k, m), bcs=agf.physics.walls(model, space(k), {wall: "sliding"}))
    sweep = system.sweep(np.linspace(2990, 3030, 11), method="direct")
    assert np.abs(np.diff(sweep.amplitude(("left", "M1"), ("left", "M0")))).max() < 0.05
    for a, b in pairwise(system.dispersion("left", np.linspace(500, 6000, 150)).modes):
        for name in set(a.names) & set(b.names):
            assert np.vdot(a.shapes[a.index(name)], b.shapes[b.index(name)]).real > 0


def test_a_band_that_folds_keeps_one_name_for_each_of_its_waves():
    plies = [Ply(0.001, 6320, 3130, 2700), Ply(0.006, 300, 130, 100), Ply(0.002, 5900, 3200, 7850)]
    section = agf.Section.plate(
        [ply.thickness for ply in plies], [ply.material for ply in plies], "plane_strain"
    )
    curves = section.dispersion(np.linspace(1, 80, 600) * KHZ)
    assert any("b" in name for name in curves.names)
    for name in curves.names:
        # Along one branch k rises, and between two frequencies it does so as its slopes say.
        k, slope = curves.wavenumber(name).real, 1 / curves.group_velocity(name)
        step, most = np.diff(k) / np.diff(curves.omega), np.maximum(slope[1:], slope[:-1])
        assert not np.any(step < 0), name
        assert not np.any(step > 20 * most), name


@pytest.mark.parallel
def test_a_floating_potential_is_no_channel():
    domain = strip(2, (8, 4))
    parts = [basix.ufl.element("Lagrange", "quadrilateral", 2, shape=s) for s in ((2,), None)]
    W = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    (u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)

    def strain(w):
        return ufl.sym(ufl.grad(w))

    def polarisation(w):
        return ufl.as_vector([0.96 * strain(w)[0, 1], 0.6 * strain(w)[1, 1] - 0.2 * w[0].dx(0)])

    k = 2 * ufl.inner(strain(u), strain(v)) + 2 * ufl.inner(ufl.div(u), ufl.div(v))
    k += ufl.inner(ufl.grad(p), polarisation(v)) + ufl.inner(polarisation(u), ufl.grad(q))
    k -= ufl.inner(ufl.grad(p), ufl.grad(q))
    rho = cellwise(domain, lambda x: 1 + 3 * ((abs(x[0] - 1) < 0.5) & (x[1] > 0.5)))
    system = agf.OpenSystem(k * ufl.dx, rho * ufl.inner(u, v) * ufl.dx, facet_leads(domain))
    omegas = np.linspace(1, 2, 21)
    sweep = system.sweep(omegas, method="direct")
    assert {len(S.channels) for S in sweep} == {4}
    assert {len(modes) for modes in system.dispersion(0, omegas).modes} == {2}
    assert np.abs(np.diff(sweep.power("right", ("left", 1)))).max() < 0.2


@pytest.mark.parallel
def test_a_flow_moves_the_cut_offs_and_leaves_the_plane_wave_its_name():
    domain, mach = strip(0.5, (4, 8)), 0.6
    k, m = scalar(domain, 3)
    u, v = ufl.TrialFunction(space(k)), ufl.TestFunction(space(k))
    k -= mach**2 * ufl.inner(u.dx(0), v.dx(0)) * ufl.dx
    c = mach * (ufl.inner(u.dx(0), v) - ufl.inner(u, v.dx(0))) * ufl.dx
    system = agf.OpenSystem(k, m, facet_leads(domain), c=c)
    found = [point.omega for point in system.dispersion("right", [1, 6]).critical]
    assert found == pytest.approx(np.pi * np.sqrt(1 - mach**2) * np.array([1, 2]), rel=1e-5)
    for omega in (2.5, 2.53, 2.7):
        for lead, flow in (("right", mach), ("left", -mach)):
            modes = system.modes(lead, omega)
            assert modes.wavenumber[modes.index("M0")] == pytest.approx(omega / (1 + flow), 1e-4)


def test_a_double_cut_off_is_found():
    model = agf.geometry.plate(thickness=1e-3, cell_size=1e-3 / 6)
    omegas = np.array([0.1, 3]) * MHZ
    lead = system_of(model, agf.elasticity(model, BRASS, degree=4)).dispersion(0, omegas)
    section = agf.Section.plate([1e-3], BRASS, "plane_strain").dispersion(omegas)
    for curves in (lead, section):
        kinds, names, hertz = zip(*points(curves, MHZ), strict=True)
        assert kinds == ("cut-off", "zero group velocity", "cut-off", "cut-off")
        assert hertz == pytest.approx([1.1, 1.997, 2.2, 2.2], rel=3e-4)
        assert sorted(names[2:]) == ["S1b", "S2"]


def test_every_change_in_the_number_of_channels_has_its_critical_point():
    C = np.diag([250, 250, 250, 70, 117, 91.5])
    C[[0, 1, 0, 2, 1, 2], [1, 0, 2, 0, 2, 1]] = 180, 180, 138, 138, 112, 112
    steel = agf.Material.anisotropic(C=C * 1e9, rho=7840)
    model = agf.geometry.plate(thickness=1e-3, cell_size=(4e-5, 1e-3 / 12), length=2.4e-4)
    system = system_of(model, agf.elasticity(model, steel, degree=4))
    found = points(system.dispersion(0, np.array([4.5, 4.7]) * MHZ), MHZ)
    assert ("zero group velocity", pytest.approx(4.5884, abs=1e-4)) in [p[::2] for p in found]

    section, omegas = agf.Section.plate([1e-3], steel, "plane_strain"), np.linspace(1, 12, 500)
    counts = np.array([len(modes) for modes in section.dispersion(omegas * MHZ).modes])
    critical = np.array([p[2] for p in points(section.dispersion(omegas[[0, -1]] * MHZ), MHZ)])
    assert set(np.flatnonzero(np.diff(counts)) + 1) <= set(np.searchsorted(omegas, critical))
    for hertz in critical:
        assert len({len(section.modes(hertz * MHZ * side)) for side in (1 - 1e-7, 1 + 1e-7)}) == 2
