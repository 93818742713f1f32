"""Attaching leads to a problem: what is found once, and what follows the coefficients."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import basix
import numpy as np
import ufl

from fenics_agf.errors import InputError
from fenics_agf.leads.block import Block
from fenics_agf.leads.elements import layout
from fenics_agf.leads.extrusion import Extrusion
from fenics_agf.leads.forms import Forms
from fenics_agf.leads.frame import mesh_centroid
from fenics_agf.leads.integrals import coverage, exterior, integrals_of, is_everywhere
from fenics_agf.leads.kernels import Cells, Kernels
from fenics_agf.leads.lead import Lead
from fenics_agf.leads.local import local_basis, local_layer, same_layer
from fenics_agf.leads.lumping import lump
from fenics_agf.leads.ordering import order_layer
from fenics_agf.leads.outline import cross_section, nodal_values
from fenics_agf.leads.patch import Patch, position
from fenics_agf.leads.port import LayerCells, Port
from fenics_agf.leads.signs import equation_signs
from fenics_agf.leads.slab import Slab, Terms
from fenics_agf.modes.guide import Guide, LeadSolver


@contextmanager
def naming(lead: Lead) -> Iterator[None]:
    """Put the lead's name in front of any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Lead {lead.name!r}: {error}") from error.__cause__


class Attachments:
    """All leads of a problem.

    Attributes:
        faces: The owned `[cell, facet]` at which the mesh ends in a lead.
    """

    def __init__(self, forms: Forms, leads: Sequence[Lead], solver: LeadSolver) -> None:
        _check_leads(leads)
        self._forms, self._solver, mesh = forms, solver, forms.space.mesh
        self._centroid = mesh_centroid(mesh)
        integrals = [
            (power, integral, _coverage(forms, integral))
            for power, form in forms.forms.items()
            for integral in integrals_of(form)
        ]
        self.each: list[Attachment] = []
        owner = np.full(exterior(mesh).shape, -1)
        for i, lead in enumerate(leads):
            with naming(lead):
                self.each.append(attachment := Attachment(lead, forms, integrals))
                patch, face = attachment.patch, attachment.shape.face
                taken = patch.collect(owner[patch.local_cells])[face].max()
                if taken >= 0:
                    raise InputError(
                        f"it lies on the same face as lead {leads[taken].name!r}. "
                        "Give each lead a face of its own."
                    )
                owner[patch.local_cells] = np.where(
                    patch.own_rows(face), i, owner[patch.local_cells]
                )
        self.faces = owner >= 0

    def ports(self) -> list[Port]:
        """The leads for the coefficients' present values. Unchanged ones are the same objects."""
        constraints = self._forms.constraints()
        ports: list[Port] = []
        for attachment in self.each:
            with naming(attachment.lead):
                ports.append(attachment.port(constraints, self._centroid, self._solver, ports))
        return ports


class Attachment:
    """One lead's cells and compiled integrals."""

    def __init__(
        self, lead: Lead, forms: Forms, integrals: list[tuple[int, ufl.Integral, np.ndarray]]
    ) -> None:
        self.lead, self._forms, space = lead, forms, forms.space
        layout(space.ufl_element(), space.mesh.geometry.dim)  # Refuses what is not Lagrange.
        patch = self.patch = Patch(lead, space)
        self.shape = Block(patch, space, lead) if lead.of_cells else Extrusion(patch, space)
        chosen = []
        for power, integral, covered in integrals:
            covered = patch.collect(covered[patch.local_cells])
            if self._continues(integral, covered):
                is_cell = integral.integral_type() == "cell"
                chosen.append((power, integral, covered[:, 0] if is_cell else covered))
        reached = [covered for _, _, covered in chosen if covered.ndim == 1]
        bare = self.shape.sources & ~np.any([np.zeros_like(self.shape.sources), *reached], axis=0)
        if bare.any():
            where = position(patch.corners[bare.argmax()].mean(axis=0), patch.gdim)
            raise InputError(
                f"no integral of the form covers its cells near {where}. Give them a material."
            )
        self._powers, continued, self._covered = (list(part) for part in zip(*chosen, strict=True))
        self.kernels = Kernels(space, continued, forms.compiler, self.shape.extruded)
        self._inputs: list[np.ndarray] = []
        self._port: Port | None = None

    def port(
        self,
        constraints: tuple[np.ndarray, np.ndarray],
        centroid: np.ndarray,
        solver: LeadSolver,
        others: Sequence[Port],
    ) -> Port:
        """The lead as it is now, sharing the guide of an identical one among `others`."""
        patch, space = self.patch, self._forms.space
        fixed, data = (patch.values(space, array) for array in constraints)
        scale = max(patch.mesh.comm.allgather(np.abs(constraints[1]).max(initial=0)))
        if np.any(np.abs(data[self.shape.continued_dofs()]) > 1e-13 * scale):
            raise InputError(
                "its walls have non-zero Dirichlet data, which would be a source of infinite "
                "length. Make the data zero at the lead, or move the face beyond it."
            )
        values = [self._values(source) for source in self.kernels.inputs]
        inputs = [fixed, *values, *self.kernels.constants()]
        if self._port is None or not all(map(np.array_equal, inputs, self._inputs)):
            around = Cells(patch.x, values, self._covered)
            slab = self.shape.slab(self.kernels, around, fixed, self._assemble)
            self._port, self._inputs = self._build(slab, centroid, solver, others), inputs
        return self._port

    def _continues(self, integral: ufl.Integral, covered: np.ndarray) -> bool:
        """Whether an integral goes on into the lead. Refuses those that should but cannot."""
        kind, shape, patch = integral.integral_type(), self.shape, self.patch
        if kind == "cell":
            return bool(covered[shape.sources].any())
        if kind == "exterior_facet":
            if covered[shape.face].any() and not is_everywhere(integral):
                raise InputError(
                    f"the form has a boundary term, ds({integral.subdomain_id()}), on its face, "
                    "which is no boundary any more. Remove the term, or keep it to the walls."
                )
            return bool(covered[shape.walls].any())
        dim = {"vertex": 0, "ridge": patch.tdim - 2}.get(kind, patch.tdim - 1)
        entities = patch.vertices[:, basix.topology(patch.cell)[dim]]
        if np.isin(entities[covered], patch.lead_vertices).any():
            raise InputError(
                f"the form has an integral of type {kind!r} that reaches it and cannot be "
                "continued. Restrict that integral, by a tag, to the inside of the device."
            )
        return False

    def _values(self, source: object) -> np.ndarray:
        if isinstance(source, ufl.Coefficient):
            return self.patch.values(source.function_space, source.x.array)
        corners = self.patch.corners
        return np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))[
            :, None
        ]

    def _assemble(self, cells: Cells) -> Terms:
        forms, size = self._forms, self.kernels.element.dim
        terms = {power: np.zeros((len(cells.x), size, size), complex) for power in forms.forms}
        for i, power in enumerate(self._powers):
            matrices = self.kernels.matrices(i, cells)
            if forms.lumped and power == 2:
                matrices = lump(matrices, self.kernels.element)[:, :, None] * np.eye(size)
            terms[power] += forms.factors[power] * (
                matrices.conj() if forms.conjugate else matrices
            )
        if not all(np.isfinite(term).all() for term in terms.values()):
            raise InputError(
                "the form is not finite on it. Check the coefficients for NaN and 1/0."
            )
        return terms

    def _build(
        self, slab: Slab, centroid: np.ndarray, solver: LeadSolver, others: Sequence[Port]
    ) -> Port:
        gdim, dofs = self.patch.gdim, slab.layout
        ordering = order_layer(slab, self.shape.normal, gdim, centroid)
        full = {power: ordering.assemble(matrices) for power, matrices in slab.terms.items()}
        basis, places = local_basis(ordering, dofs, gdim, ordering.fixed)
        signs = equation_signs(slab, self._assemble, self.patch.tdim)
        layer = local_layer(ordering, dofs, full, basis, places, signs)
        twins = (other.guide for other in others if same_layer(other.guide.layer, layer))
        guide = next(twins, None) or Guide(layer, solver, self.lead.name)

        on_face, free = basis[: ordering.size, : layer.size], ~ordering.fixed[: ordering.size]
        prefix = "SH" if self._forms.unknown == "antiplane" else "M"
        face = float(np.mean(self.patch.facet_corners(self.shape.face) @ self.shape.normal))
        points, to_points = nodal_values(ordering, face)
        kernels = self.kernels
        return Port(
            self.lead.name,
            ordering.mesh_dofs[free],
            on_face[free],
            guide,
            cross_section(slab, ordering, full, on_face, layer, gdim, prefix),
            ordering.frame,
            points,
            to_points @ on_face,
            face,
            LayerCells(slab.cells.x, kernels.geometry, kernels.element, ordering.numbers, basis),
        )


def _coverage(forms: Forms, integral: ufl.Integral) -> np.ndarray:
    mesh = forms.space.mesh
    if integral.ufl_domain() != mesh.ufl_domain():
        raise InputError(
            "An integral of the form is over another mesh than that of the unknown, so the leads "
            "cannot continue it. Integrate over the unknown's mesh."
        )
    return coverage(mesh, integral)


def _check_leads(leads: Sequence[Lead]) -> None:
    if not isinstance(leads, Sequence) or not all(isinstance(lead, Lead) for lead in leads):
        raise InputError("leads must be a list of agf.Lead objects, such as [agf.Lead(tags, 1)].")
    names = [lead.name for lead in leads]
    for i, lead in enumerate(leads):
        if lead.name in names[:i]:
            raise InputError(
                f"Two leads are called {lead.name!r}. Give each a face and a name of its own."
            )
