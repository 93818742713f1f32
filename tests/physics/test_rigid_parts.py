"""Parts and joints that are made rigid by a large number give their limit, or are refused."""

import numpy as np
import pytest

import fenics_agf as agf
from fenics_agf.physics import Bond, Impedance

ALUMINIUM = agf.Material.from_speeds(cp=6320, cs=3130, rho=2700)
AIR, WATER = agf.Fluid(rho=1.2, c=343), agf.Fluid(rho=1000, c=1480)
CURE = "10,000 times the modulus"


def smatrix(model, media, hertz, walls=None):
    k, m = agf.vibroacoustics(model, media)
    bcs = agf.physics.walls(model, k.arguments()[0].ufl_function_space(), walls or {})
    system = agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")], bcs=bcs)
    return system.smatrix(2 * np.pi * hertz).matrix


def stiffer_solid(factor):
    return agf.Material(E=7e10 * factor, nu=0.3, rho=2700)


def lighter_fluid(factor):
    return agf.Fluid(rho=1.2 / factor, c=343 * factor**0.5)


@pytest.mark.parallel(cases=1)
@pytest.mark.parametrize(
    ("host", "part", "hertz"),
    [
        (ALUMINIUM, stiffer_solid, 1e3),
        (ALUMINIUM, stiffer_solid, 50e3),
        (WATER, stiffer_solid, 50e3),
        (AIR, lighter_fluid, 10e3),
    ],
)
def test_an_inclusion_has_its_limit_or_is_refused(host, part, hertz):
    model = agf.geometry.inclusion(thickness=0.002, width=0.002, height=0.001, cell_size=2.5e-4)
    limit, refusals = smatrix(model, {"plate": host, "inclusion": part(1e5)}, hertz), []
    for factor in 10.0 ** np.r_[6:14, 20]:
        try:
            S = smatrix(model, {"plate": host, "inclusion": part(factor)}, hertz)
        except agf.Error as error:
            refusals.append(str(error))
        else:
            assert np.abs(S - limit).max() < 0.005
    assert 0 < len(refusals) < 9
    assert all(CURE in refusal for refusal in refusals)


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_a_huge_density_holds_a_part_still():
    model = agf.geometry.inclusion(thickness=0.002, width=0.002, cell_size=2.5e-4)
    heavy = agf.Material(E=7e10, nu=0.3, rho=1e25)
    S = smatrix(model, {"plate": ALUMINIUM, "inclusion": heavy}, 10e3)
    assert np.abs(S) == pytest.approx(np.eye(4), abs=1e-6)


@pytest.mark.parallel(cases=1)
@pytest.mark.parametrize("stiffness", [1e26, 1e60])
def test_a_rigid_bond_is_a_weld(stiffness):
    whole = agf.geometry.lap_joint(thickness=0.002, overlap=0.006, cell_size=0.0005)
    walls = {"lower/upper": Bond(normal_stiffness=stiffness, shear_stiffness=stiffness)}
    bonded = smatrix(whole.cut("lower/upper"), ALUMINIUM, 1e3, walls)
    assert np.abs(bonded - smatrix(whole, ALUMINIUM, 1e3)).max() < 1e-3


def test_a_sheet_of_next_to_no_impedance_is_refused():
    model = agf.geometry.silencer(cell_size=0.025).cut("duct/lining")
    with pytest.warns(agf.ModelWarning, match="multiple of"):
        walls = {"duct/lining": Impedance(resistance=1e-20)}
    with pytest.raises(agf.Error, match="lost in rounding"):
        smatrix(model, AIR, 300, walls)


def test_a_layered_section_takes_a_rigid_bond_and_refuses_a_boundless_layer():
    omega, walls = (
        2 * np.pi * 50e3,
        {"layer1/layer2": Bond(normal_stiffness=1e30, shear_stiffness=1e30)},
    )
    bonded = agf.Section.plate([0.001, 0.002], ALUMINIUM, walls=walls).modes(omega)
    whole = agf.Section.plate([0.003], ALUMINIUM).modes(omega)
    assert bonded.wavenumber == pytest.approx(whole.wavenumber, rel=1e-5)
    with pytest.raises(agf.InputError, match=CURE):
        agf.Section.plate([0.001, 0.05], [stiffer_solid(1e14), ALUMINIUM]).modes(omega)
