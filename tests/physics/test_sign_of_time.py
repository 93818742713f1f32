"""Built-in materials are the same under exp(+iωt), so that S is only conjugated."""

import numpy as np
import pytest
import ufl
from everyday import CARBON, KHZ

import fenics_agf as agf


def both_ways(solve):
    usual, conjugate = solve("exp(-iwt)"), solve("exp(+iwt)")
    assert conjugate.channels == usual.channels
    assert conjugate.matrix == pytest.approx(usual.matrix.conj(), abs=1e-9)
    return usual


@pytest.mark.parallel(cases=1)
@pytest.mark.parametrize(
    "damping",
    [{"loss": 0.1}, {"nepers_per_wavelength": 0.3}, {"attenuation_db": 5, "at_hertz": 700}],
)
def test_a_lossy_plug_absorbs_through_both_doors(damping):
    model, omega = agf.geometry.inclusion(thickness=0.02, width=0.2, length=0.4), 0.7 * KHZ
    air, lossy = agf.Fluid(rho=1.2, c=343), agf.Fluid(rho=1.2, c=343, **damping)
    k, m = agf.acoustics(model, {"plate": air, "inclusion": lossy})
    leads = [model.lead("left"), model.lead("right")]
    nothing = 0 * ufl.conj(k.arguments()[0]) * ufl.dx(model.mesh)
    ratio = np.sqrt(lossy.bulk_modulus(omega) / air.bulk_modulus(omega))
    turn = 0.2 * omega / 343 / ratio
    exact = abs(np.cos(turn) - 0.5j * (ratio + 1 / ratio) * np.sin(turn)) ** -2
    for solve in (
        lambda sign: agf.OpenSystem(k, m, leads, time_convention=sign).smatrix(omega),
        lambda sign: agf.LinearProblem(
            k - omega**2 * m, nothing, leads=leads, omega=omega, time_convention=sign
        ).smatrix(),
    ):
        assert both_ways(solve).power("right", ("left", 0)) == pytest.approx(exact, rel=1e-4)


def test_a_lossy_bond_stays_lossy_and_an_oblique_wave_keeps_its_side():
    model = agf.geometry.layered_plate(layers=[5e-4] * 2, length=1e-3, cell_size=5e-4)
    model = model.cut("layer1/layer2")
    k, m = agf.elasticity(model, CARBON.turned(30), 1, "elastic_2.5d", wavenumber=40)
    glue = agf.physics.Bond(normal_stiffness=6e13, shear_stiffness=1e12, loss=0.2)
    bcs = agf.physics.walls(model, k.arguments()[0].ufl_function_space(), {"layer1/layer2": glue})
    leads = [model.lead("left"), model.lead("right")]
    S = both_ways(
        lambda sign: agf.OpenSystem(k, m, leads, bcs=bcs, time_convention=sign).smatrix(40 * KHZ)
    )
    assert abs(S.matrix).max(axis=0).min() < 0.999
