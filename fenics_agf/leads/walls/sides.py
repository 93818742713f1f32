"""What a lead's sides make of its layer, whether they are closed, tied or open."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from fenics_agf.branches.naming import Guide
from fenics_agf.leads.layer.sided import SidedLayer
from fenics_agf.leads.layer.solvers import Solvers
from fenics_agf.modes.bloch.solver import LeadOptions
from fenics_agf.modes.layer import Layer


class Sides(Protocol):
    """The walls of one lead, for given values of the coefficients."""

    @property
    def sided(self) -> SidedLayer:
        """The layer between them."""

    def is_mirrored(self, normal: np.ndarray) -> bool:
        """Whether they allow a mirror plane along the lead, given its normal."""

    def completed(self, layer: Layer) -> Layer:
        """The layer on its free unknowns, with what its solvers must know of the sides."""

    def solvers(self, layer: Layer, name: str, options: LeadOptions) -> Solvers:
        """Those of a completed layer."""

    def guide(self, solvers: Solvers) -> Guide:
        """What is known of its branches, by which they are named."""
