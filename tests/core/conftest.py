from mpi4py import MPI  # noqa: F401  (MPI has to load ahead of DOLFINx.)
