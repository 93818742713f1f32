"""Viscous fluids in sections, against closed forms and against the whole equation of motion."""

import numpy as np
import pytest
import scipy.sparse
from everyday import KHZ, wavenumbers
from scipy.optimize import newton
from scipy.sparse.linalg import splu
from scipy.special import jv, jve, jvp, kve, yv, yvp

import fenics_agf as agf
from fenics_agf.modes.terms import evaluate
from fenics_agf.sections.stack import Stack
from fenics_agf.sections.strip import Strip, Variation

pytestmark = pytest.mark.filterwarnings("error::fenics_agf.ModelWarning")

STEEL = agf.Material.from_speeds(cp=5960, cs=3260, rho=7932)
MU = 7932 * 3260**2
TUBE = [0.0045, 0.0005]


def liquid(viscosity):
    return agf.Fluid(rho=1260, c=1900, viscosity=viscosity)


def as_solid(viscosity, cs=1e-3):
    times = viscosity / 1260 * np.array([4 / 3 / 1900**2, 1 / cs**2])
    return agf.Material.from_speeds(cp=1900, cs=cs, rho=1260, retardation_time=times)


def torsion(k, omega, viscosity, is_inside):
    """It is zero if the torque on one face is the liquid's, and the other face is free."""
    wet, dry = (0.0045, 0.005) if is_inside else (0.005, 0.0045)
    q, s = np.sqrt((omega / 3260) ** 2 - k**2 + 0j), np.sqrt(k**2 - 1260j * omega / viscosity)
    if is_inside:
        drag = 1j * omega * viscosity * 1j * s * jve(2, 1j * s * wet) / jve(1, 1j * s * wet)
    else:
        drag = 1j * omega * viscosity * s * kve(2, s * wet) / kve(1, s * wet)

    def stress(f, slope, r):
        return MU * (q * slope(1, q * r) - f(1, q * r) / r)

    rows = [
        [stress(f, slope, wet) - drag * f(1, q * wet), stress(f, slope, dry)]
        for f, slope in ((jv, jvp), (yv, yvp))
    ]
    return np.linalg.det(rows) / MU**2


@pytest.mark.parametrize("is_inside", [True, False], ids=["filled", "immersed"])
@pytest.mark.parametrize(("viscosity", "khz"), [(1, 50), (1e-3, 300), (10, 0.5)])
def test_torsion_is_damped_as_bessel_functions_say(viscosity, khz, is_inside):
    omega, fluid = khz * KHZ, liquid(viscosity)
    if is_inside:
        tube = agf.Section.pipe(0, TUBE, [fluid, STEEL], [0])
    else:
        tube = agf.Section.pipe(0.0045, [5e-4, 1e-3], [STEEL, fluid], [0], walls={"outer": "open"})
    k = wavenumbers(tube.modes(omega))["T(0,1)"]
    exact = newton(torsion, k * (1 + 1e-6), args=(omega, viscosity, is_inside), tol=1e-11 * abs(k))
    assert k.real == pytest.approx(exact.real, rel=1e-5)
    assert k.imag == pytest.approx(exact.imag, rel=1e-4)


@pytest.mark.parametrize("medium", [liquid(1), as_solid(1, cs=1)], ids=["fluid", "soft solid"])
def test_viscosity_brings_no_modes_of_its_own(medium):
    modes = agf.Section.pipe(0, TUBE, [medium, STEEL], [0]).modes(50 * KHZ)
    assert sorted(modes.names) == ["L(0,1)", "L(0,2)", "T(0,1)"]
    assert modes.select("T(0,1)").attenuation_db[0] == pytest.approx(4.01, rel=0.03)


def root_of_navier_and_stokes(k, omega, layers, media, radius, variation):
    """The root nearest to k, with displacements on nodes that resolve the viscous waves."""
    stack = Stack.checked(layers, media, radius, {})
    kind = "elastic_2.5d" if radius is None else "axisymmetric"
    strip = Strip(stack, stack.elements(omega, abs(k)), kind, variation)
    size = strip.lives.size
    free = scipy.sparse.eye_array(size, format="csr")[:, np.flatnonzero(strip.lives)].tolil()
    if radius == 0:  # What a field may do on the axis.
        free[2, 1] = -1 if variation.order == 1 else 0
        free = free[:, [variation.order, *range(3, free.shape[1])]]
    Z = evaluate(strip.terms, omega)
    blocks = Z[:size, :size], 1j * (Z[:size, size:] - Z[size:, :size]), Z[size:, size:]
    A0, A1, A2 = (free.T @ block @ free for block in blocks)
    phase, x = k * strip.period, np.random.default_rng(0).standard_normal(free.shape[1]) + 0j
    for step in range(8):
        y = splu((A0 + phase * A1 + phase**2 * A2).tocsc()).solve((A1 + 2 * phase * A2) @ x)
        phase -= (step > 1) * np.vdot(x, x) / np.vdot(x, y)
        x = y / np.linalg.norm(y)
    return phase / strip.period


@pytest.mark.parametrize("seed", range(12))
def test_random_guides_have_the_roots_of_navier_and_stokes(seed):
    """Layers from a third of a viscous skin to 30 of them, in plates, annuli and filled pipes."""
    rng = np.random.default_rng(seed)
    omega, viscosity = 10 ** rng.uniform(1.3, 2.3) * KHZ, 10 ** rng.uniform(-0.5, 0.7)
    rate = np.sqrt(1260 * omega / viscosity)
    gap, walls = 10 ** rng.uniform(-0.5, 1.5) / rate, rng.uniform(1e-3, 3e-3, 2).tolist()
    radius = [None, 0.005, 0][seed % 3]
    variation = Variation(seed // 3 % (3 if radius else 2))
    layers, is_wet = [walls[0], gap, walls[1]][radius == 0 :], [0, 1, 0][radius == 0 :]
    fluid, solid = (
        [m if wet else STEEL for wet in is_wet] for m in (liquid(viscosity), as_solid(viscosity))
    )
    if radius is None:
        variation = Variation(None, seed % 2 * omega / 8000)
        section = agf.Section.plate(layers, fluid, wavenumber=variation.wavenumber)
    else:
        section = agf.Section.pipe(radius, layers, fluid, [variation.order])
    found = np.unique(section.modes(omega).wavenumber)
    assert 1 <= len(found) <= 8
    for k in found:
        exact = root_of_navier_and_stokes(k, omega, layers, solid, radius, variation)
        # The drag is off by about |k/κ|², with the larger of the wave's k and that of sound.
        share = 2 * (max(abs(k), omega / 1900) ** 2 + variation.wavenumber**2) / rate**2
        assert abs(k - exact) < (share + 1e-7) * abs(k)
        assert abs(k.imag - exact.imag) < 0.01 * exact.imag + 1e-7 * abs(k)


@pytest.mark.parametrize("radius", [5e-5, 1e-3, 2e-2])
def test_sound_in_a_tube_of_air_is_that_of_zwikker_and_kosten(radius):
    omega, air = 0.5 * KHZ, agf.physics.material("air", viscosity=1.82e-5)
    s = radius * np.sqrt(1j * omega * air.rho / air.viscosity)
    flow, heat = (-jve(2, z) / jve(0, z) for z in (s, s * np.sqrt(0.71)))
    exact = omega / air.c * np.sqrt((1.4 - 0.4 * heat) / flow)
    (k,) = agf.Section.pipe(0, [radius], air).modes(omega).wavenumber
    assert (k.real, k.imag) == pytest.approx((exact.real, exact.imag), rel=1e-3)


def test_curves_keep_the_names_and_cut_offs_of_a_liquid_with_no_viscosity():
    omegas = np.linspace(10, 300, 4) * KHZ
    damped = agf.Material.from_speeds(
        cp=5960, cs=3260, rho=7932, nepers_per_wavelength=(3e-3, 8e-3)
    )
    thin, thick = (
        agf.Section.pipe(0, TUBE, media, [0, 1]).dispersion(omegas)
        for media in ([liquid(None), STEEL], [liquid(1), damped])
    )
    assert set(thick.names) == set(thin.names)
    cut_offs = [{point.mode: point.omega for point in own.critical} for own in (thick, thin)]
    assert cut_offs[0] == pytest.approx(cut_offs[1], rel=1e-5)
    assert {"L(0,3)", "L(0,4)"} < cut_offs[0].keys()


def test_what_the_viscous_terms_do_not_cover_is_refused():
    with pytest.raises(agf.InputError, match="Give it as a solid"):
        agf.Section.pipe(0, TUBE, [liquid(1e4), STEEL], [0]).modes(50 * KHZ)
    with pytest.raises(agf.InputError, match="soft wall or another fluid"):
        agf.Section.plate([1e-3] * 2, [STEEL, liquid(1)], walls={"top": "soft"}).modes(KHZ)
    with pytest.raises(agf.InputError, match="only in a section that is given by its layers"):
        agf.acoustics(agf.geometry.plate(), liquid(1))
