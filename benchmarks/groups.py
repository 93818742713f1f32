"""A direct sweep on one rank, and shared between two."""

import time

from mpi4py import MPI

import numpy as np
from common import UNIT, notched_plate, report, seconds

import fenics_agf as agf

world, omegas = MPI.COMM_WORLD, np.linspace(0.5, 10, 30) * UNIT
system = agf.OpenSystem(*notched_plate(length=2.95, comm=MPI.COMM_SELF))
system.smatrix(UNIT)
alone = 0.0
if world.rank == 0:
    alone = seconds(lambda: system.sweep(omegas, method="direct"), MPI.COMM_SELF)
waiting = world.Ibarrier()
while not waiting.Test():  # A spinning rank would slow the other down.
    time.sleep(0.05)
shared = seconds(lambda: system.sweep(omegas, method="direct", comm=world))
report("A direct sweep shared between 2 ranks", f"{alone / shared:.2f} times as fast", "1.7")
