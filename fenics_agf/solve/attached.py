"""An equation with its open ends found on the mesh, and the assembling of all that."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from fenics_agf.equation.equation import Equation
from fenics_agf.equation.signs import equation_signs
from fenics_agf.errors import InputError
from fenics_agf.fem.cell_sizes import mesh_resolution
from fenics_agf.fem.ends import Exterior, Lead, OpenEnd, split_ends
from fenics_agf.modes.bloch.solver import LeadOptions
from fenics_agf.periodic.folding import PeriodicWalls
from fenics_agf.periodic.lattice import Periodic, check_pairs
from fenics_agf.progress import stage
from fenics_agf.solve.assembly import DeviceAssembler
from fenics_agf.solve.boundary import Assembled, Boundary
from fenics_agf.solve.exteriors import Exteriors
from fenics_agf.solve.interior import DeviceInterior
from fenics_agf.solve.leads import Leads


@dataclass(frozen=True, eq=False)
class OpenEnds:
    """Where the user says that the mesh goes on.

    Attributes:
        hidden_omega: That of `Floquet`.
    """

    leads: Sequence[Lead]
    exteriors: Sequence[Exterior]
    pairs: Sequence[Periodic]
    options: LeadOptions
    hidden_omega: Callable[[], float | None] | None

    @staticmethod
    def checked(
        ends: Sequence[Lead | Exterior],
        periodic: Sequence[Periodic],
        options: LeadOptions,
        hidden_omega: Callable[[], float | None] | None = None,
    ) -> OpenEnds:
        """Those of a front door's arguments."""
        found = OpenEnds(*split_ends(ends), check_pairs(periodic), options, hidden_omega)
        if found.pairs and found.exteriors:
            raise InputError(
                "Periodic walls and an Exterior do not go together. Between periodic walls a lead "
                "is open space, and exact: make that boundary flat, and an agf.Lead."
            )
        return found

    @property
    def each(self) -> list[OpenEnd]:
        """The leads, the exteriors and the periodic walls."""
        return [*self.leads, *self.exteriors, *(wall for p in self.pairs for wall in p.walls)]


class Attached:
    """All that depends on the mesh and the forms, and not on their coefficients' values.

    This is the one place that knows each kind of `Boundary` and of `Constraint`.

    Attributes:
        boundaries: In the order in which they join the system.
        faces: The owned `[cell, facet]` that are no walls.
        x: The mesh's nodes, as they were.
    """

    def __init__(self, equation: Equation, ends: OpenEnds) -> None:
        self.equation, self.ends, mesh = equation, ends, equation.space.mesh
        self.exteriors = Exteriors(ends.exteriors, equation)
        self.walls = PeriodicWalls(ends.pairs, equation, ends.hidden_omega) if ends.pairs else None
        opened = (self.walls or self.exteriors).faces
        self.leads = Leads(ends.leads, equation, ends.options, opened)
        if mesh.comm.allreduce(self.walls is not None and (self.leads.faces & opened).any()):
            raise InputError("A lead's face lies in a periodic wall. Tag them apart.")
        self.exteriors.meet(self.leads.assemblers)
        self.boundaries: list[Boundary] = [self.exteriors, self.leads]
        self.faces = self.leads.faces | opened
        self.assembler = DeviceAssembler(equation, self.faces)
        self.resolution = mesh_resolution(equation.space)
        self.x = mesh.geometry.x.copy()

    def assembled(self) -> Assembled:
        """The mesh for the coefficients' present values, before any boundary has joined it."""
        equation = self.equation
        stage("assembling")
        held = equation.constraints()
        works = [works for boundary in self.boundaries[::-1] for works in boundary.read(held)]
        matrices = self.assembler.assemble()
        interior = DeviceInterior(matrices, equation.space)
        signs = equation_signs(works, interior, equation.stated_sign)
        # The analyses count on the signs of K - ω²M. A single form's matrix stays as written.
        sign = next(iter(signs.values()), 1.0) if 2 in equation.factors else 1.0
        matrices = matrices if sign == 1 else matrices.turned(sign)
        if self.walls is None:
            return Assembled(matrices, matrices, signs, sign)
        folding = self.walls.folding(matrices)
        matrices = folding.matrices(matrices)
        return Assembled(matrices, matrices, signs, sign, (folding,), folding.ties)

    def joined(self, mesh: Assembled) -> Assembled:
        """That with all the boundaries, as they are now."""
        return reduce(lambda system, boundary: boundary.join(system), self.boundaries, mesh)

    def weighted(self, system: Assembled) -> tuple[Attached, Assembled] | None:
        """The same with r v for v, if that mends leads which are neither symmetric nor passive.

        So an axisymmetric form with -(1/r) u_r v becomes the symmetric one.
        """
        equation, unusable = self.equation, [lead for lead in system.leads if not lead.is_usable]
        has_axis = equation.radial is not None or equation.facts.order is not None
        if not unusable or has_axis or self.walls or equation.space.mesh.geometry.dim != 2:
            return None
        radial = int(np.abs(unusable[0].ordering.frame.axes[0, :2]).argmin())
        with suppress(InputError):
            other = Attached(replace(equation, radial=radial), self.ends)
            mesh = other.assembled()
            if all(lead.is_usable for lead in other.joined(mesh).leads):
                return other, mesh
        return None
