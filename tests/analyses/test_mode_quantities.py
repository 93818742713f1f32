"""Energy velocity, decibels and excitability, against closed forms and a point source."""

import numpy as np
import pytest
from guides import facet_leads, scalar, strip

import fenics_agf as agf

STEEL = agf.Material(E=210e9, nu=0.3, rho=7850)


def plate_system(material):
    model = agf.geometry.plate(thickness=0.01, length=0.01, cell_size=0.00125)
    forms = agf.elasticity(model, material, degree=3)
    return agf.OpenSystem(*forms, [model.lead("left"), model.lead("right")])


def test_without_loss_energy_goes_at_the_group_velocity():
    omega = 2 * np.pi * 285e3
    for modes in (
        agf.Section.plate([0.01], STEEL).modes(omega),
        plate_system(STEEL).modes(0, omega),
    ):
        assert "S1b" in modes.names
        assert modes.energy_velocity == pytest.approx(modes.group_velocity, rel=1e-7)


@pytest.mark.parallel
@pytest.mark.parametrize("omega", [2.0, 3.3, 7.0])
def test_a_lossy_shear_wave_has_the_energy_velocity_of_its_closed_form(omega):
    mu, domain = 1 - 0.3j, strip(0.25, (4, 12))
    rubber = agf.Material.from_speeds(cp=2, cs=1, rho=1, loss=0.3)
    lead = agf.OpenSystem(*scalar(domain, 3, mu), facet_leads(domain)).modes(0, omega)
    for modes in (lead, agf.Section.plate([1], rubber, "antiplane").modes(omega)):
        across = np.pi * np.arange(len(modes))
        k = np.sqrt(omega**2 / mu - across**2)
        power, energy = omega / 2 * (mu * k).real, (abs(k) ** 2 + across**2 + omega**2) / 4
        assert modes.energy_velocity == pytest.approx(power / energy, rel=1e-4)
        assert modes.attenuation_db == pytest.approx(20 * np.log10(np.exp(k.imag)), rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("mu", [1.0, 1 - 0.2j])
def test_excitability_is_a_modes_term_in_the_greens_function(mu):
    domain, omega, y = strip(0.25, (4, 12)), 7.0, 0.3
    system = agf.OpenSystem(*scalar(domain, 3, mu), facet_leads(domain))
    n = np.arange(3)
    k = np.sqrt(omega**2 / mu - (np.pi * n) ** 2)
    exact = 0.5j * np.where(n, 2, 1) * np.cos(np.pi * n * y) ** 2 / (mu * k)
    solid = agf.Material.from_speeds(cp=2, cs=1, rho=1, loss=-np.imag(mu))
    section = agf.Section.plate([1], solid, "antiplane")
    assert section.modes(omega, [0, y]).excitability == pytest.approx(exact, rel=2e-5)
    assert system.modes("left", omega, [5, y]).excitability == pytest.approx(exact, rel=1e-3)
    curves = system.dispersion("right", [omega], point=[0, y])
    assert [curves.excitability(f"M{i}")[0] for i in n] == pytest.approx(exact, rel=1e-3)


def test_excitabilities_add_up_to_the_field_of_a_point_force():
    model = agf.geometry.plate(thickness=0.01, length=0.12, cell_size=0.002)
    k, m = agf.elasticity(model, STEEL, degree=3)
    V, omega, along = k.arguments()[0].ufl_function_space(), 2 * np.pi * 80e3, np.array([0.6, 0.8])
    x = V.tabulate_dof_coordinates()
    source, receiver = (np.hypot(x[:, 0] - at, x[:, 1] - 0.01).argmin() for at in (-0.04, 0.04))
    leads = [model.lead("left"), model.lead("right")]
    system = agf.OpenSystem(k, m, leads)
    block = system.green(omega).block(2 * receiver + np.arange(2), 2 * source + np.arange(2))
    modes = system.modes("right", omega, [0, 0.01], along)
    waves = modes.excitability @ np.exp(0.08j * modes.wavenumber)
    assert -along @ block @ along == pytest.approx(waves, rel=1e-4)
    section = agf.Section.plate([0.01], STEEL, "plane_strain").modes(omega, [0, 0.01], along)
    assert section.excitability == pytest.approx(modes.excitability, rel=1e-4)


def test_a_force_round_a_pipe_excites_its_torsional_wave():
    inner, outer, omega, angle = 0.03896, 0.04445, 2 * np.pi * 30e3, 0.7
    cos, sin = np.cos(angle), np.sin(angle)
    pipe = agf.Section.pipe(inner, [outer - inner], STEEL, [0, 1])
    modes = pipe.modes(omega, [0, outer * cos, outer * sin], [0, -sin, cos])
    found = dict(zip(modes.names, modes.excitability, strict=True))
    mu, moment = 210e9 / 2.6, np.pi / 2 * (outer**4 - inner**4)
    k = omega * np.sqrt(7850 / mu)
    assert found["T(0,1)"] == pytest.approx(0.5j * outer**2 / (mu * moment * k), rel=1e-8, abs=0)
    assert abs(found["L(0,1)"]) < 1e-12 * abs(found["T(0,1)"])
    assert found["F(1,2)c"] / found["F(1,2)s"] == pytest.approx((sin / cos) ** 2)


@pytest.mark.parametrize(
    ("point", "direction", "message"),
    [
        ([0, 10], [0, 1], "not within the cross-section.*in metres"),
        ([0, 0.01], None, "a direction of 2 numbers"),
        ([0, 0.01], [0, 0], "not zero"),
        (None, [0, 1], "needs a point"),
    ],
)
def test_a_source_that_cannot_be_is_refused(point, direction, message):
    with pytest.raises(agf.InputError, match=message):
        agf.Section.plate([0.01], STEEL, "plane_strain").modes(1e5, point, direction)
    with pytest.raises(agf.InputError, match=message):
        plate_system(STEEL).modes(0, 1e5, point, direction)
