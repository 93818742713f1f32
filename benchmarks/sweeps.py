"""One frequency, and reduced sweeps, on a notched plate."""

import numpy as np
from common import UNIT, bare_lu, notched_plate, one_frequency, report, seconds, unknowns

import fenics_agf as agf

k, m, leads = notched_plate(length=2.95)
system = agf.OpenSystem(k, m, leads)  # Compiles the forms.
unit = bare_lu(k, m, 5 * UNIT, repeats=9)
face = system.modes("left", UNIT).shapes[0].size
report(f"A bare LU: {unknowns(k):,} unknowns, {face} on a face", f"{unit:.2f} s")
report("Full S at one frequency", f"{one_frequency(system) / unit:.2f} bare LU", "1.25")


def sweep(count: int, target: int) -> None:
    """Time a sweep, building the system included, and compare it with direct solves."""
    omegas, found = np.linspace(0.1, 10, count) * UNIT, []
    time = seconds(lambda: found.extend(agf.OpenSystem(k, m, leads).sweep(omegas, tol=1e-6)))
    checked = found[count // 50 :: count // 25]
    error = max(np.abs(S.matrix - system.smatrix(S.omega).matrix).max() for S in checked)
    report(f"{count:,} frequencies", f"{time / unit:.1f} bare LU, error {error:.0e}", str(target))


sweep(200, 20)
sweep(2000, 50)
