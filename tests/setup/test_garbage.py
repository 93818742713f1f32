"""Python collects garbage at different moments on different ranks. That must never hang."""

import gc

from mpi4py import MPI

import numpy as np
import pytest

import fenics_agf as agf


@pytest.mark.parallel
def test_ranks_may_collect_systems_at_different_moments():
    comm = MPI.COMM_WORLD
    model = agf.geometry.plate(cell_size=0.02)
    k, m = agf.elasticity(model, agf.Material(E=8e9, nu=0.34, rho=1180), degree=1)
    for turn in range(2 * comm.size):
        system = agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")])
        S = system.smatrix(2e4)
        cycle = [system, system.field(2e4, ("left", 0)), system.sweep([1e4, 2e4], fields=True)]
        cycle.append(cycle)  # Now only the collector can free them.
        del system, cycle
        if turn % comm.size == comm.rank:
            gc.collect()
        assert np.allclose(abs(S.block("right", "left")), np.eye(2), atol=1e-9)
