"""Each plane physics, material and wall, from mesh to modes and S, against closed forms."""

import numpy as np
import pytest

import fenics_agf as agf
from fenics_agf import geometry

pytestmark = pytest.mark.parallel

E, NU, RHO, D = 70e9, 0.33, 2700.0, 0.01
CS = np.sqrt(E / (2 + 2 * NU) / RHO)
ALUMINIUM = agf.Material(E=E, nu=NU, rho=RHO)
AIR = agf.Fluid(rho=1.2, c=343)
PLY = {"E": (140e9, 10e9, 9e9), "nu": (0.3, 0.28, 0.45), "G": (5e9, 7e9, 3e9), "rho": 1600}


def open_system(model, forms, **walls):
    bcs = agf.physics.walls(model, forms[0].arguments()[0].ufl_function_space(), walls)
    return agf.OpenSystem(*forms, [model.lead("left"), model.lead("right")], bcs=bcs)


def plate(cells=16, **options):
    return geometry.plate(thickness=D, length=D / 2, cell_size=D / cells, **options)


def test_shear_horizontal_modes_converge_to_the_closed_form_at_fourth_order():
    exact = np.sqrt(8**2 - (np.pi * np.arange(3)) ** 2)
    errors = []
    for cells in (10, 20):
        model = plate(cells)
        system = open_system(model, agf.elasticity(model, ALUMINIUM, kind="antiplane"))
        modes = system.modes("right", 8 * CS / D)
        assert modes.names == ("SH0", "SH1", "SH2")
        assert modes.group_velocity == pytest.approx(CS * exact / 8, rel=2e-3)
        errors.append(np.abs(modes.wavenumber * D - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx([4] * 3, abs=0.15)


@pytest.mark.parametrize("leads", ["cells", "facets"])
@pytest.mark.parametrize("physics", ["antiplane", "acoustic"])
def test_one_fixed_wall_gives_quarter_wave_modes(physics, leads):
    model = plate(leads=leads)
    if physics == "antiplane":
        forms, wall, speed = agf.elasticity(model, ALUMINIUM, kind=physics), "clamped", CS
    else:
        forms, wall, speed = agf.acoustics(model, AIR), "soft", AIR.c
    modes = open_system(model, forms, bottom=wall).modes("left", 6 * speed / D)
    exact = np.sqrt(6**2 - (np.pi * np.array([0.5, 1.5])) ** 2)
    assert modes.wavenumber * D == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("leads", ["cells", "facets"])
@pytest.mark.parametrize(
    ("kind", "modulus"),
    [("plane_strain", E * (1 - NU) / (1 + NU) / (1 - 2 * NU)), ("plane_stress", E / (1 - NU**2))],
)
def test_sliding_walls_carry_a_lossy_bulk_wave(kind, modulus, leads):
    model, omega = plate(leads=leads), 2 * CS / D
    forms = agf.elasticity(model, agf.Material(E=E, nu=NU, rho=RHO, loss=0.1), kind=kind)
    S = open_system(model, forms, top="sliding", bottom="sliding").smatrix(omega)
    through = np.exp(1j * omega * np.sqrt(RHO / (modulus * (1 - 0.1j))) * D / 2)
    assert S.matrix == pytest.approx(np.array([[0, through], [through, 0]]), abs=1e-7)


def test_shear_horizontal_modes_of_a_tilted_ply():
    model, omega = plate(), 1.3e6
    ply = agf.Material.orthotropic(**PLY, orientation=(0, 0, 30))
    system = open_system(model, agf.elasticity(model, ply, kind="antiplane"))
    G13, G23 = PLY["G"][1:]
    through = G13 / 4 + 3 * G23 / 4
    squares = (PLY["rho"] * omega**2 - through * (np.pi * np.arange(3) / D) ** 2) * through
    assert system.modes("left", omega).wavenumber == pytest.approx(
        np.sqrt(squares / (G13 * G23)), rel=2e-4
    )
    assert np.abs(system.smatrix(omega).block("left", "left")).max() < 1e-9


def test_a_long_wave_in_a_turned_ply_feels_the_off_axis_modulus():
    model = plate(8)
    ply = agf.Material.orthotropic(**PLY, orientation=(0, 0, 30))
    modes = open_system(model, agf.elasticity(model, ply, kind="plane_stress")).modes("left", 3e3)
    c2, s2 = 0.75, 0.25
    compliance = c2**2 / 140e9 + s2**2 / 10e9 + c2 * s2 * (1 / 5e9 - 2 * 0.3 / 140e9)
    assert modes.phase_velocity[-1] == pytest.approx((compliance * PLY["rho"]) ** -0.5, rel=1e-4)


@pytest.mark.parametrize("leads", ["cells", "facets"])
def test_a_layer_on_a_substrate_obeys_the_love_wave_relation(leads):
    model = geometry.layered_plate(layers=[0.7 * D, 0.3 * D], leads=leads)
    slow = agf.Material.from_speeds(cp=2700, cs=1300, rho=1200)
    forms = agf.elasticity(model, {"layer1": ALUMINIUM, "layer2": slow}, kind="antiplane")
    omega = 4 * CS / D
    k = open_system(model, forms).modes("right", omega).wavenumber
    q1, q2 = (np.sqrt((omega / speed) ** 2 - k**2 + 0j) for speed in (CS, 1300))
    assert len(k) == 2
    assert RHO * CS**2 * q1 * np.tan(0.7 * D * q1) == pytest.approx(
        -1200 * 1300**2 * q2 * np.tan(0.3 * D * q2), rel=2e-3
    )


def test_a_slender_expansion_chamber_has_the_plane_wave_transmission_loss():
    ratio, chamber = 3, 0.3
    kL = np.array([0.4, np.pi / 2, 2.5, np.pi, 4.5])
    exact = 10 * np.log10(1 + (ratio - 1 / ratio) ** 2 / 4 * np.sin(kL) ** 2)
    errors = []
    for height in (0.004, 0.002):
        model = geometry.expansion_chamber(
            height=height, chamber_height=ratio * height, cell_size=height / 2
        )
        system = open_system(model, agf.acoustics(model, AIR))
        loss = [
            system.smatrix(w).transmission_loss("right", ("left", 0)) for w in kL * 343 / chamber
        ]
        errors.append(np.abs(loss - exact).max())
    # Plane-wave theory leaves out the end corrections, which shrink with the height.
    assert errors[1] < 0.05
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)


def test_a_step_reflects_a_long_wave_by_its_area_ratio():
    model = geometry.step(thickness=D, right_thickness=D / 3, cell_size=D / 4)
    S = open_system(model, agf.elasticity(model, ALUMINIUM, kind="antiplane")).smatrix(CS / D / 100)
    assert S.power("left", ("left", "SH0")) == pytest.approx(1 / 4, rel=1e-3)


def test_a_crack_reflects_a_long_shear_wave_as_potential_flow_predicts():
    model = geometry.crack(thickness=D, depth=0.6 * D, corner_size=D / 5000)
    S = open_system(model, agf.elasticity(model, ALUMINIUM, kind="antiplane")).smatrix(CS / D / 50)
    blockage = -2 / np.pi * np.log(np.cos(0.6 * np.pi / 2)) / 50
    reflection = abs(S.amplitude(("left", "SH0"), ("left", "SH0")))
    assert reflection == pytest.approx(blockage / np.hypot(1, blockage), rel=1e-3)
