"""One frequency, and reduced sweeps, on a notched plate and on a lossy one with a step."""

import numpy as np
from common import UNIT, bare_factorisation, notched_plate, one_frequency, report, sweep, unknowns

import fenics_agf as agf

k, m, leads = notched_plate(length=2.95)
system = agf.OpenSystem(k, m, leads)  # Compiles the forms.
unit = bare_factorisation(k, m, 5 * UNIT, repeats=9)
face = system.modes("left", UNIT).shapes[0].size
report(f"A bare factorisation: {unknowns(k):,} unknowns, {face} on a face", f"{unit:.2f} s")
report("Full S at one frequency", f"{one_frequency(system) / unit:.2f} units", "1.3")


sweep("200 frequencies", k, m, leads, np.linspace(0.1, 10, 200) * UNIT, unit, 12)
sweep("2,000 frequencies", k, m, leads, np.linspace(0.1, 10, 2000) * UNIT, unit, 25)

step = agf.geometry.step(
    cell="triangle", leads="facets", length=0.3, cell_size=0.0016, corner_size=1.6e-4
)
k, m = agf.elasticity(step, agf.Material(E=8e9, nu=0.34, rho=1180, loss=0.02))
leads = [step.lead("left"), step.lead("right")]
agf.OpenSystem(k, m, leads)
unit = bare_factorisation(k, m, 5 * UNIT, repeats=9)
work = f"A lossy step, {unknowns(k):,} unknowns, 200 frequencies"
sweep(work, k, m, leads, np.linspace(0.1, 10, 200) * UNIT, unit, 15)
