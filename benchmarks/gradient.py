"""The cost of an S entry's gradient with respect to every cell's density."""

from functools import partial

import numpy as np
import ufl
from common import UNIT, notched_plate, one_frequency, report, seconds
from dolfinx import fem

import fenics_agf as agf

k, _, leads = notched_plate(cells_across=39, length=2.9)
v, u = k.arguments()
rho = fem.Function(fem.functionspace(u.ufl_function_space().mesh, ("DG", 0)))
rho.x.array[:] = 1180
system = agf.OpenSystem(k, rho * ufl.inner(u, v) * ufl.dx, leads)
gradient = partial(system.gradient, parameter=rho, outgoing=("right", 1), incoming=("left", 0))
gradient(UNIT / 2)  # Compiles the derivative.
forward = one_frequency(system)
both = np.median([seconds(partial(gradient, w * UNIT)) for w in (1, 3, 5, 7, 9)])
work = f"S and its gradient, {len(rho.x.array):,} parameters"
report(work, f"{both / forward:.2f} forward solves", "1.5")
