"""Scattering of Lamb waves against an independent code's values."""

import numpy as np
import pytest
from guides import at, elastic, meshed, reference_error, tags

import fenics_agf as agf

pytestmark = pytest.mark.parallel
PLATE = agf.Material(E=8e9, nu=0.34, rho=1180)
UNIT = np.sqrt(8e9 / 2.68 / 1180) / 0.08


@pytest.mark.parametrize("leads", ["cells", "facets"])
def test_inclusion_on_the_papers_grid(leads):
    model = agf.geometry.inclusion(leads=leads)
    materials = {"plate": PLATE, "inclusion": agf.Material(E=300e9, nu=0.27, rho=8000)}
    k, m = agf.elasticity(model, materials, degree=1)
    system = agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")], mass="lumped")
    assert reference_error(system, "inclusion_lumped_q1.csv", UNIT) < 1e-8


@pytest.mark.parametrize(
    ("leads", "cell", "degree", "mass"),
    [
        ("cells", "quadrilateral", 4, "lumped"),
        ("cells", "triangle", 3, "consistent"),
        ("facets", "triangle", 3, "consistent"),
    ],
)
def test_notch(leads, cell, degree, mass):
    model = agf.geometry.notch(leads=leads, cell=cell, cell_size=0.01, length=0.1)
    k, m = agf.elasticity(model, PLATE, degree=degree)
    system = agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")], mass=mass)
    assert reference_error(system, "notch_converged.csv", UNIT) < 3e-4


def test_free_edge_on_an_unstructured_mesh():
    domain = meshed(lambda occ: occ.addRectangle(0, 0, 0, 0.7, 1), 2, 0.1)
    lead = agf.Lead(tags(domain, 1, {1: at(0, 0)}), 1, name="left")
    system = agf.OpenSystem(*elastic(domain, 3, nu=0.25), [lead])
    assert reference_error(system, "free_edge_converged.csv") < 3e-4
