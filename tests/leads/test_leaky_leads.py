"""Leads with open walls, from an exterior or a PML on their sides, against exact equations."""

from functools import partial

import leaky_forms as exact
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from everyday import BORE, KHZ, STEEL, WATER, system, wavenumbers
from guides import WORLD, at, cellwise, facet_leads, scalar, tags
from scipy.special import hankel1

import fenics_agf as agf

BOTH = {"bottom": "open", "top": "open"}
SOIL = agf.Material.from_speeds(cp=900, cs=300, rho=1900)
ROCK = agf.Material.from_speeds(cp=3000, cs=1500, rho=2200)


def plate_in_water(size, water=0.5e-3, degree=2, **options):
    model = agf.geometry.layered_plate(
        layers=[water, 1e-3, water], length=2e-3, cell_size=size, leads="facets"
    )
    media = {"layer1": WATER, "layer2": STEEL.material, "layer3": WATER}
    return system(model, media, degree, walls=BOTH, **options)


def of_right(S):
    return {c.mode: k for c, k in zip(S.channels, S.wavenumber, strict=True) if c.lead == "right"}


def assert_passes_through(S, length, tol=1e-8):
    """A uniform guide reflects nothing, and transmits exp(ikL)."""
    k = np.array(list(of_right(S).values()))
    assert np.abs(S.block("left", "left")).max() < tol
    assert np.abs(S.block("right", "left") - np.diag(np.exp(1j * k * length))).max() < tol


@pytest.mark.parallel
def test_a_plate_in_water_converges_to_its_exact_roots_at_the_elements_order():
    omega, errors = 1000 * KHZ, []
    for size in (0.25e-3, 0.125e-3):
        S = plate_in_water(size).smatrix(omega)
        assert list(of_right(S)) == ["ScholteA0", "ScholteS0", "A0", "S0"]
        assert_passes_through(S, 2e-3)
        equation = partial(exact.immersed_plate, omega=omega, thickness=1e-3, solid=STEEL.material)
        roots = [
            exact.root_near(partial(equation, fluid=WATER, family=name[-2]), k)
            for name, k in of_right(S).items()
        ]
        change = np.array(list(of_right(S).values())) - roots
        errors.append(
            np.abs(np.r_[change.real / np.real(roots), change.imag[2:] / np.imag(roots[2:])])
        )
        assert not S.wavenumber[:2].imag.any()
    assert errors[1].max() < 5e-4
    assert np.all(errors[0] > 11 * errors[1])


def test_a_lead_has_the_names_and_the_excitability_of_its_section():
    omega = 2850 * KHZ
    source = {"point": [0, 1.5e-3], "direction": [0, 1]}
    lead = plate_in_water(0.17e-3, degree=4).modes("left", omega, **source)
    media = [WATER, STEEL.material, WATER]
    section = agf.Section.plate([0.5e-3, 1e-3, 1], media, "plane_strain", walls=BOTH)
    section = section.modes(omega, **source)
    assert wavenumbers(lead) == pytest.approx(wavenumbers(section), rel=1e-4)
    order = [lead.index(name) for name in section.names]
    assert lead.excitability[order] == pytest.approx(section.excitability, rel=1e-2, abs=0)
    assert np.ptp(lead.points[:, 1]) == pytest.approx(2e-3)


def test_oblique_waves_are_trapped_by_their_whole_wavenumber():
    omega, kappa = 1000 * KHZ, 800.0
    square = wavenumbers(plate_in_water(0.25e-3, degree=3).modes("left", omega))
    oblique = plate_in_water(0.25e-3, degree=3, kind="elastic_2.5d", wavenumber=kappa)
    found = wavenumbers(oblique.modes("left", omega))
    assert found.pop("SH0") == pytest.approx(np.sqrt((omega / STEEL.cs) ** 2 - kappa**2), rel=1e-6)
    expected = {name: np.sqrt(k**2 - kappa**2) for name, k in square.items()}
    assert found == pytest.approx(expected, rel=1e-5)


def test_a_notch_under_water_scatters_alike_wherever_the_mesh_ends():
    """What it radiates into the leads must not come back."""
    found, omega = [], 1000 * KHZ
    for length in (1.5e-3, 3e-3):
        model = agf.geometry.layered_plate(
            layers=[0.5e-3, 1e-3],
            width=0.5e-3,
            depth=0.5e-3,
            length=length,
            cell_size=0.125e-3,
            leads="facets",
        )
        media = {"layer1": WATER, "layer2": STEEL.material}
        S = system(model, media, walls={"bottom": "open"}).smatrix(omega)
        assert list(of_right(S)) == ["ScholteM0", "A0", "S0"]
        assert np.abs(S.matrix - S.matrix.T).max() < 1e-8
        to_centre = np.exp(-0.5j * S.wavenumber * length)
        found.append(S.matrix * np.outer(to_centre, to_centre))
    assert np.abs(found[0][:3, :3]).max() > 0.1
    assert np.abs(found[0] - found[1]).max() < 1e-6


def test_echoes_from_the_end_of_a_deep_coarse_mesh_are_no_channels():
    """Waves that grow on their way out would meet what the mesh reflects at the open wall."""
    modes = plate_in_water(1e-3 / 3, water=12e-3).modes("right", 1000 * KHZ)
    assert modes.names == ("ScholteA0", "ScholteS0", "A0", "S0")


def test_a_layer_on_a_half_space_has_loves_waves_and_bare_ground_rayleighs():
    omega, below = 2 * np.pi * 26, {"bottom": "open"}
    model = agf.geometry.layered_plate(layers=[5, 10], length=5, cell_size=2.5, leads="facets")
    S = system(model, {"layer1": ROCK, "layer2": SOIL}, 4, "antiplane", below).smatrix(omega)
    ratio = ROCK.stiffness[5, 5] / SOIL.stiffness[5, 5]
    k = exact.trapped_in_layer(omega / 300, omega / 1500, 10, ratio)
    assert of_right(S) == pytest.approx({"SH0": k[0], "SH1": k[1]}, rel=1e-6)
    assert_passes_through(S, 5)
    modes = system(model, SOIL, 4, walls=below).modes("left", omega)
    root = exact.root_near(partial(exact.half_space, omega=omega, solid=SOIL), omega / 284 + 0j)
    assert wavenumbers(modes)["M0"] == pytest.approx(root, rel=1e-4)


@pytest.mark.parametrize(("around", "order"), [(WATER, 1), (SOIL, 0)], ids=["water", "soil"])
def test_an_axisymmetric_pipe_has_its_exact_roots(around, order):
    model = agf.geometry.layered_plate(
        layers=[STEEL.thickness, 0.003],
        length=0.004,
        cell_size=0.002,
        leads="facets",
        inner_radius=BORE,
    )
    omega, media = 40 * KHZ, {"layer1": STEEL.material, "layer2": around}
    S = system(model, media, 3, "axisymmetric", {"top": "open"}, order=order).smatrix(omega)
    names = {"ScholteF(1,1)", "F(1,2)", "F(1,3)"} if order else {"L(0,1)", "T(0,1)", "L(0,2)"}
    assert names <= set(of_right(S))
    radii = [BORE, BORE + STEEL.thickness]
    for k in of_right(S).values():
        root = exact.root_near(lambda k: exact.pipe(k, omega, order, radii, *media.values()), k)
        assert k == pytest.approx(root, rel=1e-4)
    assert_passes_through(S, 0.004)


def slab(half_width, cells, length=1.0):
    """A mesh along x, and the permittivity of a core of thickness 0.4 in it."""
    corners = [[0, -half_width], [length, half_width]]
    domain = mesh.create_rectangle(WORLD, corners, cells, mesh.CellType.quadrilateral)
    return domain, cellwise(domain, lambda x: np.where(abs(x[1]) < 0.2, 4, 1))


def open_ends(domain, half_width):
    sides = tags(domain, 1, {3: at(1, -half_width), 4: at(1, half_width)})
    return [*facet_leads(domain), agf.Exterior(sides, [3, 4])]


def of_slab(omega):
    return exact.trapped_in_layer(2 * omega, omega, 0.2, step=np.pi / 2)


def test_a_dielectric_slab_keeps_its_names_whatever_the_ray():
    domain, eps = slab(0.4, (8, 8))
    open_system = agf.OpenSystem(*scalar(domain, 4, rho=eps), open_ends(domain, 0.4))
    curves = open_system.dispersion("right", np.linspace(1, 10, 10))
    for omega, modes in zip(curves.omega, curves.modes, strict=True):
        expected = {f"M{n}": k for n, k in enumerate(of_slab(omega))}
        assert wavenumbers(modes.select("M")) == pytest.approx(expected, rel=1e-4)
    assert wavenumbers(open_system.modes("right", 7.0)) == pytest.approx(
        wavenumbers(curves.modes[6]), rel=1e-4
    )


def test_radiation_goes_on_into_leads_that_have_no_channel():
    """With no core, only modes of the stretching make up the self-energy."""
    domain, _ = slab(0.5, (12, 12))
    k, m = scalar(domain, 3)
    V, omega, width = k.arguments()[0].ufl_function_space(), 6.0, 0.07
    x = ufl.SpatialCoordinate(domain)
    source = ufl.exp(-((x[0] - 0.5) ** 2 + x[1] ** 2) / (2 * width**2)) / (2 * np.pi * width**2)
    L = ufl.inner(source, ufl.TestFunction(V)) * ufl.dx(degree=10)
    u = agf.LinearProblem(k - omega**2 * m, L, leads=open_ends(domain, 0.5)).solve()
    r = np.hypot(*(V.tabulate_dof_coordinates()[:, :2] - [0.5, 0]).T)
    expected = 0.25j * hankel1(0, omega * r[r > 0.45]) * np.exp(-((omega * width) ** 2) / 2)
    assert np.abs(u.x.array[r > 0.45] - expected).max(initial=0) < 1e-5


def with_side_pml(strength=5j, gain=0.0):
    domain, eps = slab(3, (8, 60))
    V = fem.functionspace(domain, ("Lagrange", 2))
    u, v, y = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)[1]
    s = 1 + fem.Constant(domain, strength) * ufl.max_value(ufl.real(abs(y)) - 2, 0) ** 2
    k = (s * ufl.inner(u.dx(0), v.dx(0)) + ufl.inner(u.dx(1) / s, v.dx(1))) * ufl.dx
    eps.x.array[eps.x.array.real > 1] *= 1 - 1j * gain
    return k, eps * s * ufl.inner(u, v) * ufl.dx, facet_leads(domain)


@pytest.mark.parametrize(("strength", "convention"), [(5j, "exp(-iwt)"), (-5j, "exp(+iwt)")])
@pytest.mark.filterwarnings("error")
def test_a_pml_on_the_sides_is_accepted(strength, convention):
    k, m, leads = with_side_pml(strength)
    a = k - 4 * np.pi**2 * m
    S = agf.LinearProblem(a, None, leads=leads, time_convention=convention).smatrix()
    assert list(of_right(S)) == ["M0", "M1"]
    assert list(of_right(S).values()) == pytest.approx(of_slab(2 * np.pi), rel=3e-3)
    assert of_right(S)["M0"] == pytest.approx(11.3613, abs=1e-4)
    assert np.abs(S.block("right", "left")) == pytest.approx(np.eye(2), abs=1e-8)


@pytest.mark.parametrize("fault", [{"strength": -5j}, {"gain": 1e-3}], ids=["backwards", "core"])
def test_gain_beside_or_in_a_pml_is_still_refused(fault):
    with pytest.raises(agf.InputError, match="has gain"):
        agf.OpenSystem(*with_side_pml(**fault)).smatrix(2 * np.pi)


def test_an_open_lead_needs_a_symmetric_form():
    k, m, leads = with_side_pml()
    v, u = k.arguments()
    drift = 0.1j * (ufl.inner(u.dx(0), v) - ufl.inner(u, v.dx(0))) * ufl.dx
    with pytest.raises(agf.InputError, match="open walls, and its form is not symmetric"):
        agf.OpenSystem(k + drift, m, leads).smatrix(2 * np.pi)


def test_above_the_real_axis_the_channels_keep_their_names():
    lead = agf.OpenSystem(*with_side_pml())._device().leads[0]
    real, damped = (lead.solver.self_energy(omega) for omega in (6.0, 6 + 1j))
    assert lead.label(6.0, damped).names == lead.label(6.0, real).names == ("M0", "M1")
    assert damped.error < 1e-8
    k = damped.phase[0] / lead.solver.layer.period
    root = exact.root_near(partial(exact.love, inner=12 + 2j, outer=6 + 1j, thickness=0.2), k)
    assert k == pytest.approx(root, rel=3e-3)
