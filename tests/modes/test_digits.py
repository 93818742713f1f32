"""Thin sheets, long waves and soft layers, where rounding is the only error."""

import numpy as np
import pytest
from guides import cell_leads, elastic, facet_leads, roughen, strip

import fenics_agf as agf

STEEL = agf.Material(E=210e9, nu=0.3, rho=7850)
RUBBER = agf.Material(E=2e6, nu=0.4999, rho=1100)
PLATE_SPEED = np.sqrt(210e9 / 0.91 / 7850)


def mixing(system, omegas):
    """The largest amplitude of A0 from S0, at each frequency down to the first that is refused."""
    found = []
    for omega in omegas:
        try:
            S = system.smatrix(omega)
        except agf.SolverError as error:
            refusal = str(error)
            break
        found.append(max(abs(S.amplitude((end, "A0"), ("left", "S0"))) for end in S.leads))
    assert "too low" in refusal
    return found


@pytest.mark.parallel
@pytest.mark.parametrize("leads", ["cells", "facets"])
def test_a_sheet_does_not_mix_its_modes_wherever_it_is_solved(leads):
    model = agf.geometry.plate(thickness=1e-3, leads=leads)
    forms = agf.elasticity(model, STEEL)
    system = agf.OpenSystem(*forms, [model.lead("left"), model.lead("right")])
    found = mixing(system, 2 * np.pi * np.geomspace(1e4, 0.01, 31))
    assert len(found) > 11  # Down to 70 Hz.
    assert max(found) < 1e-6
    modes = system.modes("right", 2 * np.pi * 70)
    assert modes.group_velocity[modes.index("S0")] == pytest.approx(PLATE_SPEED, rel=1e-8)


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_nor_does_one_whose_mesh_lacks_its_symmetry(cell):
    domain = strip(1, (6, 4), cell)
    leads = (
        facet_leads(roughen(domain, 0.03)) if cell == "quadrilateral" else cell_leads(domain, 1 / 3)
    )
    system = agf.OpenSystem(*elastic(domain, 3), leads)
    assert max(mixing(system, np.geomspace(1e-2, 1e-7, 26))) < 1e-6


@pytest.mark.parametrize("hertz", [0.05, 5, 500])
def test_a_sheets_section_gives_the_waves_of_plate_theory(hertz):
    omega = 2 * np.pi * hertz
    modes = agf.Section.plate([1e-3], STEEL).modes(omega)
    assert modes.names == ("A0", "SH0", "S0")
    assert modes.wavenumber[2] == pytest.approx(omega / PLATE_SPEED, rel=1e-7)
    flexural = np.sqrt(omega * np.sqrt(12) / 1e-3 / PLATE_SPEED)
    assert modes.wavenumber[0] == pytest.approx(flexural, rel=1e-7 + 0.1 * (flexural * 1e-3) ** 2)


@pytest.mark.parametrize("solver", ["auto", "dense", "sparse"])
@pytest.mark.parametrize(("lower", "hertz"), [(STEEL, 100), (RUBBER, 50)])
def test_rubber_does_not_reflect(lower, hertz, solver):
    model = agf.geometry.layered_plate(layers=[0.005, 0.005])
    forms = agf.elasticity(model, {"layer1": lower, "layer2": RUBBER})
    system = agf.OpenSystem(*forms, [model.lead("left"), model.lead("right")], lead_solver=solver)
    assert np.abs(system.smatrix(2 * np.pi * hertz).block("left", "left")).max() < 1e-6
