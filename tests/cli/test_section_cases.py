"""`fenics-agf dispersion` on a [section], and what the other commands say to one."""

from pathlib import Path

import gmsh
import numpy as np
import pytest
from cli_samples import rows, unrefined

import fenics_agf as agf
from fenics_agf.cli import example

STEEL = "E = 210e9\nnu = 0.3\nrho = 7850\n"
PLATE = f"""\
physics = "antiplane"
[section]
shape = "plate"
layers = [0.01]
[materials.layer1]
{STEEL}loss = 0.02
[frequencies]
values = [50e3, 200e3]
[output]
plots = false
[dispersion]
point = [0, 0.01]
"""


def test_the_table_has_the_closed_form_of_shear_waves(command):
    command(PLATE, "dispersion")
    table = rows("out/dispersion.csv")
    assert list(table[0])[-3:] == ["energy_velocity", "attenuation_db", "excitability"]
    assert [f"{row['lead']} {row['mode']}" for row in table] == ["section SH0"] * 2 + [
        "section SH1"
    ]
    mu, omega = 210e9 / 2.6 * (1 - 0.02j), 2 * np.pi * 200e3
    k = np.sqrt(7850 * omega**2 / mu - (np.pi / 0.01) ** 2)
    assert float(table[2]["wavenumber"]) == pytest.approx(k.real, rel=1e-7)
    assert float(table[2]["attenuation_db"]) == pytest.approx(8.685890 * k.imag, rel=1e-6)
    assert float(table[2]["excitability"]) == pytest.approx(100 / abs(mu * k), rel=1e-5, abs=0)
    (cut_off,) = rows("out/cutoffs.csv")
    assert float(cut_off["frequency_hz"]) == pytest.approx(np.sqrt(mu.real / 7850) / 0.02)
    stored = agf.load("out").dispersion["section"]
    assert abs(stored.excitability("SH1")[1]) == float(table[2]["excitability"])
    assert stored.energy_velocity("SH1")[1] == float(table[2]["energy_velocity"])


def test_the_coated_pipe_example_gives_curves_and_pictures(command):
    printed = command(
        example.text("coated_pipe").replace("count = 200", "count = 20"), "dispersion"
    )
    assert {"L(0,1)", "L(0,2)", "T(0,1)", "F(1,3)s"} < set(printed.out.split())
    assert {"dispersion-section.png", "shapes-section.png"} < {
        p.name for p in Path("out").iterdir()
    }


def test_a_mesh_file_is_a_section(command):
    gmsh.initialize(readConfigFiles=False)
    gmsh.model.occ.addRectangle(0, 0, 0, 20, 10)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], name="Bar")
    gmsh.model.mesh.generate(2)
    gmsh.write("bar.msh")
    gmsh.finalize()
    case = 'physics = "elastic_3d"\n[section]\nfile = "bar.msh"\nunit = "mm"\n'
    case += f"[materials.bar]\n{STEEL}[frequencies]\nvalues = [100]"
    command(unrefined(case), "dispersion")
    speeds = {row["mode"]: float(row["phase_velocity"]) for row in rows("out/dispersion.csv")}
    assert set(speeds) == {"SA0", "AS0", "AA0", "SS0"}
    assert speeds["SS0"] == pytest.approx(np.sqrt(210e9 / 7850), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("run", "", "", "Run `fenics-agf dispersion` on it"),
        ("pulse", "", "", "Run `fenics-agf dispersion` on it"),
        ("dispersion", "[0.01]", "[0.01, 0]", "Layer 2 has no thickness. Give it one"),
        ("dispersion", "[0.01]", "[0.01, 0.002]", "'layer2' has no material. Give it one"),
        ("dispersion", '"plate"', '"pipe"\ninner_radius = 0.1', 'use physics = "elastic_3d"'),
        ("dispersion", '"plate"', '"plate"\nunit = "mm"', "Layers are in metres"),
        ("dispersion", "[section]", 'leads = ["left"]\n[section]', "Remove leads"),
    ],
)
def test_a_bad_section_gets_the_cure(command, name, old, new, message):
    assert message in command(PLATE.replace(old, new), name, status=2).err
