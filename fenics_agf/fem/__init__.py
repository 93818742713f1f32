"""Elements, kernels, quadrature and patches of cells: finite elements, with nothing of waves."""

from fenics_agf.environment import require

require()  # MPI has to load ahead of DOLFINx.
