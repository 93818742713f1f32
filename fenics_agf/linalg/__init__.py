"""Rows, matrices and factorisations, each spread over the ranks."""

from fenics_agf.environment import require

require()  # MPI has to load ahead of DOLFINx.
