"""Checks on the FEniCSx installation and the MPI launcher."""


def require() -> None:
    """Load MPI ahead of DOLFINx."""
    from mpi4py import MPI  # noqa: F401
