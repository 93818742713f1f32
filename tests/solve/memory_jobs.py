"""Tries one job under ever larger limits, and prints what each attempt took, until it is solved.

The limits rise, so the process's peak so far must be under the present one. Every attempt but the
first also needs the memory of the refused ones back.
"""

import json
import os
import re
import resource
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from guides import box, cellwise, facet_leads, scalar

import fenics_agf as agf
from fenics_agf.memory import LIMIT

WORLD = MPI.COMM_WORLD
STEP = 1.12


def plate():
    """Its factors take most. Until its reduced basis fits as well, it is solved directly."""
    model = agf.geometry.inclusion(thickness=0.08, width=0.02, length=0.4, cell_size=0.003)
    k, m = agf.elasticity(model, agf.Material(E=8e9, nu=0.34, rho=1180))
    system = agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")])
    return system.sweep(2 * np.pi * np.linspace(10e3, 14e3, 4), method="reduced")


def duct():
    """Its leads take most. No symmetry splits them."""
    domain = box(0.15, (4, 26, 26), "hexahedron")
    forms = scalar(domain, 1, rho=cellwise(domain, lambda x: 1 + x[1] + 0.3 * x[2]))
    return agf.OpenSystem(*forms, facet_leads(domain)).sweep([1.0, 2.0], method="direct")


def mouth():
    """Its rays take most."""
    model = agf.geometry.duct_mouth(height=0.1, margin=0.006, length=0.01, cell_size=0.0007)
    k, m = agf.acoustics(model, agf.Fluid(c=343, rho=1.2))
    return agf.OpenSystem(k, m, [model.lead("left"), model.exterior("outer")]).sweep([2e4])


def kernels_count(name):
    """A figure of this process, in bytes. That of `getrusage` would start at the parent's peak."""
    return 1024 * int(re.search(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def main(job, kind):
    is_given = kind == "given"
    peak = "VmHWM" if is_given else "VmPeak"
    _ = agf.OpenSystem, agf.elasticity, agf.geometry  # The libraries are loaded in any case.
    limit, attempts = WORLD.allreduce(kernels_count(peak)), []
    sweep = None
    while sweep is None or (job == "plate" and not sweep.error.any()):
        limit *= STEP
        if is_given:
            os.environ[LIMIT] = str(limit / 1e9)
        else:
            resource.setrlimit(resource.RLIMIT_AS, (int(limit), resource.RLIM_INFINITY))
        try:
            sweep, refusal = globals()[job](), None
        except agf.SolverError as refused:
            sweep, refusal = None, str(refused)
        assert len(set(WORLD.allgather(refusal))) == 1
        taken = WORLD.allreduce(kernels_count(peak))
        attempts.append({"limit": limit, "peak": taken, "refusal": refusal})
    if WORLD.rank == 0:
        print(json.dumps(attempts))


if __name__ == "__main__":
    main(*sys.argv[1:])
