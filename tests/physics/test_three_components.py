"""Laminates and oblique incidence, with three components on a 2D mesh."""

from pathlib import Path

import numpy as np
import pytest
from everyday import (
    ALUMINIUM,
    CARBON,
    KHZ,
    assert_reciprocal_and_lossless,
    assert_sweep_within,
    system,
    wavenumbers,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import fenics_agf as agf
from fenics_agf.physics.layup import ply_angles

FLAT = "elastic_2.5d"
QUASI = CARBON.laminate("[0/45/-45/90]s")


def sheet(cells=4, **shape):
    return agf.geometry.plate(thickness=0.001, cell_size=0.001 / cells, **shape)


def test_a_ply_at_45_degrees_has_the_reference_frequencies():
    table = Path(__file__).parents[1] / "reference" / "ply_45deg.csv"
    lead = system(sheet(8), CARBON.turned(45), 5, FLAT)
    section = agf.Section.plate([0.001], CARBON, angle=45)
    for _, k, megahertz in np.loadtxt(table, delimiter=",", skiprows=1):
        omega = 1e3 * megahertz * KHZ
        for modes in (lead.modes("left", omega), section.modes(omega)):
            i = np.abs(np.abs(modes.wavenumber) - 1e3 * k).argmin()
            assert (
                abs((abs(modes.wavenumber[i]) - 1e3 * k) * modes.group_velocity[i]) < 1e-6 * omega
            )


def test_lamb_and_shear_horizontal_waves_come_together():
    model, omega = agf.geometry.notch(thickness=0.001, cell_size=2e-4), 1800 * KHZ
    S = system(model, ALUMINIUM, kind=FLAT).smatrix(omega)
    for kind, families in (("plane_strain", "AS"), ("antiplane", ["SH"])):
        apart = system(model, ALUMINIUM, kind=kind).smatrix(omega)
        assert S.select(*families).channels == apart.channels
        assert S.select(*families).matrix == pytest.approx(apart.matrix, abs=1e-8)


@pytest.mark.parametrize("kappa", [300.0, -900.0, 2500.0])
def test_an_isotropic_plate_keeps_its_wavenumbers_and_names_at_any_angle(kappa):
    omega = 2000 * KHZ
    straight = wavenumbers(agf.Section.plate([0.001], ALUMINIUM).modes(omega))
    exact = {name: np.sqrt(k**2 - kappa**2) for name, k in straight.items() if abs(k) > abs(kappa)}
    lead = system(sheet(), ALUMINIUM, 5, FLAT, wavenumber=kappa)
    section = agf.Section.plate([0.001], ALUMINIUM, FLAT, wavenumber=kappa)
    for modes in (lead.modes("left", omega), lead.modes("right", omega), section.modes(omega)):
        assert wavenumbers(modes) == pytest.approx(exact, rel=1e-6)
    # A shear-horizontal wave moves at right angles to its direction.
    modes = lead.modes("right", omega)
    u = modes.shapes[modes.index("SH0"), 0]
    assert abs(exact["SH0"] * u[0] + kappa * u[2]) < 1e-6 * abs(kappa * u[2])


def test_a_laminate_at_an_angle_is_the_same_laminate_turned():
    model, omega, angle = sheet(8), 300 * KHZ, 25
    turned = wavenumbers(agf.Section.plate([0.001], QUASI, angle=angle).modes(omega))
    mirrored = wavenumbers(agf.Section.plate([0.001], QUASI, angle=-angle).modes(omega))
    assert abs(turned["A0"] / mirrored["A0"] - 1) > 1e-4  # So the angle's sign is tested too.
    kappa = agf.physics.incidence(model, QUASI, ("left", "A0"), angle, 4)
    assert kappa(omega) == pytest.approx(turned["A0"].real * np.sin(np.radians(angle)), rel=1e-6)
    oblique = system(model, QUASI, 4, FLAT, wavenumber=kappa)
    along = turned["A0"] * np.cos(np.radians(angle))
    assert wavenumbers(oblique.modes("right", omega))["A0"] == pytest.approx(along, rel=1e-6)
    section = agf.Section.plate([0.001], QUASI, FLAT, wavenumber=kappa(omega))
    assert wavenumbers(section.modes(omega))["A0"] == pytest.approx(along, rel=1e-6)
    S = oblique.smatrix(omega)
    assert S.power(("right", "A0"), ("left", "A0")) == pytest.approx(1, abs=1e-8)


def test_a_laminate_at_an_angle_has_a_reduced_sweep():
    model = agf.geometry.delamination(thickness=0.001, plies=8, above=2, width=0.002)
    oblique = system(model, QUASI, 2, FLAT, wavenumber=lambda omega: omega / 9000)
    assert_sweep_within(oblique, np.linspace(100, 600, 40) * KHZ)


def test_a_pulse_comes_into_a_laminate_at_an_angle():
    """Along the normal to its crests, it is a pulse straight along the turned laminate."""
    model, angle, signal = sheet(8, length=0.002), 25, agf.Signal.tone_burst(200 * KHZ, 5)
    kappa = agf.physics.incidence(model, QUASI, ("left", "A0"), angle)
    turned = CARBON.laminate(f"[{'/'.join(str(ply - angle) for ply in (0, 45, -45, 90))}]s")
    guides = system(model, QUASI, 2, FLAT, wavenumber=kappa), system(model, turned, 2, FLAT)
    pulses = []
    for guide, stretch in zip(guides, (1 / np.cos(np.radians(angle)), 1), strict=True):
        probes = [[stretch * x - 0.001, 0.0005] for x in (-0.03, 0.04)]
        pulses.append(guide.pulse(signal, probes, incoming=("left", "A0"), distance=0.01 * stretch))
    oblique, straight = pulses
    for found, exact in zip(oblique.traces[:, :, 1], straight.traces[:, :, 1], strict=True):
        exact = CubicSpline(straight.time, exact)(np.clip(oblique.time, *straight.time[[0, -1]]))
        assert found == pytest.approx(exact, abs=3e-3)
        assert np.abs(found).max() > 0.5


@pytest.mark.parallel
def test_past_the_critical_angle_all_is_reflected():
    omega = 200 * KHZ
    model = agf.geometry.step(thickness=0.001, right_thickness=0.003, cell_size=3e-4)
    thin, thick = (
        agf.Section.plate([t], ALUMINIUM).modes(omega).wavenumber[0] for t in (1e-3, 3e-3)
    )
    critical = np.degrees(np.arcsin(thick.real / thin.real))
    for angle in (critical - 2, critical + 2):
        kappa = agf.physics.incidence(model, ALUMINIUM, ("left", "A0"), angle)
        S = system(model, ALUMINIUM, kind=FLAT, wavenumber=kappa).smatrix(omega)
        assert_reciprocal_and_lossless(S)
        reflected = S.power(("left", "A0"), ("left", "A0"))
        assert reflected < 0.95 if angle < critical else reflected == pytest.approx(1, abs=1e-9)


@pytest.mark.parallel
def test_a_sweep_holds_its_angle():
    model = agf.geometry.notch(thickness=0.001, cell_size=2e-4)
    kappa = agf.physics.incidence(model, ALUMINIUM, ("left", "S0"), 40)
    oblique, omegas = (
        system(model, ALUMINIUM, kind=FLAT, wavenumber=kappa),
        np.linspace(100, 1500, 64) * KHZ,
    )
    assert_sweep_within(oblique, omegas)
    assert oblique.lossless
    modes, straight = oblique.modes("left", omegas[40]), agf.Section.plate([0.001], ALUMINIUM)
    i, true = modes.index("S0"), straight.modes(omegas[40]).select("S0")
    cosine = np.cos(np.radians(40))
    assert modes.wavenumber[i] == pytest.approx(cosine * true.wavenumber[0], rel=1e-4)
    assert modes.group_velocity[i] == pytest.approx(cosine * true.group_velocity[0], rel=1e-4)
    closed = agf.physics.incidence(model, ALUMINIUM, ("left", "A1"), 40)
    with pytest.raises(agf.InputError, match="no mode 'A1' at 100 kHz"):
        system(model, ALUMINIUM, kind=FLAT, wavenumber=closed).sweep(omegas)


@pytest.mark.parametrize(("thickness", "angle"), [(1e-3, 30), (1e-7, -30), (1e3, 30)])
def test_oblique_modes_have_their_names_at_any_scale(thickness, angle):
    model = agf.geometry.plate(thickness=thickness, cell_size=thickness / 5)
    kappa = agf.physics.incidence(model, ALUMINIUM, ("left", "A1"), angle)
    modes = system(model, ALUMINIUM, kind=FLAT, wavenumber=kappa).modes("left", 2 * KHZ / thickness)
    assert set(modes.names) == {"A0", "S0", "SH0", "SH1", "A1"}


@pytest.mark.parallel
def test_a_layup_fills_a_region_as_its_plies_would_their_own():
    omega = 400 * KHZ
    plies = {
        f"layer{i + 1}": CARBON.turned(a) for i, a in enumerate([0, 45, -45, 90, 90, -45, 45, 0])
    }
    apart = system(
        agf.geometry.layered_plate(layers=[1.25e-4] * 8, length=0.002, cell_size=1.25e-4),
        plies,
        3,
        FLAT,
    )
    whole = system(agf.geometry.delamination(cell_size=1.25e-4), QUASI, 3, FLAT)
    found = wavenumbers(whole.modes("left", omega))
    assert found == pytest.approx(wavenumbers(apart.modes("left", omega)), rel=1e-9)
    assert found == pytest.approx(
        wavenumbers(agf.Section.plate([0.001], QUASI).modes(omega)), rel=1e-5
    )
    S = whole.smatrix(omega)
    assert_reciprocal_and_lossless(S)
    assert S.power(("right", "A0"), ("left", "A0")) < 0.99
    with pytest.raises(agf.InputError, match=r"8 plies.*some cells lie in two.*0\.000125"):
        agf.elasticity(sheet(5), QUASI, kind=FLAT)


@pytest.mark.parametrize(
    ("layup", "angles"),
    [
        ("[0/45/-45/90]s", [0, 45, -45, 90, 90, -45, 45, 0]),
        (" [ 0 / +45 / −45 ] S", [0, 45, -45, -45, 45, 0]),
        ("[0_2/±45]", [0, 0, 45, -45]),
        ("[0₂/∓22.5°]T", [0, 0, -22.5, 22.5]),
        ("[0/90]2s", [0, 90, 0, 90, 90, 0, 90, 0]),
        ("[0/90]₂ₛ", [0, 90, 0, 90, 90, 0, 90, 0]),
        ("[(0/90)2/+-45_2]", [0, 90, 0, 90, 45, -45, 45, -45]),
        ("0, 90", [0, 90]),
        ("[0,45,+/-45,90,0]", [0, 45, 45, -45, 90, 0]),
        ("[22.5,67.5]", [22.5, 67.5]),
        ([0, -45], [0, -45]),
    ],
)
def test_layups_as_people_write_them(layup, angles):
    assert ply_angles(layup) == angles


@pytest.mark.parametrize(
    "layup",
    [
        "",
        "[]s",
        "[0/45",
        "[0//45]",
        "[0/x]",
        "[0/45]q",
        "[02/90]",
        "[902]",
        "[0 45]",
        "[22,5/-22,5]s",
        "[±54,7]",
        "[0, 11,25]",
        ["10,25", 0],
        "[0]0",
        "[0]9999",
        "[0_999999999999]",
        "[" * 5000,
        45,
    ],
)
def test_a_malformed_layup_is_refused_with_an_example(layup):
    with pytest.raises(agf.InputError, match=r"cannot be read: .*\[0/45/-45/90\]s"):
        CARBON.laminate(layup)


@given(st.lists(st.integers(-90, 90), min_size=1, max_size=6), st.integers(1, 3))
def test_a_symmetric_layup_reads_the_same_from_both_sides(angles, count):
    found = ply_angles(f"[{'/'.join(map(str, angles))}]{count}s")
    assert found == found[::-1]
    assert found[: len(found) // 2] == angles * count
