"""Periodic walls: their lattice, and the ties between its unknowns."""

from fenics_agf.environment import require

require()  # MPI has to load ahead of DOLFINx.
