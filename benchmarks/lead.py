"""Modes and self-energy of a straight lead, beside Kwant if KWANT_PYTHON names a Python with it."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from common import PLATE, THICKNESS, UNIT, report, seconds

import fenics_agf as agf

size, omega = THICKNESS / 249, 5 * UNIT
model = agf.geometry.plate(length=8 * size, cell_size=size)
system = agf.OpenSystem(
    *agf.elasticity(model, PLATE, degree=1), [model.lead("left")], mass="lumped"
)
solver = system._core.leads[0].solver
ours = min(seconds(lambda: solver.self_energy(omega)) for _ in range(5))
work = f"Modes and self-energy, {solver.layer.size} unknowns on the face"

if python := os.environ.get("KWANT_PYTHON"):
    blocks = system.green(omega).lead("left")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "lead.npz"
        onsite = blocks.h00 / omega**2 - np.eye(len(blocks.h00))
        scale = np.abs(onsite).max()
        np.savez(path, onsite=onsite.real / scale, hopping=blocks.h01.real.T / omega**2 / scale)
        command = [python, str(Path(__file__).with_name("kwant_peer.py")), str(path)]
        theirs, channels = subprocess.check_output(command, text=True).split()
    if int(channels) != len(system.modes("left", omega)):
        raise SystemExit("Kwant finds another number of channels.")
    report(work, f"{ours:.2f} s, {float(theirs) / ours:.1f} times as fast as Kwant", "3")
else:
    report(work, f"{ours:.2f} s; set KWANT_PYTHON to compare")
