"""A meshed section with an impedance wall, which some ranks do not touch."""

import numpy as np
import pytest
from scipy.optimize import newton

import fenics_agf as agf


@pytest.mark.parallel
def test_a_duct_with_one_lined_wall_has_the_exact_root():
    air, height, resistance, omega = agf.Fluid(rho=1.2, c=343), 0.05, 4000, 2 * np.pi * 500
    model = agf.geometry.plate(thickness=height, length=0.04, cell_size=0.01)
    section = agf.Section(model, air, walls={"top": agf.physics.Impedance(resistance=resistance)})
    # p = cos(γy) meets ∂p/∂y = iωρp/Z at the top.
    admittance = 1j * omega * air.rho / resistance
    across = newton(lambda g: g * np.tan(g * height) + admittance, np.sqrt(-admittance / height))
    exact = np.sqrt((omega / air.c) ** 2 - across**2)
    assert section.modes(omega).wavenumber == pytest.approx([exact], rel=1e-6)
