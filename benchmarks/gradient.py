"""The cost of an S entry's gradient with respect to every cell's density."""

from functools import partial

import numpy as np
import ufl
from common import UNIT, notched_plate, report, seconds
from dolfinx import fem

import fenics_agf as agf

k, _, leads = notched_plate(cells_across=39, length=2.9)
v, u = k.arguments()
rho = fem.Function(fem.functionspace(u.ufl_function_space().mesh, ("DG", 0)))
rho.x.array[:] = 1180
system = agf.OpenSystem(k, rho * ufl.inner(u, v) * ufl.dx, leads)
gradient = partial(system.gradient, parameter=rho, outgoing=("right", 1), incoming=("left", 0))
gradient(UNIT / 2)  # Compiles the derivative.
# The gradient reuses the solve just before it.
times = [
    [seconds(partial(job, w * UNIT)) for job in (system.smatrix, gradient)] for w in (1, 3, 5, 7, 9)
]
ratio = np.median([1 + extra / forward for forward, extra in times])
work = f"S and its gradient, {len(rho.x.array):,} parameters"
report(work, f"{ratio:.2f} forward solves", "1.5")
