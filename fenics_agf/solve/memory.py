"""How much memory there is, and refusing a problem that needs more."""

import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np
import psutil
from dolfinx import fem

from fenics_agf.errors import InputError, SolverError
from fenics_agf.leads.traits import traits_of

LIMIT = "FENICS_AGF_MEMORY_GB"
# Bytes for each entry of Z: in two terms, in PETSc's matrix and its pattern, and in MUMPS's copy.
PER_ENTRY = 90
# The same where fields live in only some cells. Their zeros are assembled, and then dropped.
PER_PADDED_ENTRY = 40
# The same on the rays of exteriors, which are assembled all at once.
PER_RAY_ENTRY = 160
# The same for a lead's dense block, with its share of the factors.
PER_FACE_ENTRY = 70
# Of the entries of first-degree cells, which share the most, at least this share are distinct.
DISTINCT = {"triangle": 0.38, "tetrahedron": 0.15, "quadrilateral": 0.56, "hexahedron": 0.42}
# The factors of a compact 3D mesh stay under so many bytes, times the unknowns to the power 4/3.
FACTORS = 1600


def available(comm: MPI.Intracomm) -> float:
    """The bytes that all the ranks together may still take."""
    if given := os.environ.get(LIMIT):
        with suppress(ValueError):
            if float(given) > 0:
                return 1e9 * float(given)
        raise InputError(f"{LIMIT} must be a number of gigabytes, not {given!r}.")
    free = psutil.virtual_memory().available + psutil.swap_memory().free
    with suppress(OSError, ValueError):  # A container's own limit.
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return float(sum(dict(comm.allgather((MPI.Get_processor_name(), free))).values()))


def least_entries(space: fem.FunctionSpace) -> float:
    """About how many entries a matrix has, and no more than it has."""
    mesh, element = space.mesh, space.ufl_element()
    cells = mesh.topology.index_map(mesh.topology.dim).size_global
    # Two cells have in common the entries of the facet between them.
    shared = np.square(element.num_entity_closure_dofs[mesh.topology.dim - 1]).sum() / 2
    own = element.dim**2
    return float(cells * max(own - shared, DISTINCT.get(mesh.basix_cell().name, 0) * own))


def check_assembly(space: fem.FunctionSpace) -> None:
    """Refuse at once a problem whose matrices alone would not fit."""
    per_entry = PER_ENTRY if traits_of(space).lives is None else PER_PADDED_ENTRY
    if (needed := per_entry * least_entries(space)) > (free := available(space.mesh.comm)):
        raise too_large("Its matrices alone take", needed, free)


def check_faces(comm: MPI.Intracomm, sizes: list[int]) -> None:
    """The same for the leads' dense blocks. Every rank holds their self-energies."""
    needed = (PER_FACE_ENTRY + 16 * comm.size) * float(np.sum(np.square(sizes, dtype=float)))
    if needed > (free := available(comm)):
        raise too_large(f"With {max(sizes):,} unknowns on a face, its leads take", needed, free)


def check_rays(comm: MPI.Intracomm, entries: float) -> None:
    """The same for so many entries on the rays of exteriors."""
    if (needed := PER_RAY_ENTRY * entries) > (free := available(comm)):
        raise too_large("The matrices of its open space, at this tol, take", needed, free)


def too_large(subject: str, needed: float, free: float) -> SolverError:
    """The error for a problem that needs so many bytes."""
    return SolverError(
        f"The problem does not fit in memory. {subject} about {needed / 1e9:.3g} GB, and "
        f"{free / 1e9:.3g} GB are free. Use a coarser mesh, a lower degree or more machines. "
        f"To try all the same, set {LIMIT}."
    )
