"""Shares of power and the planes of S, in the tables of a run and a study, and from Python."""

import numpy as np
import pytest
from cli_samples import rows

import fenics_agf as agf

COATED_WELD = """
physics = "axisymmetric"
leads = ["left", "right"]
orders = [0, 1]
materials.layer1 = { cp = 5960, cs = 3260, rho = 7932 }
materials.layer2 = { cp = 1860, cs = 750, rho = 1500, nepers_per_wavelength = [0.27, 1.1] }
frequencies = { values = [20700, 32000] }
solver = { accuracy = false }
output = { plots = false, paraview = false }
geometry = { shape = "weld", inner_radius = 0.03896, layers = [0.00549, 0.0005], width = 0.012 }
"""
GROOVE = """
physics = "antiplane"
leads = ["left", "right"]
materials.all = { cp = 2700, cs = 1300, rho = 1180, loss = 0.1 }
frequencies = { values = [60e3] }
solver = { accuracy = false, degree = 4 }
geometry = { shape = "notch", thickness = "4 mm", width = "2 mm", depth = "2 mm" }

[output]
plots = false
paraview = false
"""
LENGTHS = '[study]\n"geometry.length" = ["10 mm", "60 mm"]\n'


def test_a_coated_weld_gives_out_no_more_than_comes_in_just_above_a_cut_off(command):
    printed = command(COATED_WELD)
    assert "add up to more than 1 at 20.7 kHz" in printed.err
    assert "shares left empty at 1 frequency" in printed.out
    assert "S is measured at the ends of the mesh: left at x = -0.00" in printed.out
    entries = rows("out/smatrix.csv")
    assert max(float(row["real"]) ** 2 + float(row["imag"]) ** 2 for row in entries) > 1.01
    assert {float(row["frequency_hz"]) for row in entries if not row["power"]} == {20700}
    assert all(0 <= float(row["power"] or 0) <= 1 for row in entries)
    names = ("reflected", "transmitted", "radiated", "absorbed")
    for row in rows("out/balance.csv"):
        assert all(0 <= float(row[name] or 0) <= 1 for name in names)
        if row["reflected"]:
            assert sum(float(row[name]) for name in (*names, "exchanged")) == pytest.approx(1)
    with pytest.warns(agf.ModelWarning, match="add up to more than 1"):
        assert agf.read_case("case.toml").sweep().energy_error.max() < 1e-9


def echoes(table):
    is_echo = ("left", "left").__eq__
    return [float(r["power"]) for r in rows(table) if is_echo((r["lead_out"], r["lead_in"]))]


def test_a_study_of_the_length_gives_one_echo_at_the_flaw(command, factorisations):
    assert "reference_plane" in command(GROOVE + LENGTHS).out
    short, long = echoes("out/study.csv")
    assert long < 0.5 * short
    assert [float(row["position"]) for row in rows("out/planes.csv")] == pytest.approx(
        [-0.005, 0.005, -0.03, 0.03]
    )

    printed = command(GROOVE + "reference_plane = 0\n" + LENGTHS)
    assert "S is referred to planes: left at x = 0 m, right at x = 0 m" in printed.out
    at_flaw = echoes("out/study.csv")
    k = 2 * np.pi * 60e3 / 1300 / np.sqrt(1 - 0.1j)
    assert at_flaw[0] == pytest.approx(short * np.exp(4 * k.imag * 0.005), rel=1e-6)
    assert at_flaw[1] == pytest.approx(at_flaw[0], rel=0.01)  # The two meshes differ.

    solved, sent = factorisations.done, ("left", 0)
    study = agf.read_case("case.toml").study("out")
    assert [sweep.power(sent, sent)[0] for sweep in study.sweeps] == pytest.approx(at_flaw)
    assert factorisations.done == solved


def test_a_run_is_referred_without_solving_again_and_keeps_its_balance(command, factorisations):
    def reflected():
        return [float(row["reflected"]) for row in rows("out/balance.csv")]

    case = GROOVE.replace("[60e3]", "[40e3, 50e3, 60e3]")
    command(case)
    solved, balance = factorisations.done, reflected()
    command(case + 'reference_plane = { Left = "-20 mm", right = [0, "1 mm"] }')
    assert factorisations.done <= solved + 1  # That of the field.
    assert reflected() == pytest.approx(balance)
    assert [float(row["position"]) for row in rows("out/planes.csv")] == [-0.02, 0]
    sent, stored = ("left", 0), agf.load("out").sweep
    assert echoes("out/smatrix.csv") == pytest.approx(stored.referred_to(-0.02).power(sent, sent))
    from_python = agf.read_case("case.toml").sweep()
    assert echoes("out/smatrix.csv") == pytest.approx(from_python.power(sent, sent))


@pytest.mark.parametrize("plane", ['"flaw"', '"3 kg"', "[1, 2, 3, 4]", "{ left = true }"])
def test_a_plane_that_is_none_is_refused_with_the_cure(command, plane):
    said = command(f"{GROOVE}reference_plane = {plane}", status=2).err
    assert "reference_plane" in said
    assert "flaw is at 0" in said
