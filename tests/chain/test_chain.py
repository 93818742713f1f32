"""The 1D chain against closed forms, dense linear algebra and decimation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fenics_agf as agf

SOFT, STIFF = (8e9, 1180), (300e9, 8000)
SLAB = [(*STIFF, 0.051)]
CELL = [(*SOFT, 2e-3), (*STIFF, 1.62e-4)]
KHZ = 2e3 * np.pi

sizes = st.floats(0.2, 5)
media = st.tuples(sizes, sizes)
stacks = st.lists(st.tuples(sizes, sizes, st.floats(0.1, 1)), min_size=1, max_size=4)


def slab_amplitudes(layer, host, omega):
    """The textbook r and t of one layer in a host."""
    E, rho, length = layer
    phase = omega * length * np.sqrt(rho / E)
    ratio = np.sqrt(E * rho / (host[0] * host[1]))
    t = 1 / (np.cos(phase) - 0.5j * (ratio + 1 / ratio) * np.sin(phase))
    return 0.5j * (ratio - 1 / ratio) * np.sin(phase) * t, t


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def test_masses_and_contact_springs_are_the_papers():
    h = 1.7e-3
    chain = agf.Chain(SLAB, SOFT, spacing=h)
    contact = 2 * 8e9 * 300e9 / (h * (8e9 + 300e9))
    assert_allclose(chain.masses, h * np.array([1180, *[8000] * 30, 1180]))
    assert_allclose(chain.springs, [contact, *[300e9 / h] * 29, contact])
    assert_allclose(np.ravel(chain.lead_blocks("left")), np.array([2, -1]) * 8e9 / (1180 * h**2))


@pytest.mark.parametrize("loss", [0, 0.3])
def test_mode_matching_gives_the_slabs_closed_form(loss):
    layer = (300e9 * (1 - 1j * loss), 8000, 0.051)
    omega = np.linspace(1, 400, 50) * KHZ
    found = agf.Chain([layer], SOFT, spacing=1).mode_matching(omega)
    assert_allclose(found, slab_amplitudes(layer, SOFT, omega), atol=1e-13)


@pytest.mark.parametrize("loss", [0, 0.05])
def test_the_slab_converges_at_second_order(loss):
    omega = np.linspace(1, 130, 300) * KHZ
    errors = []
    for h in 1.7e-3 / 2 ** np.arange(4):
        chain = agf.Chain([(300e9 * (1 - 1j * loss), 8000, 0.051)], SOFT, spacing=h)
        errors.append(
            abs(chain.transmittance(omega) - chain.transmittance(omega, exact=True)).max()
        )
    assert_allclose(orders(errors), 2, atol=0.05)


def test_the_crystals_gap_and_the_chains_convergence_to_it():
    exact = agf.Chain(CELL, SOFT, spacing=1).band_gaps(800 * KHZ, exact=True)
    assert_allclose(exact / KHZ, [[434.41, 649.54]], atol=0.005, rtol=0)
    # Lengths of 1000 and 81 units: each halving of the spacing halves every cell.
    chains = (agf.Chain(CELL, SOFT, spacing=h) for h in (2e-6, 1e-6, 5e-7))
    errors = np.array([abs(chain.band_gaps(800 * KHZ) - exact)[0] for chain in chains])
    assert_allclose(orders(errors), 2, atol=0.05)
    assert errors[-1].max() < 1e-7 * exact.min()


def test_the_finite_crystal_converges_to_mode_matching():
    omega = np.linspace(10, 800, 400) * KHZ
    errors = []
    for h in (2e-6, 1e-6):
        chain = agf.Chain(CELL, SOFT, spacing=h, repeat=10)
        errors.append(
            abs(chain.transmittance(omega) - chain.transmittance(omega, exact=True)).max()
        )
    assert_allclose(orders(errors), 2, atol=0.05)
    assert errors[-1] < 1e-4


def test_bands_follow_the_two_layer_dispersion_relation():
    omega = np.linspace(1, 3000, 500) * KHZ
    first, second = (omega * length * np.sqrt(rho / E) for E, rho, length in CELL)
    z = np.sqrt(np.prod(STIFF) / np.prod(SOFT))
    cosine = np.cos(first) * np.cos(second) - (z + 1 / z) / 2 * np.sin(first) * np.sin(second)
    chain = agf.Chain(CELL, SOFT, spacing=1)
    k = chain.bloch_wavenumber(omega, exact=True)
    assert_allclose(np.cos(k * 2.162e-3), cosine, atol=1e-12)
    assert k.imag.min() >= 0
    low, high = chain.band_gaps(3001 * KHZ, exact=True).T[:, :, None]
    assert np.array_equal(((low < omega) & (omega < high)).any(axis=0), abs(cosine) > 1)


def test_a_diatomic_chain_has_its_textbook_gap_and_top():
    chain = agf.Chain([(1, 1, 1), (1, 4, 1)], (1, 1), spacing=1)
    assert_allclose(chain.band_gaps(3), [[np.sqrt(2 / 4), np.sqrt(2)], [np.sqrt(2.5), 3]])


@pytest.mark.parametrize("exact", [False, True])
def test_closed_gaps_are_left_out(exact):
    assert agf.Chain([(1, 1, 1)], (1, 1), spacing=0.01).band_gaps(50, exact=exact).shape == (0, 2)
    once = agf.Chain(CELL, SOFT, spacing=2e-5).band_gaps(3000 * KHZ, exact=exact)
    thrice = agf.Chain(CELL * 3, SOFT, spacing=2e-5).band_gaps(3000 * KHZ, exact=exact)
    assert len(once) == 5
    assert_allclose(thrice, once, rtol=1e-10)


def test_very_narrow_bands_are_not_missed():
    z = 1e7  # A quarter-wave stack has odd gaps only, in closed form.
    chain = agf.Chain([(1, 1, 1), (z, z, 1)], (1, 1), spacing=1)
    half = np.arcsin((z - 1) / (z + 1))
    centres = np.pi * np.array([[0.5], [1.5], [2.5]])
    assert_allclose(chain.band_gaps(3 * np.pi, exact=True), centres + np.array([-half, half]))


@given(stacks, st.booleans())
def test_waves_decay_in_the_gaps_and_nowhere_else(layers, exact):
    chain = agf.Chain(layers, (1, 1), spacing=0.1)
    omega = np.linspace(0.01, 20, 701)
    low, high = chain.band_gaps(21, exact=exact).T[:, :, None]
    decay = chain.bloch_wavenumber(omega, exact=exact).imag
    inside = ((low < omega) & (omega < high)).any(axis=0)
    assert np.all(decay[inside] > 1e-10)
    assert np.all(decay[~inside] < 1e-4)


@pytest.mark.parametrize("share", [1e-3, 0.3, 0.9, 0.999, 1.001, 1.5, 30])
@pytest.mark.parametrize("eta", [1e-2, 1e-6])
def test_the_surface_function_equals_decimation_inside_and_above_the_band(share, eta):
    chain = agf.Chain(SLAB, SOFT, STIFF, spacing=1.7e-3)
    for lead, (E, rho) in (("left", SOFT), ("right", STIFF)):
        omega = share * 2 * np.sqrt(E / rho) / 1.7e-3
        found = agf.Decimation(eta, 1e-13).surface_green(*chain.lead_blocks(lead), omega)
        assert_allclose(chain.surface_green(lead, omega, eta), found[0, 0], rtol=1e-8)


@pytest.mark.parametrize("omega", [0.01, 1, 30])
def test_the_surface_function_equals_decimation_below_the_band(omega):
    # The band starts at zero. Springs to the ground lift it above ω, which does to ω² - H00 the
    # same as exchanging the real and imaginary parts of the free chain's frequency.
    chain, eta = agf.Chain([(1, 1, 1)], (1, 1), spacing=1), 1e-6
    h00, h01 = chain.lead_blocks("left")
    grounded = h00 + 2 * omega**2 * (1 - eta**2)
    found = agf.Decimation(eta, 1e-13).surface_green(grounded, h01, omega)
    assert_allclose(chain.surface_green("left", omega * eta, 1 / eta), found[0, 0], rtol=1e-10)
    assert -1 < found[0, 0].real < 0


def test_the_undamped_surface_function_is_the_retarded_limit():
    chain = agf.Chain([(1, 1, 1)], (1, 1), spacing=1)
    omega = np.array([1e-6, 0.5, 1.9, 2.1, 1e4])
    g = chain.surface_green("left", omega)
    assert_allclose(g, chain.surface_green("left", omega, eta=1e-12), rtol=1e-10)
    assert_allclose(1 / g, omega**2 - 2 - g)
    assert np.all(g[:3].imag < 0)
    assert np.all(g[3:].imag == 0)
    assert_allclose(g[-1], 1e-8, rtol=1e-7)  # A lone mass, far above the band.


@given(stacks, media, media, st.floats(0.1, 12), st.sampled_from([0, 0.1]))
def test_caroli_equals_the_trace_with_a_dense_inverse(layers, left, right, omega, loss):
    layers = [(E * (1 - 1j * loss), rho, length) for E, rho, length in layers]
    chain = agf.Chain(layers, left, right, spacing=0.2, repeat=3)
    H = chain.effective_hamiltonian(omega).toarray()
    G = np.linalg.inv(omega**2 * np.eye(len(H)) - H)
    first, last = np.zeros((2, *H.shape))
    first[0, 0], last[-1, -1] = chain.broadening("left", omega), chain.broadening("right", omega)
    expected = np.trace(first @ G @ last @ G.conj().T).real
    assert_allclose(chain.transmittance(omega), expected, rtol=1e-8)


@given(stacks, media, media, st.floats(0.01, 30), st.integers(1, 40))
def test_energy_and_reciprocity(layers, left, right, omega, repeat):
    forth = agf.Chain(layers, left, right, spacing=0.01, repeat=repeat)
    back = agf.Chain(layers[::-1], right, left, spacing=0.01, repeat=repeat)
    r, t = forth.mode_matching(omega)
    assert_allclose(abs(r) ** 2 + abs(t) ** 2, 1, atol=1e-10)
    assert_allclose(back.mode_matching(omega)[1], t, rtol=1e-9)
    assert_allclose(back.transmittance(omega), forth.transmittance(omega), rtol=1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("exact", [False, True])
def test_a_deep_gap_keeps_its_digits_and_then_underflows_to_zero(exact):
    omega = 540 * KHZ
    short, long, endless = (agf.Chain(CELL, SOFT, spacing=5e-5, repeat=n) for n in (50, 450, 10**6))
    decay = short.bloch_wavenumber(omega, exact=exact).imag * 2.162e-3
    far, near = (chain.transmittance(omega, exact=exact) for chain in (long, short))
    assert 0 < far < 1e-200
    assert_allclose(far / near, np.exp(-2 * 400 * decay), rtol=1e-9)
    assert endless.transmittance(omega, exact=exact) == 0
    assert_allclose(abs(endless.mode_matching(omega)[0]), 1, atol=1e-12)


@pytest.mark.filterwarnings("error")
def test_a_thick_absorber_reflects_like_a_half_space():
    r, t = agf.Chain([(4 - 3j, 1, 1e5)], (1, 1), spacing=1).mode_matching(10)
    assert_allclose(r, (1 - np.sqrt(4 - 3j)) / (1 + np.sqrt(4 - 3j)))
    assert t == 0


def test_long_waves_on_a_million_masses():
    chain = agf.Chain([(*STIFF, 1.0)], SOFT, STIFF, spacing=1e-6)
    omega = np.array([1e-3, 1, 1e3])
    z = np.sqrt(np.prod(STIFF) / np.prod(SOFT))
    assert_allclose(chain.transmittance(omega), 4 * z / (1 + z) ** 2, rtol=1e-9)
    assert_allclose(chain.bloch_wavenumber(omega).real, omega * np.sqrt(8000 / 300e9), rtol=1e-9)
    assert chain.effective_hamiltonian(1.0).nnz == 3 * 1_000_002 - 2


@pytest.mark.filterwarnings("error")
def test_nothing_passes_at_or_above_the_top_of_a_leads_band():
    chain = agf.Chain([(1, 1, 3)], (1, 1), spacing=1)
    assert_allclose(chain.transmittance([1, 2 - 1e-9, 2, 2.5]), [1, 1, 0, 0], atol=1e-6)


def test_results_take_the_shape_of_the_frequencies():
    chain = agf.Chain(np.array(SLAB), SOFT, spacing=1e-3)
    for omega in (1e5, [1e5], np.full((2, 3), 1e5), []):
        for exact in (False, True):
            assert chain.transmittance(omega, exact=exact).shape == np.shape(omega)
            assert chain.bloch_wavenumber(omega, exact=exact).shape == np.shape(omega)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"layers": []}, "at least one layer"),
        ({"layers": (1, 1, 1)}, "Layer 0 must be three numbers"),
        ({"layers": [(1, 1, 1), (1, 1)]}, "Layer 1 must be three numbers"),
        ({"layers": [("1", 1, 1)]}, "Layer 0 must be three numbers"),
        ({"layers": [(-1, 1, 1)]}, "Layer 0's E must be"),
        ({"layers": [(1 + 1j, 1, 1)]}, r"E\(1 - iη\)"),
        ({"layers": [(1, 1j, 1)]}, "Layer 0's rho must be"),
        ({"layers": [(1, 1, np.nan)]}, "Layer 0's length must be"),
        ({"left": (1 - 1j, 1)}, "left lead's .* must be real"),
        ({"right": (1, 1, 1)}, "right lead must be two numbers"),
        ({"spacing": 0}, "spacing must be"),
        ({"spacing": 1e-300}, "larger spacing"),
        ({"repeat": 10**12}, "fewer repeats"),
        ({"repeat": 2.5}, "whole number"),
    ],
)
def test_a_bad_chain_is_refused(change, message):
    with pytest.raises(agf.InputError, match=message):
        agf.Chain(**{"layers": [(1, 1, 1)], "left": (1, 1), "spacing": 0.1} | change)


def test_bad_questions_are_refused():
    chain = agf.Chain([(1, 1, 1)], (1, 1), spacing=0.1)
    for omega in (0, -1, np.inf, [1, np.nan], 1j, "1"):
        with pytest.raises(agf.InputError, match="frequency must be real, finite and positive"):
            chain.transmittance(omega)
    with pytest.raises(agf.InputError, match="The leads are: left, right"):
        chain.surface_green("top", 1)
    with pytest.raises(agf.InputError, match="single number"):
        chain.effective_hamiltonian([1, 2])
    with pytest.raises(agf.InputError, match="Lower up_to"):
        chain.band_gaps(1e12, exact=True)
    with pytest.raises(agf.InputError, match="lossy crystal"):
        agf.Chain([(1 - 0.1j, 1, 1)], (1, 1), spacing=0.1).band_gaps(1)
