"""Sweeping frequencies: choosing the method, and sharing the work between groups of ranks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sized
from numbers import Real

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from fenics_agf.errors import InputError
from fenics_agf.leads.forms import check_frequency
from fenics_agf.parallel import together
from fenics_agf.results.channels import Address
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.sweep import Sweep
from fenics_agf.solve.device import Device

type Callback = Callable[[int, SMatrix, float], object]
type Solved = tuple[int, SMatrix, float]

MAX_FREQUENCIES = 1_000_000


def check_frequencies(omegas: ArrayLike) -> np.ndarray:
    """Angular frequencies as a flat array of positive, finite floats."""
    if isinstance(omegas, Sized) and getattr(omegas, "ndim", 1) and len(omegas) > MAX_FREQUENCIES:
        raise InputError(f"At most {MAX_FREQUENCIES:,} frequencies at a time. Use fewer.")
    values = np.atleast_1d(list(omegas) if isinstance(omegas, Iterator) else omegas)
    return np.array([check_frequency(omega) for omega in values], dtype=float)


def sweep(device, omegas, tol, method, fields, callback, comm):
    out = []
    for i, omega in enumerate(omegas.tolist()):
        out.append(device.smatrix(omega, omega))
        if callback:
            callback(i, out[-1], 0.0)
    return Sweep(tuple(out), np.zeros(len(out)))
