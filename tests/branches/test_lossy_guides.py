"""Which modes of a lossy guide are channels, and that their names stay on their branches."""

from itertools import pairwise

import numpy as np
import pytest
import ufl
from closed_forms import Ply, lined_duct, roots_inside, stack_wavenumbers
from dolfinx import fem
from guides import at, cellwise, facet_leads, scalar, space, strip, tags
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import newton

import fenics_agf as agf

KHZ = 2e3 * np.pi
STEEL = Ply(0.006, 5920.0, 3220.0, 7850)


def bitumen(loss):
    return Ply(0.003, 1860, 750, 1500, loss)


def as_section(plies, **options):
    layers, media = [ply.thickness for ply in plies], [ply.material for ply in plies]
    return agf.Section.plate(layers, media, "plane_strain", **options)


def as_lead(plies, degree=3, cell_size=0.001, **options):
    model = agf.geometry.layered_plate(
        layers=[ply.thickness for ply in plies], cell_size=cell_size, length=6 * cell_size
    )
    media = {f"layer{i + 1}": ply.material for i, ply in enumerate(plies)}
    forms = agf.elasticity(model, media, degree=degree)
    return agf.OpenSystem(*forms, [model.lead("left"), model.lead("right")], **options)


def mismatch(found, expected):
    """For each of the expected wavenumbers, the relative distance of the nearest one found."""
    return np.abs(found[:, None] / expected - 1).min(axis=0, initial=np.inf)


def settled_roots(plies, omega):
    """Collocation has false roots too, which move with the number of points."""
    first, second = (stack_wavenumbers(plies, omega, points) for points in (13, 16))
    return second[mismatch(first, second) < 1e-5]


def jump(solve, name, low, high):
    """What remains of a branch's change over a step, once the step is halved towards it."""
    ends = [solve(low), solve(high)]
    for step in range(30):
        middle = solve((ends[0].omega + ends[1].omega) / 2)
        if name not in middle.names:  # It is no channel for a while, and so has no jump here.
            return 0
        a, b, c = (modes.wavenumber[modes.index(name)] for modes in (ends[0], middle, ends[1]))
        ends = [ends[0], middle] if abs(b - a) > abs(c - b) else [middle, ends[1]]
        a, b = (modes.wavenumber[modes.index(name)] for modes in ends)
        change = abs(a - b) / max(abs(a), abs(b))
        if step >= 9 and change < 0.02:  # At a cut-on, a branch is steep enough to need more.
            break
    return change


def assert_steady(solve, curves):
    """No name leaves its branch, and the least attenuated wave keeps the name that it has."""
    for before, after in pairwise(curves.modes):
        ratio = after.omega / before.omega
        for i, name in enumerate(before.names):
            if name in after.names:
                change = after.wavenumber[after.index(name)] / before.wavenumber[i] - 1
                if abs(change) > 3 * (ratio - 1):
                    assert jump(solve, name, before.omega, after.omega) < 0.02, name
        best = before.attenuation.argmin()
        if before.attenuation[best] < 0.1 * before.wavenumber[best].real:
            near = mismatch(after.wavenumber, before.wavenumber[[best]] * ratio)[0] < 0.01
            assert before.names[best] in after.names or not near


def random_stack(seed):
    """Two to four layers, and a frequency at which they are some wavelengths thick."""
    random = np.random.default_rng(seed)
    plies = []
    for _ in range(random.integers(2, 5)):
        rho, modulus = random.uniform(1000, 8000), 8e10 / 10 ** random.uniform(0, 5)
        cs, loss = np.sqrt(modulus / rho), random.uniform() ** 3 * (random.uniform() < 0.8)
        plies.append(Ply(random.uniform(0.001, 0.006), cs * random.uniform(1.6, 4), cs, rho, loss))
    return plies, 8 / sum(ply.thickness / ply.cs for ply in plies)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
@example(512)  # A branch cuts on through another.
@pytest.mark.slow
def test_random_stacks_have_their_least_attenuated_waves_under_steady_names(seed):
    plies, top = random_stack(seed)
    section = as_section(plies)
    curves = section.dispersion(np.geomspace(top / 10, top, 50))
    assert_steady(section.modes, curves)
    for modes in curves.modes[::16]:
        exact = settled_roots(plies, modes.omega)
        is_wave = exact.imag < 0.4 * np.abs(exact.real)
        slow = exact[is_wave & (exact.imag < 0.99 * modes.attenuation.max() + 1e-9 * abs(exact))]
        if not any(ply.loss for ply in plies):
            slow = np.abs(exact[exact.imag < 1e-7 * abs(exact)])
            assert mismatch(np.abs(modes.wavenumber), slow).max() < 1e-4
            continue
        assert mismatch(modes.wavenumber, np.r_[slow, exact[is_wave][:1]]).max() < 1e-4


@pytest.mark.parametrize("loss", [0.1, 0.2, 0.3, 0.5])
def test_a_coated_plate_keeps_the_waves_of_its_steel(loss):
    plies = [STEEL, bitumen(loss)]
    system = as_lead(plies, degree=4)
    for omega in np.array([100, 147, 153, 185, 250, 300]) * KHZ:
        modes, exact = system.modes("left", omega), settled_roots(plies, omega)
        slow = exact[exact.imag < 0.99 * modes.attenuation.max()]
        assert mismatch(modes.wavenumber, np.r_[exact[:2], slow]).max() < 2e-3


@pytest.mark.parallel
def test_sweeps_dispersion_and_sections_share_their_names_on_any_grid():
    plies = [STEEL, bitumen(0.3)]
    section, omegas = as_section(plies), np.linspace(20, 300, 57) * KHZ
    curves = as_lead(plies).dispersion("right", omegas)
    assert_steady(section.modes, section.dispersion(omegas))
    # Each on a fresh system, and in another order, so that no earlier solve can help.
    sweep = as_lead(plies).sweep(omegas[::-14], method="direct")
    for S, modes in zip(sweep, curves.modes[::-14], strict=True):
        layered = section.modes(modes.omega)
        for name in (name for name in modes.names if not name.endswith("e")):
            k = modes.wavenumber[modes.index(name)]
            assert S.wavenumber[S.index(("right", name))] == pytest.approx(k, rel=5e-3)
            assert layered.wavenumber[layered.index(name)] == pytest.approx(k, rel=5e-3)
            through = S.amplitude(("right", name), ("left", name))
            assert through == pytest.approx(np.exp(1j * k * 0.006), abs=0.03)


def test_a_pulse_passes_a_coated_plate_as_one_clean_burst():
    plies = [STEEL, bitumen(0.3)]
    system, burst = as_lead(plies, degree=2), agf.Signal.tone_burst(60 * KHZ)
    probes = [[0.0, 0.003], [0.3, 0.003]]
    pulse = system.pulse(burst, probes, incoming=("left", "M1"), duration=300e-6)
    # The far trace is the near one, carried along by the section's wavenumber.
    near, far = pulse.traces[:, :, 0]
    omegas = 2 * np.pi * np.fft.rfftfreq(2 * len(near), pulse.time[1] - pulse.time[0])
    band = (omegas > 0) & (omegas < 140 * KHZ)
    carried = np.zeros(len(omegas), dtype=complex)
    carried[band] = np.exp(0.3j * as_section(plies).dispersion(omegas[band]).wavenumber("M1"))
    expected = np.fft.irfft(np.fft.rfft(near, 2 * len(near)) * carried.conj())[: len(near)]
    assert np.abs(far - expected).max() < 0.02 * np.abs(far).max()
    assert np.abs(far[pulse.time < 45e-6]).max() < 0.01 * np.abs(far).max()


@pytest.mark.parametrize("loss", [1e-12, 1e-6, 1e-4, 1e-2])
def test_a_mildly_lossy_plate_keeps_its_lamb_modes(loss):
    omegas = np.array([0.3, 2, 4, 5.7, 7, 10]) * STEEL.cs / STEEL.thickness
    lossy = STEEL._replace(loss=loss)
    system, sections = as_lead([lossy], degree=4), [as_section([p]) for p in (STEEL, lossy)]
    for omega in omegas:
        lossless = sections[0].modes(omega)
        for modes in (sections[1].modes(omega), system.modes("left", omega)):
            assert modes.names == lossless.names
            assert modes.wavenumber == pytest.approx(lossless.wavenumber, rel=1e-4 + 30 * loss)
    assert "S1b" in sections[1].modes(omegas[3] * 0.96).names


def test_a_limit_on_attenuation_adds_modes_and_renames_none():
    plies, omega, limit = [STEEL, bitumen(0.3)], 100 * KHZ, 900
    exact = settled_roots(plies, omega)
    few = as_section(plies).modes(omega)
    S = as_lead(plies, max_attenuation=limit).smatrix(omega)
    many = as_section(plies, max_attenuation=limit).modes(omega)
    assert len(few) < len(many) == np.sum(exact.imag < limit) == len(S.matrix) // 2
    assert mismatch(many.wavenumber, exact[exact.imag < limit]).max() < 1e-6
    assert mismatch(S.wavenumber, exact[exact.imag < limit]).max() < 2e-3
    assert [many.wavenumber[many.index(name)] for name in few.names] == pytest.approx(
        few.wavenumber, rel=1e-6
    )
    assert np.abs(S.block("left", "left")).max() < 1e-6
    with pytest.raises(agf.InputError, match="nepers per metre"):
        as_section(plies, max_attenuation=-1)


def wool(omega, resistivity):
    """Delany and Bazley's density and bulk modulus."""
    x = 1.2 * omega / (2 * np.pi * resistivity)
    impedance = 1.2 * 343 * (1 + 0.0571 * x**-0.754 + 0.087j * x**-0.732)
    k = omega / 343 * (1 + 0.0978 * x**-0.7 + 0.189j * x**-0.595)
    return impedance * k / omega, impedance * omega / k


def lined(omega, resistivity, cells):
    """A duct 0.15 high and 0.03 long, with wool in so many of its 15 cells, and its layers."""
    domain, depth = strip(0.03, (3, 15), height=0.15), 0.01 * cells
    layers = [(depth, *wool(omega, resistivity)), (0.15 - depth, 1.2, 1.2 * 343**2)]
    mu, rho = (
        cellwise(domain, lambda x, i=i: 1 / np.where(x[1] < depth, layers[0][i], layers[1][i]))
        for i in (1, 2)
    )
    return agf.OpenSystem(*scalar(domain, 3, mu, rho), facet_leads(domain)), layers


@pytest.mark.parallel
@pytest.mark.parametrize("hertz", [250, 500, 1000])
def test_a_duct_lined_with_wool_has_its_plane_wave(hertz):
    omega = 2 * np.pi * hertz
    system, layers = lined(omega, 20e3, 5)
    k = newton(lined_duct, omega / 343 * (1.1 + 0.1j), args=(omega, layers))
    loss = system.smatrix(omega).transmission_loss(("right", "M0"), ("left", "M0"))
    assert loss == pytest.approx(20 / np.log(10) * k.imag * 0.03, rel=1e-5)


@given(st.floats(100, 4000), st.floats(0.015, 1), st.integers(1, 10))
def test_a_lined_duct_leaves_out_no_mode_that_decays_less_than_a_channel(hertz, x, cells):
    omega = 2 * np.pi * hertz
    system, layers = lined(omega, 1.2 * hertz / x, cells)
    modes = system.modes("right", omega)
    k = modes.wavenumber
    exact = np.array([newton(lined_duct, each, args=(omega, layers)) for each in k])
    assert k == pytest.approx(exact, rel=1e-3)
    assert "M0" in modes.names
    reach, top = 4 * np.abs(k).max(), 0.99 * exact.imag.max()
    corners = [-reach, reach, reach + 1j * top, -reach + 1j * top]
    count = roots_inside(lambda k: lined_duct(k, omega, layers), corners, 40_000)
    assert count == np.sum(exact.imag < top)


def test_a_duct_with_a_lossy_fluid_lining_has_steady_names():
    layers = [(0.05, 8.0, 8 * 120**2 * (1 - 0.8j)), (0.1, 1.2, 1.2 * 343**2)]
    media = [agf.Fluid(rho=8, c=120, loss=0.8), agf.Fluid(rho=1.2, c=343)]
    section = agf.Section.plate([0.05, 0.1], media)
    curves = section.dispersion(np.geomspace(0.02, 5, 150) * KHZ)
    assert_steady(section.modes, curves)
    assert curves.modes[0].names == ("M0",)
    for modes in curves.modes[::15]:
        exact = [newton(lined_duct, k, args=(modes.omega, layers)) for k in modes.wavenumber]
        assert modes.wavenumber == pytest.approx(exact, rel=1e-6)


def test_a_mode_that_hides_in_a_lining_keeps_its_sign():
    media = [agf.Fluid(rho=1.2, c=300, loss=0.9), agf.Fluid(rho=1.2, c=343)]
    model = agf.geometry.layered_plate(layers=[0.03, 0.07], length=0.02, cell_size=0.005)
    forms = agf.acoustics(model, {"layer1": media[0], "layer2": media[1]})
    system = agf.OpenSystem(*forms, [model.lead("left"), model.lead("right")])
    section, omegas = agf.Section.plate([0.03, 0.07], media), np.linspace(3.5, 6, 51) * KHZ
    for curves in (section.dispersion(omegas), system.dispersion("left", omegas)):
        for a, b in pairwise(curves.modes):
            for name in set(a.names) & set(b.names):
                assert np.vdot(a.shapes[a.index(name)], b.shapes[b.index(name)]).real > 0, name
    # The last of those is the same by itself, and at the guide's other end.
    alone = agf.OpenSystem(*forms, [model.lead("right")]).modes("right", omegas[-1])
    assert alone.shapes == pytest.approx(b.shapes, rel=1e-2, abs=1e-2 * np.abs(b.shapes).max())
    S = system.smatrix(omegas[-1])
    through = np.exp(0.02j * S.wavenumber[: len(alone)])
    assert S.block("right", "left") == pytest.approx(np.diag(through), abs=1e-3)


@pytest.mark.parametrize("mach", [0.0, 0.3])
def test_a_resistive_wall_leaves_the_fundamental_mode_its_name(mach):
    domain = strip(0.25, (4, 8))
    k, m = scalar(domain)
    u, v = ufl.TrialFunction(space(k)), ufl.TestFunction(space(k))
    M, ds = fem.Constant(domain, mach + 0j), ufl.ds(subdomain_data=tags(domain, 1, {1: at(1, 1)}))
    k -= M * M * ufl.inner(u.dx(0), v.dx(0)) * ufl.dx
    c = M * (ufl.inner(u.dx(0), v) - ufl.inner(u, v.dx(0))) * ufl.dx + 0.5 * ufl.inner(u, v) * ds(1)
    system = agf.OpenSystem(k, m, facet_leads(domain), c=c)

    def relation(k, omega, flow):
        across = np.sqrt((omega - flow * k) ** 2 - k**2 + 0j)
        return across * np.tan(across) + 0.5j * omega

    omegas = np.geomspace(0.02, 5, 40)
    for lead, flow in (("left", -mach), ("right", mach)):
        exact = [np.sqrt(0.5j * omegas[0])]
        for omega in omegas:
            guess = exact[-1] + omega / (1 + flow) * (1 - omegas[0] / omegas[1])
            exact.append(newton(relation, guess, args=(omega, flow)))
        assert system.dispersion(lead, omegas).wavenumber("M0") == pytest.approx(exact[1:], 1e-3)
        modes = system.modes(lead, omegas[20])
        assert modes.wavenumber[modes.index("M0")] == pytest.approx(exact[21], rel=1e-3)
