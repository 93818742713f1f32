"""Guides that are given by their cross-section alone: a 2D mesh, or a list of layers."""

from fenics_agf.environment import require

require()  # MPI has to load ahead of DOLFINx.
