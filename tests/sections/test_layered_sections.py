"""Plates, rods, pipes and ducts from their layers, against closed forms and against leads."""

import numpy as np
import pytest
from closed_forms import Ply, round_wavenumbers
from guides import lamb_modes
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import jn_zeros, jnp_zeros

import fenics_agf as agf

KHZ = 2e3 * np.pi
WALL = Ply(0.00549, 5960, 3260, 7932)
STEEL, AIR = WALL.material, agf.Fluid(rho=1.2, c=343)


def by_name(modes):
    return dict(zip(modes.names, modes.wavenumber, strict=True))


@given(st.floats(0.2, 15), st.floats(0.1, 0.45))
def test_a_plate_has_the_modes_of_rayleigh_and_lamb(omega, nu):
    solid = agf.Material.from_speeds(cp=np.sqrt((2 - 2 * nu) / (1 - 2 * nu)), cs=1, rho=1)
    exact = lamb_modes(omega, nu)
    for n in range(int(omega / np.pi) + 1):
        exact[f"SH{n}"] = np.sqrt(omega**2 - (n * np.pi) ** 2)
    found = by_name(agf.Section.plate([1], solid).modes(omega))
    assert {name: abs(k) for name, k in found.items()} == pytest.approx(exact, abs=1e-6 * omega)


@pytest.mark.parametrize("order", [0, 1, 2, 5])
@pytest.mark.parametrize(
    ("inner", "thickness", "hertz"),
    [(0, 0.01, 450e3), (0.03896, 0.00549, 70e3), (0.03896, 0.00549, 700e3), (0.002, 0.01, 400e3)],
)
def test_rods_and_pipes_have_the_roots_of_pochhammer_and_gazis(inner, thickness, hertz, order):
    omega, ply = 2 * np.pi * hertz, WALL._replace(thickness=thickness)
    found = by_name(agf.Section.pipe(inner, [thickness], STEEL, [order]).modes(omega))
    if order == 0:
        assert found.pop("T(0,1)") == pytest.approx(omega / ply.cs, rel=1e-9)
    k = sorted((abs(k) for name, k in found.items() if ")s" not in name), reverse=True)
    assert k == pytest.approx(round_wavenumbers(omega, order, ply, inner), rel=1e-6)


@pytest.mark.parallel
def test_a_pipe_from_layers_and_as_a_lead_agree_in_wavenumbers_and_names():
    model = agf.geometry.pipe(radius=0.04445, thickness=0.00549, cell_size=0.005, length=0.04)
    system = agf.OpenSystem(*agf.elasticity(model, STEEL), [model.lead("left")])
    omegas = np.array([5, 24]) * KHZ
    lead = system.dispersion("left", omegas)
    section = agf.Section.pipe(0.03896, [0.00549], STEEL).dispersion(omegas)
    for a, b in zip(lead.modes, section.modes, strict=True):
        assert by_name(a) == pytest.approx(by_name(b), rel=0.02)
    assert "L(0,2)" in section.names
    cut_offs = [{p.mode: p.omega for p in curves.critical} for curves in (lead, section)]
    assert cut_offs[0] == pytest.approx(cut_offs[1], rel=0.01)


@pytest.mark.parametrize("walls", [{}, {"bottom": "clamped"}, {"top": "sliding"}])
def test_a_plate_from_layers_and_as_a_lead_agree_in_shapes_too(walls):
    media = {"layer1": STEEL, "layer2": agf.Material.from_speeds(cp=2700, cs=1300, rho=1200)}
    model = agf.geometry.layered_plate(layers=[0.004, 0.002], cell_size=0.0005, length=0.004)
    k, m = agf.elasticity(model, media, degree=5)
    bcs = agf.physics.walls(model, k.arguments()[0].ufl_function_space(), walls)
    lead = agf.OpenSystem(k, m, [model.lead("right")], bcs=bcs).modes("right", 500 * KHZ)
    section = agf.Section.plate([0.004, 0.002], media, "plane_strain", walls=walls).modes(500 * KHZ)
    assert section.names == lead.names
    assert section.wavenumber == pytest.approx(lead.wavenumber, rel=1e-6)
    tops = [modes.shapes[:, modes.points[:, 1].argmax()] for modes in (section, lead)]
    assert np.abs(tops[0] - tops[1]).max() < 5e-4 * np.abs(tops[1]).max()


@pytest.mark.parametrize("wall", ["hard", "soft"])
def test_a_round_duct_names_its_modes_by_their_orders(wall):
    omega, radius, exact = 6 * KHZ, 0.05, {}
    for m in range(9):
        zeros = [0.0] * (m == 0) + [*jnp_zeros(m, 3)] if wall == "hard" else jn_zeros(m, 3)
        for n, zero in enumerate(zeros, start=1):
            if (square := (omega / 343) ** 2 - (zero / radius) ** 2) > 0:
                names = [f"F({m},{n})c", f"F({m},{n})s"] if m else [f"L(0,{n})"]
                exact |= dict.fromkeys(names, np.sqrt(square))
    modes = agf.Section.pipe(0, [radius], AIR, walls={"outer": wall}).modes(omega)
    assert by_name(modes) == pytest.approx(exact, rel=1e-7)
    # An order keeps its names when it is chosen alone.
    some = agf.Section.pipe(0, [radius], AIR, [1], walls={"outer": wall}).modes(omega)
    assert by_name(some) == pytest.approx({name: exact[name] for name in some.names}, rel=1e-7)


@pytest.mark.parallel
def test_progress_is_reported_and_evanescent_modes_are_added():
    done, omegas = [], np.linspace(0.5, 2.5, 5)
    solid = agf.Material.from_speeds(cp=2, cs=1, rho=1)
    section = agf.Section.plate([1], solid, "antiplane")
    curves = section.dispersion(omegas, 4, progress=lambda *step: done.append(step))
    assert done == [(i, 5) for i in range(1, 6)]
    exact = np.sqrt(omegas[:, None] ** 2 - (np.pi * np.arange(1, 5)) ** 2 + 0j)
    assert curves.evanescent == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: agf.Section.plate([0.006, 0], STEEL), "Layer 2 has no thickness. Give it one"),
        (lambda: agf.Section.plate([0.006, -1], STEEL), "thickness of layer 2"),
        (lambda: agf.Section.plate([], STEEL), "list of 1 to"),
        (lambda: agf.Section.plate([1, 1], {"layer1": STEEL}), "'layer2' has no material. Give"),
        (lambda: agf.Section.plate([1], {"plate": STEEL}), "no region 'plate'.*layer1"),
        (lambda: agf.Section.plate([1, 1], [STEEL]), "one for each"),
        (lambda: agf.Section.plate([1], STEEL, walls={"outer": "clamped"}), "bottom, top"),
        (lambda: agf.Section.pipe(0, [1], STEEL, walls={"inner": "clamped"}), "It has: outer"),
        (lambda: agf.Section.pipe(0.1, [0.01], STEEL, [0.5]), "whole numbers"),
        (lambda: agf.Section.pipe(-0.1, [0.01], STEEL), "inner_radius"),
        (lambda: agf.Section.pipe(39, [5.5], STEEL).modes(100 * KHZ), "Check the units"),
    ],
)
def test_bad_layers_are_refused_with_the_cure(build, message):
    with pytest.raises(agf.InputError, match=message):
        build()
