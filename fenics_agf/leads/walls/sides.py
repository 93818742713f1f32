"""What a lead's sides make of its layer, whether they are closed, tied or open."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from fenics_agf.branches.naming import CountedGuide, Guide
from fenics_agf.leads.layer.rotation import orders_of
from fenics_agf.leads.layer.sided import SidedLayer
from fenics_agf.leads.layer.uniform import cross_section, extrusion
from fenics_agf.modes.balance import constant_balance
from fenics_agf.modes.base import ModeSolver
from fenics_agf.modes.bloch.solver import LeadOptions, LeadSolver
from fenics_agf.modes.bloch.split import SplitSolver, can_split
from fenics_agf.modes.layer import Layer
from fenics_agf.modes.uniform.section import SectionSolver


class Solvers(NamedTuple):
    """That of a layer, and the cheapest one for its modes."""

    of_layer: LeadSolver
    cheapest: ModeSolver


class Sides(Protocol):
    """The walls of one lead. By default they change nothing of the layer that lies between them."""

    sided: SidedLayer

    def is_mirrored(self, normal: np.ndarray) -> bool:
        """Whether they allow a mirror plane along the lead, given its normal."""
        return True

    def completed(self, layer: Layer) -> Layer:
        """The layer on its free unknowns, with what its solvers must know of the sides."""
        sided = self.sided
        return replace(layer, has_midplane=sided.has_midplane, static_bands=sided.static_bands())

    def solvers(self, layer: Layer, name: str, options: LeadOptions) -> Solvers:
        """The fastest for a completed layer, which may have sectors and a cross-section."""
        integrals, unknowns = self.sided.meshed.integrals, self.sided.unknowns
        is_split = options.method == "auto" and can_split(layer)
        if is_split and integrals.shape.patch.tdim == 3:
            layer = replace(layer, orders=orders_of(layer, *unknowns))
        kind = SplitSolver if is_split and (layer.orders or layer.sectors) else LeadSolver
        solver = kind(layer, options.method, name, options.max_attenuation)
        below = extrusion(layer, unknowns) if integrals.are_exact_along else None
        section = None if below is None else cross_section(layer, unknowns, below)
        if section is None or (balance := constant_balance(section)) is None:
            return Solvers(solver, solver)
        return Solvers(solver, SectionSolver(section, balance, name, options.max_attenuation))

    def guide(self, solvers: Solvers) -> Guide:
        """What is known of its branches, by which they are named."""
        is_crystal = solvers.of_layer.layer.columns is None
        return CountedGuide(solvers.of_layer.bands_below) if is_crystal else CountedGuide()
