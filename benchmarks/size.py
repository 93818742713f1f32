"""Time and memory of one frequency, by `ours` or by a `bare` factorisation, in its own process."""

import sys

from mpi4py import MPI

from common import UNIT, bare_factorisation, notched_plate, one_frequency, peak_gigabytes, unknowns

import fenics_agf as agf

k, m, leads = notched_plate(int(sys.argv[2]), length=2.95)
if sys.argv[1] == "bare":
    time = bare_factorisation(k, m, 5 * UNIT, repeats=3)
else:
    time = one_frequency(agf.OpenSystem(k, m, leads), (3, 5, 9))
owned = k.arguments()[0].ufl_function_space().dofmap.index_map.size_local * 2
ranks = MPI.COMM_WORLD.gather((peak_gigabytes(), owned))
if ranks:
    print(unknowns(k), time, sum(memory for memory, _ in ranks), max(rows for _, rows in ranks))
