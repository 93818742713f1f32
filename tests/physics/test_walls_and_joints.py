"""Impedance walls, sliding walls at an angle, perforated sheets and thin bonds."""

import numpy as np
import pytest
from everyday import (
    AIR,
    ALUMINIUM,
    BORE,
    KHZ,
    STEEL,
    WATER,
    WOOL,
    assert_reciprocal_and_lossless,
    assert_sweep_within,
    system,
    wavenumbers,
)
from scipy.optimize import brentq, newton
from scipy.special import jv, jvp

import fenics_agf as agf
from fenics_agf.geometry.mesh.distribute import distribute
from fenics_agf.physics import Bond, Impedance, Perforate

TUBE = Perforate(porosity=0.05, diameter=0.002, thickness=0.001)
GLUE = Bond(normal_stiffness=6e13, shear_stiffness=1.2e13)
SHAPES = pytest.mark.parametrize(
    "shape", [{}, {"cell": "triangle", "leads": "facets"}], ids=["cells", "facets"]
)


def changed(model, change):
    """The model, after a change to its raw mesh."""

    def make():
        raw = model._make()
        change(raw)
        return raw

    return distribute(make, model.mesh.comm)


def in_two(model):
    """The model, with its cells at x > 0 as the region "far" and the rest as "near"."""

    def halve(raw):
        for block in [b for b in raw.of_dimension(raw.dim) if b.group == 1]:
            is_far = raw.points[block.vertices, 0].mean(axis=1) > 0
            raw.add("near", block.shape, block.nodes[~is_far])
            raw.add("far", block.shape, block.nodes[is_far])

    return changed(model, halve).cut("near/far")


def turned(model, degrees):
    def turn(raw):
        z = (raw.points @ [1, 1j]) * np.exp(1j * np.radians(degrees))
        raw.points = np.c_[z.real, z.imag]

    return changed(model, turn)


@SHAPES
@pytest.mark.parametrize("Z", [800 - 600j, 300 + 900j, -2000j])
def test_a_duct_with_an_impedance_wall_has_the_exact_roots(Z, shape):
    height, omega = 0.1, 2.5 * KHZ
    walls = {"top": Impedance(resistance=Z.real, reactance=-Z.imag)}
    lead = system(agf.geometry.plate(thickness=height, **shape), AIR, 4, walls=walls)
    found = wavenumbers(lead.modes("left", omega))
    assert found == pytest.approx(
        wavenumbers(agf.Section.plate([height], AIR, walls=walls).modes(omega)), rel=1e-7
    )
    across = np.sqrt((omega / AIR.c) ** 2 - np.array(list(found.values())) ** 2 + 0j)
    assert len(across) >= 1
    assert across * np.tan(across * height) == pytest.approx(-1j * omega * AIR.rho / Z, rel=1e-6)
    lead.smatrix(omega)
    assert lead.lossless == (Z.real == 0)


@pytest.mark.parametrize("order", [0, 2])
def test_a_round_lined_duct_has_the_exact_roots(order):
    radius, omega, Z = 0.1, 3 * KHZ, 800 - 600j
    wall = Impedance(resistance=[700, 900], reactance=600, hertz=[1e3, 9e3])
    model = agf.geometry.plate(thickness=radius, inner_radius=0)
    lead = system(model, AIR, 4, "axisymmetric", {"top": wall}, order=order)
    section = agf.Section.pipe(0, [radius], AIR, [order], walls={"outer": wall})
    for modes in (lead.modes("left", omega), section.modes(omega)):
        across = np.sqrt((omega / AIR.c) ** 2 - modes.wavenumber**2)
        ratio = across * jvp(order, across * radius) / jv(order, across * radius)
        assert ratio == pytest.approx(
            np.full(max(len(modes), 1), 1j * omega * AIR.rho / Z), rel=1e-6
        )
    with pytest.raises(agf.InputError, match="not extrapolated to 500 Hz"):
        lead.smatrix(0.5 * KHZ)


def test_a_perforate_has_maas_impedance():
    """His formula for the holes is an approximation of Crandall's, to 6%."""
    sheet, eta = Perforate(porosity=0.01, diameter=4e-4, thickness=5e-4), 1.82e-5
    for omega in np.array([0.1, 1, 5]) * KHZ:
        s = 2e-4 * np.sqrt(omega * AIR.rho / eta)
        resistance = (
            32 * eta * 5e-4 / 4e-4**2 * (np.sqrt(1 + s**2 / 32) + np.sqrt(2) / 32 * s * 0.8)
        )
        mass = AIR.rho * (5e-4 * (1 + 1 / np.sqrt(9 + s**2 / 2)) + 0.85 * 4e-4)
        mass += np.sqrt(AIR.rho * eta / (2 * omega))
        Z = 0.01 * sheet.impedance(omega, AIR.rho)
        assert (Z.real, -Z.imag) == pytest.approx((resistance, omega * mass), rel=0.06)


@pytest.mark.parallel
@SHAPES
def test_a_perforate_across_a_duct_transmits_as_its_impedance_says(shape):
    model = in_two(agf.geometry.plate(thickness=0.05, length=0.1, **shape))
    duct = system(model, AIR, 3, walls={"near/far": TUBE})
    for omega in np.array([0.1, 1, 3]) * KHZ:
        exact = np.exp(0.1j * omega / AIR.c) / (
            1 + TUBE.impedance(omega, AIR.rho) / (2 * AIR.rho * AIR.c)
        )
        assert duct.smatrix(omega).amplitude(("right", 0), ("left", 0)) == pytest.approx(
            exact, rel=1e-6
        )
    assert system(model, AIR).smatrix(KHZ).power("right", ("left", 0)) < 1e-20


@pytest.mark.parallel
@SHAPES
def test_a_perforate_along_a_lead_has_the_exact_roots(shape):
    layers, omega, walls = [0.05, 0.03], 1.5 * KHZ, {"layer1/layer2": TUBE}
    model = agf.geometry.layered_plate(layers=layers, cell_size=0.01, **shape).cut(*walls)
    lead = system(model, {"layer1": AIR, "layer2": WOOL}, 4, walls=walls)
    section = agf.Section.plate(layers, [AIR, WOOL], walls=walls)

    def mismatch(k):
        """The two layers' impedances and the sheet's add up to zero."""
        total = TUBE.impedance(omega, AIR.rho)
        for fluid, depth in zip((AIR, WOOL), layers, strict=True):
            rho = fluid.density(omega)
            across = np.sqrt(omega**2 * rho / fluid.bulk_modulus(omega) - k**2)
            total += 1j * omega * rho / (across * np.tan(across * depth))
        return total

    for modes in (lead.modes("left", omega), section.modes(omega)):
        assert modes.wavenumber[0] == pytest.approx(newton(mismatch, modes.wavenumber[0]), rel=1e-7)
    S = lead.smatrix(omega)
    assert S.amplitude(("right", 0), ("left", 0)) == pytest.approx(
        np.exp(0.096j * S.wavenumber[0]), rel=1e-5
    )


@pytest.mark.parallel
def test_a_silencer_sweeps_within_its_tolerance():
    model = agf.geometry.silencer(inner_radius=0).cut("duct/lining")
    silencer = system(
        model, {"duct": AIR, "lining": WOOL}, 2, "axisymmetric", {"duct/lining": TUBE}
    )
    assert_sweep_within(silencer, np.linspace(0.1, 4, 80) * KHZ)


@pytest.mark.parallel
def test_a_bond_across_a_pipe_transmits_as_a_spring():
    shape = {"thickness": STEEL.thickness, "length": 0.02, "cell_size": 0.002}
    model, omega = in_two(agf.geometry.plate(inner_radius=BORE, **shape)), 60 * KHZ
    S = system(model, STEEL.material, 3, "axisymmetric", {"near/far": GLUE}).smatrix(omega)
    exact = np.exp(0.02j * omega / STEEL.cs) / (1 - 0.5j * omega * STEEL.rho * STEEL.cs / 1.2e13)
    assert S.amplitude(("right", "T(0,1)"), ("left", "T(0,1)")) == pytest.approx(exact, rel=1e-6)
    assert_reciprocal_and_lossless(S)

    walls = {"near/far": GLUE, "top": "sliding", "bottom": "sliding"}
    S = system(in_two(agf.geometry.plate(**shape)), STEEL.material, 3, walls=walls).smatrix(omega)
    exact = 1 / (1 - 0.5j * omega * STEEL.rho * STEEL.cp / 6e13)
    assert S.power("right", ("left", 0)) == pytest.approx(abs(exact) ** 2, rel=1e-7)


def test_a_bond_across_a_3d_rod_transmits_as_a_spring():
    omega = 30 * KHZ
    rod = system(in_two(agf.geometry.rod(length=0.03)), STEEL.material, walls={"near/far": GLUE})
    exact = 1 / (1 + (0.5 * omega * STEEL.rho * STEEL.cs / 1.2e13) ** 2)
    assert rod.smatrix(omega).power("right", ("left", "T(0,1)")) == pytest.approx(exact, rel=1e-5)


@SHAPES
def test_a_bond_along_a_lead_is_the_limit_of_a_thin_layer(shape):
    omega, walls = 600 * KHZ, {"layer1/layer2": GLUE}
    model = agf.geometry.layered_plate(layers=[0.002, 0.002], cell_size=5e-4, **shape).cut(*walls)
    found = wavenumbers(system(model, ALUMINIUM, 4, "elastic_2.5d", walls).modes("left", omega))
    section = agf.Section.plate([0.002, 0.002], ALUMINIUM, walls=walls)
    assert found == pytest.approx(wavenumbers(section.modes(omega)), rel=1e-6)
    thin = 1e-7
    glue = agf.Material.from_speeds(
        cp=np.sqrt(6e13 * thin / 1e3), cs=np.sqrt(1.2e13 * thin / 1e3), rho=1e3
    )
    layered = agf.Section.plate([0.002, thin, 0.002], [ALUMINIUM, glue, ALUMINIUM]).modes(omega)
    assert found == pytest.approx(wavenumbers(layered), rel=2e-4)
    across = brentq(lambda q: 2700 * 3130**2 * q * np.tan(0.002 * q) - 2 * 1.2e13, 1, 785)
    assert found["SH1"] == pytest.approx(np.sqrt((omega / 3130) ** 2 - across**2), rel=1e-6)


@pytest.mark.parallel(cases=2)
@SHAPES
@pytest.mark.parametrize(
    "medium",
    [ALUMINIUM, agf.Material(E=7e10, nu=0.3, rho=2700, retardation_time=1e-8)],
    ids=["elastic", "viscous"],
)
def test_sliding_walls_work_at_any_angle(medium, shape):
    model = agf.geometry.notch(thickness=0.004, cell_size=8e-4, corner_size=2e-4, **shape)
    walls, omega = {"top": "sliding", "bottom": "sliding"}, 600 * KHZ
    straight = system(model, medium, walls=walls).smatrix(omega)
    slanted = system(turned(model, 31), medium, walls=walls).smatrix(omega)
    assert slanted.channels == straight.channels
    assert np.abs(slanted.matrix) == pytest.approx(np.abs(straight.matrix), abs=1e-5)


def test_a_rod_slides_in_a_round_sleeve():
    omega = 50 * KHZ
    modes = system(agf.geometry.rod(), STEEL.material, walls={"outer": "sliding"}).modes(
        "left", omega
    )
    exact = {"T(0,1)": omega / STEEL.cs, "L(0,1)": omega / STEEL.cp}
    assert wavenumbers(modes) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parallel
def test_bad_walls_are_explained():
    model = agf.geometry.layered_plate(layers=[0.01, 0.01])
    opened, wet = model.cut("layer1/layer2"), {"layer1": WATER, "layer2": ALUMINIUM}
    for own, media, walls, message in [
        (model, AIR, {"layer1/layer2": TUBE}, r"model\.cut\('layer1/layer2'\)"),
        (model, AIR, {"top": TUBE}, "must lie inside the mesh"),
        (model, ALUMINIUM, {"top": Impedance(resistance=400)}, "on a solid.*takes a bond"),
        (opened, AIR, {"layer1/layer2": GLUE}, "on a fluid"),
        (opened, wet, {"layer1/layer2": TUBE}, "fluid on both its sides"),
        (opened, WATER, {"layer1/layer2": TUBE}, "needs its viscosity"),
        (model, wet, {"top": "soft"}, "clamped, sliding, free"),
    ]:
        with pytest.raises(agf.InputError, match=message):
            system(own, media, walls=walls)
    with pytest.raises(agf.InputError, match="cannot be cut open"):
        model.cut("top")
    with pytest.raises(agf.InputError, match=r"active.*zero or positive"):
        Impedance(resistance=-50, reactance=200)
    with pytest.raises(agf.InputError, match=r"write 0\.26"):
        Perforate(porosity=26, diameter=0.003, thickness=0.001)
