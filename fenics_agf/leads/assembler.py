"""From a lead's tag and the forms to its layer's matrices: the way into this part."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import basix
import numpy as np
import ufl

from fenics_agf.errors import InputError
from fenics_agf.leads.assembled import AssembledLead
from fenics_agf.leads.elements import layout
from fenics_agf.leads.face import build_namer, nodal_values
from fenics_agf.leads.forms import Forms
from fenics_agf.leads.frame import mesh_centroid
from fenics_agf.leads.from_cells import LayerFromCells
from fenics_agf.leads.from_facets import LayerFromFacets
from fenics_agf.leads.integrals import coverage, exterior, integrals_of, is_everywhere
from fenics_agf.leads.kernels import Cells, Kernels
from fenics_agf.leads.layer_matrices import build_layer, local_basis, same_layer
from fenics_agf.leads.layer_mesh import LayerMesh, Terms
from fenics_agf.leads.lead import Lead
from fenics_agf.leads.lumping import lump
from fenics_agf.leads.ordering import order_layer
from fenics_agf.leads.patch import MeshPatch, position
from fenics_agf.leads.signs import equation_signs
from fenics_agf.modes.solver import LeadSolver, Method
from fenics_agf.rounding import NOISE

type Integral = tuple[int, ufl.Integral, np.ndarray]  # Its power of ω, itself, where it applies.


@contextmanager
def about_lead(lead: Lead) -> Iterator[None]:
    """Put the lead's name in front of any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Lead {lead.name!r}: {error}") from error.__cause__


def lead_assemblers(forms: Forms, leads: Sequence[Lead]) -> tuple[list[LeadAssembler], np.ndarray]:
    """An assembler for each lead, and the owned `[cell, facet]` at which the mesh ends in one."""
    _check_leads(leads)
    centroid = mesh_centroid(forms.space.mesh)
    integrals = [
        (power, integral, _coverage(forms, integral))
        for power, form in forms.forms.items()
        for integral in integrals_of(form)
    ]
    assemblers = []
    owner = np.full(exterior(forms.space.mesh).shape, -1)
    for i, lead in enumerate(leads):
        with about_lead(lead):
            assemblers.append(LeadAssembler(lead, forms, integrals, centroid))
            patch = assemblers[-1].patch
            face = assemblers[-1].shape.face
            taken = patch.collect(owner[patch.local_cells])[face].max()
            if taken >= 0:
                raise InputError(
                    f"it lies on the same face as lead {leads[taken].name!r}. "
                    "Give each lead a face of its own."
                )
            owner[patch.local_cells] = np.where(patch.own_rows(face), i, owner[patch.local_cells])
    return assemblers, owner >= 0


class LeadAssembler:
    """One lead's cells and compiled integrals, which do not change with the coefficients."""

    def __init__(
        self, lead: Lead, forms: Forms, integrals: list[Integral], centroid: np.ndarray
    ) -> None:
        self.lead = lead
        self._forms = forms
        self._centroid = centroid
        space = forms.space
        layout(space.ufl_element(), space.mesh.geometry.dim)  # Refuses what is not Lagrange.
        patch = self.patch = MeshPatch(lead, space)
        self.shape = (
            LayerFromCells(patch, space, lead) if lead.of_cells else LayerFromFacets(patch, space)
        )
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
        self._assembled: AssembledLead | None = None

    def assemble(
        self, constraints: tuple[np.ndarray, ...], method: Method, others: Sequence[AssembledLead]
    ) -> AssembledLead:
        """The lead as it is now, sharing the solver of an identical one among `others`.

        It is the same object as last time if nothing has changed.
        """
        fixed, data = (self.patch.values(self._forms.space, array) for array in constraints)
        scale = max(self.patch.mesh.comm.allgather(np.abs(constraints[1]).max(initial=0)))
        values = [self._values(source) for source in self.kernels.inputs]
        inputs = [fixed, *values, *self.kernels.constants()]
        with about_lead(self.lead):
            if np.any(np.abs(data[self.shape.continued_dofs()]) > NOISE * scale):
                raise InputError(
                    "its walls have non-zero Dirichlet data, which would be a source of infinite "
                    "length. Make the data zero at the lead, or move the face beyond it."
                )
            if self._assembled is None or not all(map(np.array_equal, inputs, self._inputs)):
                around = Cells(self.patch.x, values, self._covered)
                mesh = self.shape.layer_mesh(self.kernels, around, fixed, self._element_matrices)
                self._assembled = self._build(mesh, method, others)
                self._inputs = inputs
        return self._assembled

    def _continues(self, integral: ufl.Integral, covered: np.ndarray) -> bool:
        """Whether an integral goes on into the lead. Refuses those that should but cannot."""
        kind = integral.integral_type()
        patch = self.patch
        if kind == "cell":
            return bool(covered[self.shape.sources].any())
        if kind == "exterior_facet":
            if covered[self.shape.face].any() and not is_everywhere(integral):
                raise InputError(
                    f"the form has a boundary term, ds({integral.subdomain_id()}), on its face, "
                    "which is no boundary any more. Remove the term, or keep it to the walls."
                )
            return bool(covered[self.shape.walls].any())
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
        distances = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3)
        return distances.max(axis=(1, 2))[:, None]

    def _element_matrices(self, cells: Cells) -> Terms:
        forms = self._forms
        size = self.kernels.element.dim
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
        self, mesh: LayerMesh, method: Method, others: Sequence[AssembledLead]
    ) -> AssembledLead:
        """Order the layer's unknowns, assemble its matrices and tie its face to the mesh."""
        ordering = order_layer(mesh, self.shape.normal, self.patch.gdim, self._centroid)
        full = {power: ordering.assemble(matrices) for power, matrices in mesh.terms.items()}
        basis, places = local_basis(ordering, mesh.layout, self.patch.gdim, ordering.fixed)
        signs = equation_signs(mesh, self._element_matrices, self.patch.tdim)
        layer = build_layer(ordering, mesh.layout, full, basis, places, signs)
        twins = (other.solver for other in others if same_layer(other.solver.layer, layer))

        on_face = basis[: ordering.size, : layer.size]
        free = ~ordering.fixed[: ordering.size]
        prefix = "SH" if self._forms.unknown == "antiplane" else "M"
        face = float(np.mean(self.patch.facet_corners(self.shape.face) @ self.shape.normal))
        points, to_points = nodal_values(ordering, face)
        return AssembledLead(
            self.lead.name,
            ordering.mesh_dofs[free],
            on_face[free],
            next(twins, None) or LeadSolver(layer, method, self.lead.name),
            build_namer(mesh, ordering, full, on_face, layer, self.patch.gdim, prefix),
            points,
            to_points @ on_face,
            face,
            mesh.cells.x,
            self.kernels,
            ordering,
            basis,
        )


def _coverage(forms: Forms, integral: ufl.Integral) -> np.ndarray:
    if integral.ufl_domain() != forms.space.mesh.ufl_domain():
        raise InputError(
            "An integral of the form is over another mesh than that of the unknown, so the leads "
            "cannot continue it. Integrate over the unknown's mesh."
        )
    return coverage(forms.space.mesh, integral)


def _check_leads(leads: Sequence[Lead]) -> None:
    if not isinstance(leads, Sequence) or not all(isinstance(lead, Lead) for lead in leads):
        raise InputError("leads must be a list of agf.Lead objects, such as [agf.Lead(tags, 1)].")
    names = [lead.name for lead in leads]
    for i, lead in enumerate(leads):
        if lead.name in names[:i]:
            raise InputError(
                f"Two leads are called {lead.name!r}. Give each a face and a name of its own."
            )
