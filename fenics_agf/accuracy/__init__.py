"""Solving on ever finer meshes, until the results settle."""

from fenics_agf.accuracy.ladder import Step
from fenics_agf.accuracy.powers import Converged, converge

__all__ = ["Converged", "Step", "converge"]
