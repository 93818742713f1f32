"""Open leads have the waves that are barely trapped or very leaky, and none of their ray's."""

from functools import partial

import leaky_forms as exact
import numpy as np
import pytest
from everyday import KHZ, WATER, system, wavenumbers

import fenics_agf as agf

solid = agf.Material.from_speeds
STEEL, ALUMINIUM = solid(cp=5960, cs=3260, rho=7932), solid(cp=6320, cs=3130, rho=2700)
BELOW, BOTH = {"bottom": "open"}, {"bottom": "open", "top": "open"}
plate = partial(agf.geometry.layered_plate, leads="facets")


def buried(soil, size, bore=0.04):
    """A steel pipe with a wall of 5 mm, and its equation."""
    model = plate(layers=[0.005, size], length=2 * size, cell_size=size, inner_radius=bore)
    media = {"layer1": STEEL, "layer2": soil}
    equation = partial(exact.pipe, order=0, radii=[bore, bore + 0.005], solid=STEEL, around=soil)
    return system(model, media, 4, "axisymmetric", {"top": "open"}, order=0), equation


def assert_roots(modes, equation, rel=1e-4):
    for name, k in wavenumbers(modes).items():
        assert k == pytest.approx(exact.root_near(equation, k), rel=rel), name


@pytest.mark.parallel
def test_a_love_wave_that_is_barely_trapped_is_a_channel():
    model = plate(layers=[0.002, 0.001], width=0.001, depth=0.0005)
    ground = system(model, {"layer1": STEEL, "layer2": ALUMINIUM}, 2, "antiplane", BELOW)
    ratio = STEEL.stiffness[5, 5] / ALUMINIUM.stiffness[5, 5]
    for S in ground.sweep(np.array([20, 50]) * KHZ):
        assert [channel.mode for channel in S.channels] == ["SH0", "SH0"]
        bulk = S.omega / 3260
        (k,) = exact.trapped_in_layer(S.omega / 3130, bulk, 0.001, ratio)
        assert S.wavenumber[0] == pytest.approx(k, rel=1e-7)
        # Its power shows how deep it reaches. The layer holds about a thousandth of that.
        modes = ground.modes("left", S.omega)
        weight = STEEL.stiffness[5, 5] / (2 * np.sqrt(k**2 - bulk**2))
        expected = np.sqrt(2 / (S.omega * k * weight))
        assert np.abs(modes.shapes).max() == pytest.approx(expected, rel=1e-3)


def test_the_leaky_a0_is_a_channel_from_where_it_outruns_sound():
    model = plate(layers=[0.001, 0.002, 0.001], length=0.002, cell_size=0.0005)
    media = {"layer1": WATER, "layer2": ALUMINIUM, "layer3": WATER}
    lead = system(model, media, 2, walls=BOTH)
    section = agf.Section.plate([1, 0.002, 1], media, "plane_strain", walls=BOTH)
    omegas = np.array([70, 100, 140]) * KHZ
    curves = lead.dispersion("left", omegas)
    for omega, modes in zip(omegas, curves.modes, strict=True):
        equation = partial(
            exact.immersed_plate, omega=omega, thickness=0.002, solid=ALUMINIUM, fluid=WATER
        )
        of_layers = section.modes(omega)
        assert sorted(modes.names) == sorted(of_layers.names)
        assert ("A0" in modes.names) == (omega > 90 * KHZ)
        for family in "AS":
            chosen = family + "0", "Scholte" + family + "0"
            for own, rel in ((modes, 1e-3), (of_layers, 1e-6)):
                for name in set(chosen) & set(own.names):
                    k = wavenumbers(own)[name]
                    root = exact.root_near(partial(equation, family=family), k)
                    assert k == pytest.approx(root, rel=rel)


def test_a_pipe_in_concrete_has_its_torsional_wave_from_its_cut_on():
    concrete, omega = solid(cp=4600, cs=2800, rho=2300), 20 * KHZ
    pipe, equation = buried(concrete, 0.005, bore=0.1)
    section = agf.Section.pipe(0.1, [0.005, 1], [STEEL, concrete], [0], walls={"outer": "open"})
    for modes in (pipe.modes("left", omega), section.modes(omega)):
        assert "T(0,1)" in modes.names
        assert_roots(modes, partial(equation, omega=omega))


@pytest.mark.parametrize("seed", range(6))
def test_random_grounds_and_buried_pipes_have_their_exact_roots_and_no_others(seed):
    """The section's waves are all the roots, as its own tests show by counting these."""
    rng = np.random.default_rng([4, seed])
    soil = exact.random_ground(rng)
    if seed % 2:
        omega = exact.between(rng, 0.3, 3) * soil.slowest_speed
        lead = system(plate(layers=[1], length=0.5, cell_size=0.5), soil, 4, walls=BELOW)
        equation = partial(exact.half_space, solid=soil)
        section = agf.Section.plate([1], soil, "plane_strain", walls=BELOW)
    else:
        omega = exact.between(rng, 20, 600) * soil.slowest_speed
        lead, equation = buried(soil, min(0.005, 1.5 * soil.slowest_speed / omega))
        section = agf.Section.pipe(0.04, [0.005, 1], [STEEL, soil], [0], walls={"outer": "open"})
    modes = lead.modes("left", omega)
    assert_roots(modes, partial(equation, omega=omega))
    assert wavenumbers(modes) == pytest.approx(wavenumbers(section.modes(omega)), rel=1e-4)


def test_a_crack_in_mud_has_only_the_surface_waves_as_channels():
    model = agf.geometry.crack(depth=1, thickness=2, length=3, cell_size=0.5, leads="facets")
    mud, omega = solid(cp=1500, cs=100, rho=1900), 2 * np.pi * 30
    S = system(model, mud, 3, walls=BELOW).smatrix(omega)
    assert [channel.mode for channel in S.channels] == ["M0", "LeakyM0"] * 2
    for k in S.wavenumber:
        root = exact.root_near(partial(exact.half_space, omega=omega, solid=mud), k)
        assert k == pytest.approx(root, rel=1e-3)
    assert S.boundary_error < 1e-6


def test_a_ray_for_a_wave_that_is_barely_trapped_brings_no_modes_of_its_own():
    """`SH1` asks for so long a ray that its slowest modes lie within rounding of the bulk wave."""
    speeds = [(1912.8, 1119.4, 3051.2), (3010.0, 1551.2, 4367.0), (6842.3, 3320.5, 2352.9)]
    media = {f"layer{i + 1}": solid(cp=p, cs=s, rho=rho) for i, (p, s, rho) in enumerate(speeds)}
    glue = agf.physics.Bond(normal_stiffness=6.3296e12, shear_stiffness=2.1099e12)
    walls, layers = {"bottom": "sliding", "top": "open", "layer1/layer2": glue}, [0.002] * 3
    model = plate(layers=layers, length=0.008, cell_size=0.001).cut("layer1/layer2")
    lead = system(model, media, 2, "elastic_2.5d", walls, wavenumber=147.047)
    section = agf.Section.plate(layers, media, "elastic_2.5d", wavenumber=147.047, walls=walls)
    expected = wavenumbers(section.modes(108.154 * KHZ))
    assert wavenumbers(lead.modes("left", 108.154 * KHZ)) == pytest.approx(expected, rel=2e-3)
