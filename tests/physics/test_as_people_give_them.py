"""Plies, gases and damping with the values that data sheets and papers print."""

import numpy as np
import pytest
from everyday import CARBON, KHZ, assert_sweep_within, system, wavenumbers
from hypothesis import given
from hypothesis import strategies as st

import fenics_agf as agf

pytestmark = pytest.mark.filterwarnings("error::fenics_agf.ModelWarning")

FABRIC = {"E": (60e9, 50e9, 10e9), "nu": (0.05, 0.3, 0.35), "G": (4.5e9, 3.5e9, 3e9), "rho": 1550}
STEEL = {"cp": 5960, "cs": 3260, "rho": 7932, "nepers_per_wavelength": (0.003, 0.008)}
GROUT = {"cp": 2810, "cs": 1700, "rho": 1600, "nepers_per_wavelength": (0.043, 0.1)}
PLY = np.diag(
    [132 - 0.4j, 12.1 - 0.043j, 12.3 - 0.037j, 3.32 - 0.009j, 6.21 - 0.015j, 6.15 - 0.02j]
)
PLY[[0, 1, 0, 2, 1, 2], [1, 0, 2, 0, 2, 1]] = np.repeat([5.9 - 0.01j, 6.9, 5.5 - 0.02j], 2)
PLY *= 1e9


def by_laminate_theory(Q, rho, angle):
    """The slownesses of long waves in a sheet of plane stiffness Q, at an angle to its axis 1."""
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    strains = np.array([[c, 0], [0, s], [s, c]])
    return np.sort(np.sqrt(rho / np.linalg.eigvals(strains.T @ Q @ strains)))


def in_plane(media, **options):
    modes = agf.Section.plate([1e-4], media, **options).modes(KHZ)
    return np.sort(modes.wavenumber)[:2] / KHZ


@pytest.mark.parametrize("seed", range(4))
def test_a_fabric_lies_flat_and_turns_as_waves_do(seed):
    ply, wave = np.random.default_rng(seed).integers(-90, 90, 2).tolist()
    Q = np.linalg.inv([[1 / 60e9, -0.05 / 60e9, 0], [-0.05 / 60e9, 1 / 50e9, 0], [0, 0, 1 / 4.5e9]])
    exact = by_laminate_theory(Q, 1550, wave - ply)
    fabric = agf.Material.orthotropic(**FABRIC)
    laid = agf.Material.orthotropic(**FABRIC, orientation=(90, 0, 0))
    for media in (
        fabric.laminate(f"[{ply}]"),
        fabric.turned(10).turned(ply - 10),
        laid.laminate(f"[{ply}]"),
    ):
        assert in_plane(media, angle=wave) == pytest.approx(exact, rel=1e-6)


def test_a_ply_at_45_degrees_has_its_fibres_between_x_and_z():
    pull = np.array([0.5, 0, 0.5, 0, 0.5, 0])
    along = np.linalg.inv(CARBON.stiffness)[0, 0]
    assert pull @ np.linalg.solve(CARBON.turned(45).stiffness, pull) / along == pytest.approx(1)


def test_a_sheet_that_is_left_on_edge_draws_a_warning():
    for angle in (0, 30):
        with pytest.warns(agf.ModelWarning, match=r'give it the layup "\[0\]"'):
            in_plane(agf.Material.orthotropic(**FABRIC), angle=angle)
    on_edge = agf.Material.orthotropic(**FABRIC, orientation=(0, 0, 0))
    assert in_plane(on_edge)[1] == pytest.approx(np.sqrt(1550 / 3.5e9), rel=1e-6)


@pytest.mark.parametrize("C", [PLY, PLY.conj()], ids=["exp(-iwt)", "exp(+iwt)"])
def test_a_complex_stiffness_damps_each_wave_by_its_own_entries(C):
    acting = np.ix_([0, 1, 5], [0, 1, 5])
    exact = by_laminate_theory(np.linalg.inv(np.linalg.inv(PLY)[acting]), 1500, 30)
    found = in_plane(agf.Material.anisotropic(C=C, rho=1500).laminate("[-30]"))
    assert found.real == pytest.approx(exact.real, rel=1e-6)
    assert found.imag == pytest.approx(exact.imag, rel=1e-4)


@pytest.mark.parametrize("values", [STEEL, GROUT], ids=["steel", "grout"])
def test_published_attenuations_are_kept_as_given(values):
    sliding = {"top": "sliding", "bottom": "sliding"}
    modes = agf.Section.plate([1e-3], agf.Material.from_speeds(**values), walls=sliding).modes(KHZ)
    k = np.sort(modes.wavenumber)
    assert 2 * np.pi * k.imag / k.real == pytest.approx(values["nepers_per_wavelength"], rel=1e-7)


@pytest.mark.parallel
def test_a_lead_takes_a_slight_gain_in_bulk_and_no_other():
    """About an axis a solid can swell equally in all directions, which has that gain."""
    grout, omega = agf.Material.from_speeds(**GROUT), 40 * KHZ
    model = agf.geometry.plate(inner_radius=0, thickness=0.01, length=0.02, cell_size=0.002)
    rod = system(model, grout, kind="axisymmetric")
    exact = wavenumbers(agf.Section.pipe(0, [0.01], grout, [0]).modes(omega))
    for name, k in exact.items():
        passed = rod.smatrix(omega).power(("right", name), ("left", name))
        assert passed == pytest.approx(np.exp(-0.04 * k.imag), rel=1e-4)
    assert_sweep_within(rod, np.linspace(10, 60, 40) * KHZ)
    k, m = agf.elasticity(model, grout, kind="axisymmetric")
    with pytest.raises(agf.InputError, match="has gain"):
        agf.OpenSystem(k, m, [model.lead("left")], c=-omega * m).smatrix(omega)


@given(st.sampled_from(["miki", "delany_bazley"]), st.floats(0.08, 9), st.floats(200, 1300))
def test_wool_in_any_gas_depends_on_inertia_over_drag(model, rho, c):
    wool, omega = agf.Fluid(rho=rho, c=c, porous=model, resistivity=2e4), 2 * KHZ / rho
    usual = agf.physics.material("air", porous=model, resistivity=2e4)
    alike = omega * rho / usual.rho
    assert wool.density(omega) / rho == pytest.approx(usual.density(alike) / usual.rho)
    assert wool.bulk_modulus(omega) / (rho * c**2) == pytest.approx(
        usual.bulk_modulus(alike) / (usual.rho * usual.c**2)
    )
    if model == "miki":  # Slow flow meets about the resistivity.
        assert omega * wool.density(omega).imag == pytest.approx(2e4, rel=0.15)


def test_hot_air_has_its_tabulated_values_also_in_pores_and_perforates():
    hot = agf.physics.material("air", temperature=800)
    assert (hot.rho, hot.c) == pytest.approx([101325 / 287.05 / 800, 567.0], rel=3e-4)
    assert hot.viscosity_in_pores == pytest.approx(3.7e-5, rel=0.02)
    same = {"rho": hot.rho, "c": hot.c, "viscosity": hot.viscosity_in_pores}
    foam = {"porosity": 0.98, "tortuosity": 1, "viscous_length": 1e-4, "thermal_length": 2e-4}
    first, second = (
        agf.Fluid(**gas, porous="jca", resistivity=2e4, **foam)
        for gas in ({"temperature": 800}, same)
    )
    assert first.density(KHZ) == second.density(KHZ)
    holes = {"porosity": 0.02, "diameter": 5e-4, "thickness": 1e-3}
    stated = agf.physics.Perforate(**holes, viscosity=same["viscosity"])
    assert agf.physics.Perforate(**holes).law(hot)(KHZ) == stated.law(hot)(KHZ)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: agf.physics.material("air", temperature=20), "for 20 °C, write 293.15"),
        (lambda: agf.physics.material("water", temperature=350), "is for a gas"),
        (lambda: agf.physics.material("steel", temperature=350), "is for a fluid"),
        (lambda: agf.Fluid(rho=1.2, c=343, temperature=773), "air at 20 °C"),
        (lambda: agf.Fluid(rho=1.2), "needs rho and c"),
        (lambda: agf.Fluid(rho=1e3, c=1480, viscosity=-1), "gain"),
        (lambda: agf.Material.anisotropic(C=PLY, rho=1500, loss=0.1), "has its own loss"),
        (lambda: agf.Material.anisotropic(C=PLY + 1e8j * np.eye(6), rho=1500), "one sign"),
    ],
)
def test_slips_are_explained(make, message):
    with pytest.raises(agf.InputError, match=message):
        make()
