"""Editors and type checkers see the public names, though those load on first use."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import fenics_agf as agf

ROOT = Path(__file__).parents[2]
SLIPS = {
    "agf.OpenSytem": "OpenSytem",
    "agf.physics.wals": "wals",
    "system.smatrx(1.0)": "smatrx",
    "system.smatrix(1.0).powr": "powr",
    "agf.load('out').swep": "swep",
    "agf.geometry.notch(cell_sise=1.0)": "cell_sise",
}


def test_mypy_knows_every_public_name_and_refuses_slips(tmp_path):
    packages = [agf, *(value for _, value in inspect.getmembers(agf, inspect.ismodule))]
    names = [f"{package.__name__}.{name}" for package in packages for name in package.__all__]
    assert {"fenics_agf.OpenSystem", "fenics_agf.physics.walls", "fenics_agf.io.save"} < {*names}
    lines = ["import fenics_agf", "import fenics_agf as agf", "system: agf.OpenSystem", *SLIPS]
    script = tmp_path / "script.py"
    script.write_text("\n".join([*lines, *(f"reveal_type({name})" for name in names)]))
    # In the checkout, the cache of `make lint` serves.
    command = [sys.executable, "-m", "mypy", script]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600).stdout

    refused = re.findall(r'script\.py:\d+: error: .*(?:attribute|argument) "(\w+)"', said)
    assert refused == list(SLIPS.values()), said
    types = dict(zip(names, re.findall(r'Revealed type is "(.*)"', said), strict=True))
    assert [name for name, kind in types.items() if kind == "Any"] == []


def test_a_prompt_completes_only_public_names():
    assert dir(agf) == sorted([*agf.__all__, "geometry", "io", "physics", "plot"])
