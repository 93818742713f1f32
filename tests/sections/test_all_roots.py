"""Random grounds and buried pipes have every root of their exact equations, and no other mode."""

from functools import partial

import leaky_forms as exact
import numpy as np
import pytest
from leaky_forms import between, random_ground

import fenics_agf as agf

solid = agf.Material.from_speeds
BELOW, OUTER = {"bottom": "open"}, {"outer": "open"}
BOTH = BELOW | {"top": "open"}
# Roots are counted up to this share of k² from a bulk wave's, where the equations keep digits.
GAP = 1e-8


def assert_has_all_roots(section, omega, equation, around, core, order=0):
    """Every mode is a root, no root is missing, and those that decay little are waves."""
    curves = section.dispersion([omega], evanescent=12 + 2 * order)
    waves = curves.modes[0].wavenumber
    waves = waves[[")s" not in name for name in curves.modes[0].names]]
    others = curves.evanescent[0]
    others = np.unique(others[np.abs(others.real) > np.abs(others.imag)])
    found = np.r_[waves, others]
    found *= np.sign(found.real)
    for k in found:
        assert k == pytest.approx(exact.root_near(equation, k), rel=1e-5 if k in waves else 1e-3)
    assert np.all(np.abs(others.imag) > 0.1 * np.abs(others.real))

    bulks = exact.bulk(around, omega)
    reach = 2 * np.abs([*bulks, *exact.bulk(core, omega)]).max()
    is_counted = np.maximum((found**2).real, np.abs((found**2).imag)) < reach**2
    is_counted &= np.abs((found[:, None] / bulks) ** 2 - 1).min(axis=1) > GAP
    assert is_counted.sum() == exact.count_roots(equation, bulks, reach, GAP)


@pytest.mark.parametrize("seed", range(12))
def test_a_half_space(seed):
    rng = np.random.default_rng([1, seed])
    ground, omega = random_ground(rng), between(rng, 10, 1e6)
    section = agf.Section.plate([1], ground, "plane_strain", walls=BELOW)
    equation = partial(exact.half_space, omega=omega, solid=ground)
    assert_has_all_roots(section, omega, equation, ground, ground)


@pytest.mark.parametrize("seed", range(12))
def test_a_layer_on_a_half_space(seed):
    rng = np.random.default_rng([2, seed])
    below, layer = random_ground(rng), random_ground(rng)
    omega = between(rng, 0.3, 30) * min(below.slowest_speed, layer.slowest_speed)
    section = agf.Section.plate([1, 1], [below, layer], "plane_strain", walls=BELOW)
    equation = partial(
        exact.layer_on_half_space, omega=omega, thickness=1, layer=layer, below=below
    )
    assert_has_all_roots(section, omega, equation, below, layer)


@pytest.mark.parametrize("seed", range(16))
def test_a_buried_pipe(seed):
    rng = np.random.default_rng([3, seed])
    soil, order = random_ground(rng), int(rng.choice([0, 0, 1, 2, 5, 9, 16]))
    steel, plastic = solid(cp=5960, cs=3260, rho=7932), solid(cp=2300, cs=950, rho=950, loss=0.02)
    wall = plastic if rng.random() < 0.3 else steel
    radii = [inner := between(rng, 0.02, 0.3), inner * rng.uniform(1.03, 1.4)]
    omega = (
        between(rng, 1 + order / 2, 100) * min(soil.slowest_speed, wall.slowest_speed) / radii[1]
    )
    section = agf.Section.pipe(inner, [radii[1] - inner, 1], [wall, soil], [order], walls=OUTER)
    equation = partial(exact.pipe, omega=omega, order=order, radii=radii, solid=wall, around=soil)
    assert_has_all_roots(section, omega, equation, soil, wall, order)


@pytest.mark.parametrize("seed", range(10))
def test_an_immersed_plate(seed):
    """From steel in air to rubber in water."""
    rng = np.random.default_rng([5, seed])
    plate = solid(cp=5960, cs=3260, rho=7932) if seed % 2 else random_ground(rng)
    fluid = agf.Fluid(rho=between(rng, 1, 1200), c=rng.uniform(340, 1500))
    omega = between(rng, 0.1, 10) * min(plate.slowest_speed, fluid.c)
    section = agf.Section.plate([1, 1, 1], [fluid, plate, fluid], "plane_strain", walls=BOTH)

    def equation(k):
        each = (exact.immersed_plate(k, omega, 1, plate, fluid, family) for family in "AS")
        p, s = (np.sqrt(b**2 - k**2) for b in exact.bulk(plate, omega))
        return next(each) * next(each) * p * np.sin(p) * np.sin(s) / s

    assert_has_all_roots(section, omega, equation, fluid, plate)


def test_the_scholte_wave_of_air_on_steel_has_its_exact_power():
    """It is slower than sound by a part in 10¹², and nearly all its power is in the air."""
    steel, air, omega = solid(cp=5960, cs=3260, rho=7932), agf.Fluid(rho=1.2, c=343), 1e5
    modes = agf.Section.plate([1, 1], [steel, air], "plane_strain", walls=BOTH).modes(omega)
    assert modes.names == ("ScholteM0", "M0")
    # Scholte's equation is linear in 1/q of the air, and its other terms hardly change.
    k, (kp, ks) = omega / air.c, exact.bulk(steel, omega)
    load = air.rho / steel.rho * ks**4 * exact.outward(kp, k)
    decay = abs(load / exact.half_space(k, omega, steel))
    pressure = np.sqrt(4 * decay * air.rho * air.c)
    # In the steel it is only a steep tail, for which the elements there are not chosen.
    assert np.abs(modes.shapes[0, :, -1]).max() == pytest.approx(pressure, rel=1e-3)
    assert modes.group_velocity[0] == pytest.approx(air.c, rel=1e-9)


def test_max_attenuation_lists_evanescent_modes_although_nothing_absorbs():
    water, steel = agf.Fluid(rho=1000, c=1480), solid(cp=5960, cs=3260, rho=7932)
    layers = [1, 1e-3, 1], [water, steel, water], "plane_strain"
    section = agf.Section.plate(*layers, walls=BOTH, max_attenuation=2000)
    modes = section.modes(6e6)
    k = modes.wavenumber[modes.index("A0e")]
    root = exact.root_near(lambda k: exact.immersed_plate(k, 6e6, 1e-3, steel, water, "A"), k)
    assert k == pytest.approx(root, rel=1e-6)


@pytest.mark.parametrize("ratio", [3, 15, 50])
@pytest.mark.parametrize("order", [None, 1])
def test_a_ray_through_nearly_isotropic_mud_adds_no_modes(ratio, order):
    """An anisotropic solid has no closed form, so its modes are told from those of a ray."""
    mud, steel = solid(cp=1500, cs=1500 / ratio, rho=1900), solid(cp=5960, cs=3260, rho=7932)
    C = mud.stiffness * (1 + 1e-8 * np.diag([1, 0, 0, 0, 0, 0]))
    skew = agf.Material.anisotropic(C=C, rho=1900)
    assert not skew.isotropic

    def modes(ground):
        if order is None:
            return agf.Section.plate([1, 0.01], [ground, steel], walls=BELOW).modes(2e4)
        return agf.Section.pipe(0.039, [0.0055, 1], [steel, ground], [1], walls=OUTER).modes(2e4)

    on_ray, closed = modes(skew).wavenumber, modes(mud).wavenumber
    assert len(on_ray) >= 2
    assert np.abs(on_ray[:, None] / closed - 1).min(axis=1).max() < 1e-3
