"""Random grounds and buried pipes have every root of their exact equations, and no other mode."""

from functools import partial

import leaky_forms as exact
import numpy as np
import pytest
from leaky_forms import between, random_ground

import fenics_agf as agf

solid = agf.Material.from_speeds
BELOW, OUTER = {"bottom": "open"}, {"outer": "open"}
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
