"""The S-matrix depends on the part, not on how it was meshed or saved."""

from pathlib import Path

import numpy as np
import pytest
from mesh_variants import NOTCH, SAMPLES, VARIANTS, read

import fenics_agf as agf

D = 0.08
PLASTIC = agf.Material(E=8e9, nu=0.34, rho=1180)
REFERENCE = Path(__file__).parents[1] / "reference" / "notch_converged.csv"


def open_system(model, leads=("left", "right"), materials=PLASTIC, degree=2):
    forms = agf.elasticity(model, materials, degree)
    return agf.OpenSystem(*forms, [model.lead(name) for name in leads])


def omega(omega_bar):
    return omega_bar * PLASTIC.slowest_speed / D


def scattering(model):
    return open_system(model, (2, 3), {1: PLASTIC}).smatrix(omega(4))


@pytest.fixture(scope="module")
def clean():
    return scattering(read(NOTCH))


@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_of_a_file_gives_the_same_smatrix(name, clean, tmp_path):
    S = scattering(VARIANTS[name](tmp_path))
    assert [channel.mode for channel in S.channels] == ["A0", "S0", "A1"] * 2
    assert np.abs(S.matrix - clean.matrix).max() < 1e-9


def test_the_notch_agrees_across_three_device_meshes():
    fine = {"cell_size": D / 8, "corner_size": D / 5000, "length": 1.5 * D}
    systems = [
        open_system(agf.geometry.notch(**fine, **options), degree=3)
        for options in (
            {"cell": "quadrilateral"},
            {"cell": "triangle", "seed": 1},
            {"cell": "triangle", "seed": 2, "leads": "facets"},
        )
    ]
    table = np.genfromtxt(REFERENCE, delimiter=",", names=True, dtype=None)
    for omega_bar in (2, 5.9):
        matrices = [system.smatrix(omega(omega_bar)) for system in systems]
        rows = table[table["omega_bar"] == omega_bar]
        for S in matrices:
            assert np.abs(S.matrix - matrices[0].matrix).max() < 3e-4
            powers = [
                S.power((row["lead_out"], int(row["mode_out"])), ("left", int(row["mode_in"])))
                for row in rows
            ]
            assert powers == pytest.approx(rows["power"], abs=3e-4)


def test_split_quadrilaterals_still_make_a_lead():
    model = read(SAMPLES / "inclusion.msh")
    S = open_system(model, materials={"plate": PLASTIC, "inclusion": PLASTIC}).smatrix(omega(2))
    through = np.diag(np.exp(1j * S.wavenumber[:2] * 0.14))
    assert S.block("right", "left") == pytest.approx(through, abs=1e-3)
    assert S.energy_error < 1e-9
