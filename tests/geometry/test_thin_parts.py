"""The first mesh of shapes with thin flaps and ligaments, against a higher degree."""

import numpy as np
import pytest

import fenics_agf as agf
from fenics_agf import geometry

T = 0.001
ALUMINIUM = agf.Material.from_speeds(cp=6320, cs=3130, rho=2700)
PLY = agf.Material.orthotropic(
    E=(140e9, 10e9, 10e9), nu=(0.3, 0.3, 0.45), G=(5e9, 5e9, 3.45e9), rho=1580
)
FOAM = agf.Material(E=1e8, nu=0.3, rho=30)
# The aim of the default mesh, and the shift in frequency by which a sharp resonance may miss it.
AIM, SHIFT = 0.01, 5e-4


def powers(model, media, degree, omegas, kind=None):
    k, m = agf.elasticity(model, media, degree, kind)
    sweep = agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")]).sweep(omegas)
    return np.array([np.abs(sweep[i].matrix) ** 2 for i in range(len(omegas))])


def delamination(rng, flap, width):
    plies = 2 * round(T / flap / 2)
    layup = "/".join(["0", *rng.choice(["0", "90"], plies // 2 - 1)])
    sizes = {"plies": plies, "above": int(rng.choice([1, plies - 1])), "width": width}
    return geometry.delamination, sizes, PLY.laminate(f"[{layup}]s")


def notch(rng, flap, width):
    return geometry.notch, {"thickness": T, "depth": T - flap, "width": width}, PLY


def notch_down_to_a_skin(rng, flap, width):
    sizes = {"layers": [flap, T - flap], "depth": T - flap, "width": width}
    return geometry.layered_plate, sizes, {"layer1": PLY, "layer2": ALUMINIUM}


def foam_under_the_faces(rng, flap, width):
    sizes = {"thickness": T, "height": T - 2 * flap, "width": width}
    return geometry.inclusion, sizes, {"plate": PLY, "inclusion": FOAM}


@pytest.mark.parametrize("draw", [delamination, notch, notch_down_to_a_skin, foam_under_the_faces])
def test_random_flaps_meet_the_aim(draw):
    rng = np.random.default_rng([2, len(draw.__name__)])
    shape, sizes, media = draw(rng, T * rng.uniform(0.05, 0.1), T * rng.uniform(2, 4))
    omegas = 2 * np.pi * rng.uniform(300e3, 450e3) * np.linspace(0.2, 1, 50)
    model = shape(**sizes, wavelength=agf.physics.wavelength(media, omegas[-1]))
    found = powers(model, media, 2, omegas)
    shifted = np.outer(omegas, 1 + SHIFT * np.linspace(-1, 1, 5))
    right = powers(model, media, 3, shifted.ravel()).reshape(*shifted.shape, *found.shape[1:])
    assert np.ptp(right, axis=(0, 1)).max() > 0.3  # There are resonances to miss.
    assert np.maximum(right.min(axis=1) - found, found - right.max(axis=1)).max() < AIM


def test_a_delaminated_laminate_has_its_converged_echo():
    laminate, omegas = PLY.laminate("[0/45/-45/90]s"), 2 * np.pi * np.array([359648, 500e3])
    model = geometry.delamination(wavelength=agf.physics.wavelength(laminate, omegas[-1]))
    k, m = agf.elasticity(model, laminate, kind="elastic_2.5d")
    sweep = agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")]).sweep(omegas)
    # At degree 4. One cell through each ply gives 0.605 and 0.184.
    assert sweep.power(("left", "A0"), ("left", "A0")) == pytest.approx([0.526, 0.134], abs=AIM)


@pytest.mark.parallel(cases=1)
@pytest.mark.parametrize(("plies", "above"), [(8, 1), (7, 5), (50, 49), (2, 1)])
def test_a_flap_keeps_the_plies_and_the_leads_symmetry(plies, above):
    mesh = geometry.delamination(plies=plies, above=above).mesh
    x = np.vstack(mesh.comm.allgather(mesh.geometry.x)) / T
    y = np.unique(x[x[:, 0] == x[:, 0].min(), 1].round(12))
    assert y == pytest.approx(1 - y[::-1])
    assert np.isin((np.arange(plies + 1) / plies).round(9), y.round(9)).all()
    assert np.sum(y < min(above, plies - above) / plies - 1e-9) >= 4
