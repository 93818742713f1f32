"""One-dimensional scattering: a chain of masses and springs, and the continuum it stands for."""

from fenics_agf.chain.chain import Chain

__all__ = ["Chain"]
