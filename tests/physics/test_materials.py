import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fenics_agf as agf
from fenics_agf import Material

pytestmark = pytest.mark.filterwarnings("error::fenics_agf.ModelWarning")

STEEL = {"E": 210e9, "nu": 0.3, "rho": 7800}
PLY = {"E": (140e9, 10e9, 9e9), "nu": (0.3, 0.28, 0.45), "G": (5e9, 4.5e9, 3.4e9), "rho": 1600}
ANGLES = st.tuples(*[st.floats(-180, 180)] * 3)


@given(st.floats(1e8, 1e12), st.integers(-900, 490).map(lambda n: n / 1000), ANGLES)
def test_all_constructors_describe_one_isotropic_solid(E, nu, angles):
    mu, lam, rho = E / (2 + 2 * nu), E * nu / (1 + nu) / (1 - 2 * nu), 2000
    expected = Material(E=E, nu=nu, rho=rho)
    assert np.linalg.inv(expected.stiffness)[0, :2] * E == pytest.approx([1, -nu], abs=1e-10)
    assert expected.slowest_speed == pytest.approx(np.sqrt(mu / rho))
    for material in (
        Material.from_lame(lam=lam, mu=mu, rho=rho),
        Material.from_speeds(cp=np.sqrt((lam + 2 * mu) / rho), cs=np.sqrt(mu / rho), rho=rho),
        Material.orthotropic(E=[E] * 3, nu=[nu] * 3, G=[mu] * 3, rho=rho, orientation=angles),
        Material.anisotropic(C=expected.stiffness, rho=rho, orientation=angles),
    ):
        assert material.stiffness == pytest.approx(expected.stiffness, abs=1e-11 * E)
        assert material.isotropic


def test_orthotropic_constants_mean_what_they_say():
    ply = Material.orthotropic(**PLY)
    compliance = np.linalg.inv(ply.stiffness)
    assert 1 / compliance.diagonal() == pytest.approx([140e9, 10e9, 9e9, 3.4e9, 4.5e9, 5e9])
    assert -compliance[0, 1:3] / compliance[0, 0] == pytest.approx([0.3, 0.28])
    assert -compliance[1, 2] / compliance[1, 1] == pytest.approx(0.45)
    assert not ply.isotropic


@given(st.floats(-180, 180))
def test_a_turned_ply_is_stiffest_along_its_fibres(angle):
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    pull_along_fibres = np.array([c * c, s * s, 0, 0, 0, c * s])
    for orientation in ((0, 0, angle), [[2 * c, 2 * s, 0], [-s, c, 0], [0, 0, 1]]):
        stiffness = Material.orthotropic(**PLY, orientation=orientation).stiffness
        strain = pull_along_fibres @ np.linalg.solve(stiffness, pull_along_fibres)
        assert 1 / strain == pytest.approx(140e9)


def test_turns_are_about_x_then_y_then_z():
    stiffness = Material.orthotropic(**PLY, orientation=(90, 0, 90)).stiffness
    assert 1 / np.linalg.inv(stiffness).diagonal()[:3] == pytest.approx([9e9, 140e9, 10e9])


@pytest.mark.parametrize(
    ("make", "values", "message"),
    [
        (Material, STEEL | {"nu": 0.5}, "below 0.5"),
        (Material, STEEL | {"nu": -1}, "above -1"),
        (Material, STEEL | {"E": -1}, "E must be positive"),
        (Material, STEEL | {"rho": 0}, "rho must be positive"),
        (Material, STEEL | {"E": np.nan}, "finite real"),
        (Material, STEEL | {"E": 2e11 - 1e9j}, "loss="),
        (Material, STEEL | {"loss": -0.1}, "gain"),
        (Material, STEEL | {"E": 210}, "looks like GPa.*210e9"),
        (Material.from_lame, {"lam": 120, "mu": 80, "rho": 7800}, "GPa"),
        (Material.from_lame, {"lam": -7e9, "mu": 9e9, "rho": 7800}, "lam must be above"),
        (Material.from_speeds, {"cp": 3200, "cs": 5900, "rho": 7800}, "swapped"),
        (Material.orthotropic, PLY | {"G": (5, 4.5, 3.4)}, "G = 3.4 looks like GPa"),
        (Material.orthotropic, PLY | {"E": (140, 10, 9)}, "E = 9 looks like GPa"),
        (Material.orthotropic, PLY | {"nu": (4, 0.3, 0.3)}, "No stable solid"),
        (Material.orthotropic, PLY | {"E": 1e9}, "three moduli"),
        (Material.orthotropic, PLY | {"orientation": 45}, "three angles"),
        (Material.orthotropic, PLY | {"orientation": np.ones((3, 3))}, "right angles"),
        (Material.anisotropic, {"C": np.triu(np.ones((6, 6))), "rho": 1}, "C12 = 1 and C21 = 0"),
        (Material.anisotropic, {"C": np.ones((6, 6)), "rho": 1}, "positive definite"),
        (Material.anisotropic, {"C": [[1, 2], [3]], "rho": 1}, "6 by 6"),
        (Material.anisotropic, {"C": 70 * np.eye(6), "rho": 2700}, "GPa"),
        (agf.Fluid, {"rho": 1.2, "c": 0}, "c must be positive"),
    ],
)
def test_impossible_materials_are_explained(make, values, message):
    with pytest.raises(agf.InputError, match=message):
        make(**values)


@pytest.mark.parametrize(
    ("make", "values", "message"),
    [
        (Material.from_lame, {"lam": 120, "mu": 80e9, "rho": 7800}, "lam = 120 looks like GPa"),
        (Material, STEEL | {"E": 210e3}, "MPa"),
        (Material, STEEL | {"rho": 7.8}, "g/cm³"),
        (Material, {"E": 3e9, "nu": 0.35, "rho": 1.18}, "g/cm³"),
        (Material.from_speeds, {"cp": 5.9, "cs": 3.2, "rho": 7800}, "km/s"),
        (agf.Fluid, {"rho": 1000, "c": 1.48}, "km/s"),
    ],
)
def test_doubtful_units_draw_a_warning(make, values, message):
    with pytest.warns(agf.ModelWarning, match=message) as caught:
        make(**values)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("E", "rho"), [(1, 1), (1e4, 1000), (1e6, 20), (1.2e12, 3500)])
def test_scaled_soft_light_and_hard_solids_pass_quietly(E, rho):
    assert Material(E=E, nu=0, rho=rho).slowest_speed == pytest.approx(np.sqrt(E / 2 / rho))


def test_a_loss_that_looks_like_a_percentage_draws_a_warning():
    with pytest.warns(agf.ModelWarning, match="For 2%, write 0.02"):
        agf.Material(E=70e9, nu=0.33, rho=2700, loss=2)
    with pytest.warns(agf.ModelWarning, match="For 5%"):
        agf.Fluid(rho=1.2, c=343, loss=5)
