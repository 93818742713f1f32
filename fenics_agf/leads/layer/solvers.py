"""A layer on its free unknowns, and the fastest solvers that it allows."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from fenics_agf.branches.naming import CountedGuide
from fenics_agf.leads.layer.matrices import Unknowns
from fenics_agf.leads.layer.meshed import MeshedLayer
from fenics_agf.leads.layer.rotation import orders_of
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

    def counted(self) -> CountedGuide:
        """Their guide, if nothing more is known of its branches."""
        is_crystal = self.of_layer.layer.columns is None
        return CountedGuide(self.of_layer.bands_below) if is_crystal else CountedGuide()


def fastest_solvers(
    layer: Layer, meshed: MeshedLayer, unknowns: Unknowns, name: str, options: LeadOptions
) -> Solvers:
    """They split a layer by its symmetries, and take a uniform one's modes from a cross-section."""
    is_split = options.method == "auto" and can_split(layer)
    if is_split and meshed.integrals.shape.patch.tdim == 3:
        layer = replace(layer, orders=orders_of(layer, *unknowns))
    kind = SplitSolver if is_split and (layer.orders or layer.sectors) else LeadSolver
    solver = kind(layer, options.method, name, options.max_attenuation)
    below = extrusion(layer, unknowns) if meshed.integrals.are_exact_along else None
    section = None if below is None else cross_section(layer, unknowns, below)
    if section is None or (balance := constant_balance(section)) is None:
        return Solvers(solver, solver)
    return Solvers(solver, SectionSolver(section, balance, name, options.max_attenuation))
