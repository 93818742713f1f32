"""Real materials, and short ways to a system with them."""

import numpy as np
from closed_forms import Ply

import fenics_agf as agf

STEEL = Ply(0.00549, 5960.0, 3260.0, 7932.0)  # The wall of a 3-inch pipe.
BORE = 0.03896
ALUMINIUM = agf.Material.from_speeds(cp=6320, cs=3130, rho=2700)
WATER = agf.Fluid(rho=1000, c=1480)
AIR = agf.Fluid(rho=1.204, c=343)
WOOL = agf.Fluid(rho=1.204, c=343, porous="miki", resistivity=10e3)
FOAM = agf.Fluid(
    rho=1.204,
    c=343,
    porous="jca",
    resistivity=10.9e3,
    porosity=0.99,
    tortuosity=1.02,
    viscous_length=100e-6,
    thermal_length=130e-6,
)
_C = np.diag([154, 9.5, 9.5, 2.15, 4.2, 4.2])
_C[0, 1:3] = _C[1:3, 0] = 3.7
_C[1, 2] = _C[2, 1] = 5.2
CARBON = agf.Material.anisotropic(C=1e9 * _C, rho=1550)
KHZ = 2e3 * np.pi


def system(model, media, degree=2, kind=None, walls=None, leads=("left", "right"), **options):
    """With `options` shared out between the forms and the system."""
    of_forms = {key: options.pop(key) for key in ("order", "wavenumber") if key in options}
    k, m = agf.vibroacoustics(model, media, degree, kind, **of_forms)
    bcs = agf.physics.walls(model, k.arguments()[0].ufl_function_space(), walls or {})
    return agf.OpenSystem(k, m, [model.lead(name) for name in leads], bcs=bcs, **options)


def wavenumbers(modes):
    return dict(zip(modes.names, modes.wavenumber.tolist(), strict=True))


def assert_reciprocal_and_lossless(S):
    assert np.abs(S.matrix - S.matrix.T).max() < 1e-8
    assert S.energy_error < 1e-8


def assert_sweep_within(system, omegas, tol=1e-6):
    """The reduced model was used, and agrees with direct solves."""
    sweep = system.sweep(omegas, tol, method="reduced")
    assert np.mean(sweep.error > 0) > 0.8
    for S in sweep[:: max(len(omegas) // 8, 1)]:
        direct = system.smatrix(S.omega)
        assert S.channels == direct.channels
        assert np.abs(S.matrix - direct.matrix).max(initial=0) < tol
        for measured in ("absorbed", "leaving", "exchanged", "radiated"):
            found, expected = (getattr(each.measured, measured) for each in (S, direct))
            assert np.abs(found - expected).max(initial=0) < 100 * tol
