"""From a lead's tag and the forms to its layer's matrices: the way into this part."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

import basix
import numpy as np
import scipy.sparse
import ufl

from fenics_agf.branches.atlas import Atlas, needs_atlas
from fenics_agf.branches.folds import Folds
from fenics_agf.branches.leaky import LeakyNames
from fenics_agf.branches.symmetry import MIRROR_NORMALS
from fenics_agf.branches.waveguide import Identifier
from fenics_agf.errors import InputError, concerning
from fenics_agf.leads import side_pml, tied_layer
from fenics_agf.leads.assembled import AssembledLead
from fenics_agf.leads.cell_sizes import cell_sizes
from fenics_agf.leads.elements import check_element, layout, leaves
from fenics_agf.leads.extension import Extension
from fenics_agf.leads.face import build_namer, nodal_values
from fenics_agf.leads.face_terms import split_face_terms
from fenics_agf.leads.face_values import FaceValues
from fenics_agf.leads.floquet import Ties
from fenics_agf.leads.forms import Forms
from fenics_agf.leads.frame import mesh_centroid
from fenics_agf.leads.from_cells import LayerFromCells
from fenics_agf.leads.from_facets import LayerFromFacets
from fenics_agf.leads.integrals import coverage, exterior, integrals_of, is_everywhere
from fenics_agf.leads.joints import cross_terms, is_joint, without_lone_sides
from fenics_agf.leads.kernels import Cells, Kernels
from fenics_agf.leads.layer_cells import LayerCells
from fenics_agf.leads.layer_matrices import build_layer, local_basis, same_layer, static_bands
from fenics_agf.leads.layer_mesh import LayerMesh, Terms
from fenics_agf.leads.lead import Lead
from fenics_agf.leads.lumping import lump
from fenics_agf.leads.moduli import Moduli, by_power, has_positive_mass, shrunk_terms
from fenics_agf.leads.nodal import degree_of
from fenics_agf.leads.open_walls import OpenWalls
from fenics_agf.leads.ordering import Ordering, order_layer
from fenics_agf.leads.patch import MeshPatch, position
from fenics_agf.leads.readings import joined, nodal_readings
from fenics_agf.leads.rotation import orders_of
from fenics_agf.leads.signs import Works
from fenics_agf.leads.traits import components_of
from fenics_agf.leads.uniform import cross_section, is_uniform, stack, varies_within_cells
from fenics_agf.modes.balance import constant_balance, is_symmetric, relative, typical_balance
from fenics_agf.modes.base import ModeSolver
from fenics_agf.modes.layer import Layer, Matrix, turned
from fenics_agf.modes.section import SectionSolver
from fenics_agf.modes.solver import LeadOptions, LeadSolver
from fenics_agf.modes.split import SplitSolver, can_split
from fenics_agf.modes.terms import Key
from fenics_agf.rounding import NOISE

# The most by which a lead may lean away from an axis of symmetry.
NO_TILT = 1e-6

type Integral = tuple[Key, ufl.Integral, np.ndarray]  # Its term, itself, where it applies.
type Extender = Callable[[float], Extension]  # From a layer's period.
type _Stacked = tuple[Layer, np.ndarray | None]  # What `stack` returns.


def about_lead(lead: Lead) -> AbstractContextManager[None]:
    """Put the lead's name in front of any complaint about it."""
    return concerning(f"Lead {lead.name!r}")


def lead_assemblers(
    forms: Forms, leads: Sequence[Lead], opened: np.ndarray | None = None
) -> tuple[list[LeadAssembler], np.ndarray]:
    """An assembler for each lead, and the owned `[cell, facet]` at which the mesh ends in one.

    The `opened` facets, of exteriors or periodic walls, are no boundary and have no boundary terms.
    """
    _check_leads(leads)
    centroid = mesh_centroid(forms.space.mesh)
    integrals = [
        (power, integral, _coverage(forms, integral, opened))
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
        check_element(space)
        patch = self.patch = MeshPatch(lead, space)
        self.shape = (
            LayerFromCells(patch, space, lead) if lead.of_cells else LayerFromFacets(patch, space)
        )
        if forms.traits.order is not None and abs(self.shape.normal[1]) > NO_TILT:
            raise InputError(
                "it does not run along x, which is the axis. In an axisymmetric model only a rod "
                "or pipe can go on for ever. End the mesh in a face of constant x."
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
        self._keys, continued, self._covered = (list(part) for part in zip(*chosen, strict=True))
        self._joints = [i for i, integral in enumerate(continued) if is_joint(integral)]
        self.kernels = Kernels(
            space, continued, forms.compiler, self.shape.extruded, self.shape.normal
        )
        self._inputs: list[np.ndarray] = []
        self._cells: LayerCells
        self._signs: dict[int, complex] = {}
        self._extension: Extender | None = None
        self._ties: Ties | None = None
        self._assembled: AssembledLead | None = None

    def read(self, constraints: tuple[np.ndarray, ...]) -> list[Works]:
        """Bring the layer's cells up to date, and return what they say of each field's sign."""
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
            if not self._inputs or not all(map(np.array_equal, inputs, self._inputs)):
                around = Cells(self.patch.x, values, self._covered)
                mesh = self.shape.layer_mesh(self.kernels, around, fixed, self._element_matrices)
                axes = self._forms.traits.axes or self.patch.gdim
                dofs = layout(self._forms.space.ufl_element(), axes, self.kernels.cell)
                oriented = self.kernels.oriented(mesh.cells.x)
                mesh = replace(mesh, layout=dofs, directions=oriented and oriented[0])
                inside = mesh.terms
                if any(where.ndim > 1 for where in mesh.cells.covered):
                    inside = self._element_matrices(mesh.cells.without_walls())
                tdim, stays = self.patch.tdim, self.kernels.uses_position
                shrunk = shrunk_terms(mesh, self._element_matrices, tdim, stays)
                self._cells = LayerCells(mesh, shrunk, inside).without_idle_laws()
                self._assembled = None
                self._inputs = inputs
        fields = np.unique(self._cells.mesh.layout.fields).tolist()
        return [Works.of(*self._cells, field) for field in fields]

    def assemble(
        self,
        signs: dict[int, complex],
        options: LeadOptions,
        others: Sequence[AssembledLead],
        factor: complex = 1.0,
        extension: Extender | None = None,
        ties: Ties | None = None,
    ) -> AssembledLead:
        """The lead as it was last read, sharing the solver of an identical one among `others`.

        Its matrices are multiplied by a factor, and its signs divided. It is the same object as
        last time if nothing has changed. If an exterior opens its walls, `extension` gives what
        lies beyond them for a period. It is the same function for as long as the ray is the same.
        So are the `ties` of periodic walls, for as long as the wavevector is.
        """
        is_same = extension is self._extension and ties is self._ties and signs == self._signs
        if self._assembled is None or not is_same:
            cells = self._cells if factor == 1 else self._cells.turned(factor)
            with about_lead(self.lead):
                self._assembled = self._build(
                    cells, relative(signs, factor), options, others, factor, extension, ties
                )
            self._signs, self._extension, self._ties = signs, extension, ties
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
        return cell_sizes(source, self.patch.corners)

    def _element_matrices(self, cells: Cells) -> Terms:
        forms = self._forms
        size = self.kernels.element.dim
        terms = {power: np.zeros((len(cells.x), size, size), complex) for power in forms.forms}
        for i, power in enumerate(self._keys):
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
        if oriented := self.kernels.oriented(cells.x):
            terms = {
                key: oriented[1].swapaxes(1, 2) @ own @ oriented[1] for key, own in terms.items()
            }
        return terms

    def _build(
        self,
        cells: LayerCells,
        signs: dict[int, complex],
        options: LeadOptions,
        others: Sequence[AssembledLead],
        factor: complex,
        extension: Extender | None = None,
        ties: Ties | None = None,
    ) -> AssembledLead:
        """Order the layer's unknowns, assemble its matrices and tie its face to the mesh."""
        mesh, shrunk, inside = cells
        gdim, dofs = self.patch.gdim, mesh.layout
        ordering = meshed = order_layer(mesh, self.shape.normal, gdim, self._centroid)
        is_turned = self._forms.traits.order is not None
        moduli = Moduli.of(mesh, shrunk, inside, ordering.frame, self.kernels.geometry, is_turned)
        full = self._full(mesh, ordering, factor)
        walls = self._open_walls(mesh, ordering, moduli, full, signs, factor, extension)
        if walls is not None:
            ordering, moduli = walls.ordering, walls.without_pml()
        uniform = self._is_uniform(moduli, meshed, full)
        values = FaceValues(mesh, meshed, self.kernels)
        directed = None if mesh.directions is None else values
        ties, orders = ties and tied_layer.layer_ties(ties, mesh, meshed), None
        if ties is not None:
            if walls is not None:
                raise InputError("it has both periodic walls and a PML at its sides. Keep one.")
            if uniform and not np.iscomplex(self._forms.units.scales).any():
                orders = tied_layer.diffraction(
                    ties, mesh, ordering, moduli, values, self._forms.unknown == "magnetic"
                )
            full = tied_layer.folded(ties, full)
            is_copy = np.isin(np.arange(len(ordering.fixed)), ties.copies)
            ordering = replace(ordering, fixed=ordering.fixed | is_copy)
        basis, places = local_basis(ordering, dofs, ordering.fixed)
        slowness = moduli.slowness.max()

        def is_passive(full: dict[Key, Matrix]) -> bool:
            layer = build_layer(ordering, dofs, full, basis, places, signs, slowness)
            return typical_balance(layer) is not None

        first = next(iter(signs.values()))
        split = partial(split_face_terms, size=ordering.size, factor=first)
        face_terms: dict[Key, Matrix] = {}
        unstretched = walls.inside if walls else full
        is_usable = all(map(is_symmetric, full.values())) or is_passive(unstretched)
        if not (is_usable or walls) and is_passive(split(full)[0]):
            full, face_terms = split(full)
            is_usable = True
        has_midplane = (
            gdim == 2 and not (is_turned or ties) and moduli.is_mirrored(MIRROR_NORMALS[0])
        )

        static = 0
        if directed is not None:
            stiffness = {0: ordering.assemble(first * shrunk[0])}
            stiffness = stiffness if ties is None else tied_layer.folded(ties, stiffness)
            static = static_bands(basis.T @ stiffness[0] @ basis, np.sum(places < ordering.size))

        def layer_of(full: dict[Key, Matrix], signs: dict[int, complex]) -> _Stacked:
            layer = build_layer(ordering, dofs, full, basis, places, signs, slowness)
            layer, below = stack(layer, ordering, places) if uniform else (layer, None)
            if walls is not None:
                stretch = walls.stretch(mesh, basis, places[: layer.size], is_turned, self.kernels)
                layer = replace(layer, stretch=stretch, width=meshed.width)
            return replace(layer, has_midplane=has_midplane, static_bands=static), below

        def solvers(layer: Layer, below: np.ndarray | None) -> tuple[LeadSolver, ModeSolver]:
            """The solver of a layer, and the cheapest one for its modes."""
            is_split = options.method == "auto" and ties is None and can_split(layer)
            if is_split and self.patch.tdim == 3:
                layer = replace(layer, orders=orders_of(layer, ordering, dofs, basis, places))
            kind = SplitSolver if is_split and (layer.orders or layer.sectors) else LeadSolver
            solver = kind(layer, options.method, self.lead.name, options.max_attenuation)
            is_simplex = self.kernels.cell.name in ("triangle", "tetrahedron")
            if below is None or is_simplex or self._forms.lumped or ties:
                return solver, solver
            section = cross_section(layer, ordering, dofs, places, below)
            balance = constant_balance(section)
            if balance is None:
                return solver, solver
            return solver, SectionSolver(section, balance, solver.name, options.max_attenuation)

        layer, below = layer_of(walls.terms if walls else full, signs)
        on_face = basis[: ordering.size, : layer.size]
        shown = on_face[: meshed.size]
        namer = build_namer(
            dofs, meshed, full, moduli, shown, layer, self._forms, walls, bool(ties), directed
        )
        twin = next((o for o in others if same_layer(o.solver.layer, layer)), None)
        solver, cheapest = (twin.solver, twin.cheapest) if twin else solvers(layer, below)
        folds: Folds | None = None
        atlas: Identifier | None = None
        # The bands of a single scalar field never turn.
        is_layered = gdim == 2 and len(dofs.axes) > 1 and not moduli.is_homogeneous
        is_layered &= mesh.directions is None
        if twin is not None:
            folds, atlas = twin.folds, twin.atlas
        elif walls is not None:
            atlas = self._leaky_names(cells, walls, layer, on_face, signs, factor)
        elif uniform and not ties and solver.layer.slowness and (is_layered or solver.has_loss):
            followed, parts = cheapest, mesh.terms
            if len(full) == 1:
                parts = by_power(*(turned(own[0], first) for own in (mesh.terms, shrunk, inside)))
                guessed = {power: ordering.assemble(part) for power, part in parts.items()}
                guessed = split(guessed, factor=1)[0] if face_terms else guessed
                followed = solvers(*layer_of(guessed, relative(signs, first)))[1]
            folds = Folds(followed, namer) if is_layered and has_positive_mass(parts) else None
            if solver.has_loss and needs_atlas(followed.layer):
                atlas = Atlas(followed, namer, folds)

        free = ~ordering.fixed[: ordering.size]
        turn = self._readings(ordering.mesh_dofs[free]).T
        face = float(np.mean(self.patch.facet_corners(self.shape.face) @ self.shape.normal))
        points, to_points = nodal_values(meshed, face, directed)
        return AssembledLead(
            name=self.lead.name,
            cheapest=cheapest,
            namer=namer,
            folds=folds,
            atlas=atlas,
            points=points,
            to_points=to_points @ shown,
            units=self._forms.units,
            components=components_of(self._forms.space),
            dofs=ordering.mesh_dofs[free],
            to_mesh=(turn @ on_face[free]).tocsr(),
            solver=solver,
            face=face,
            x=mesh.cells.x,
            kernels=self.kernels,
            ordering=ordering,
            basis=basis,
            moduli=moduli,
            face_terms={power: turn @ G[free][:, free] @ turn.T for power, G in face_terms.items()},
            ties=ties,
            nodal=to_points,
            directed=directed,
            diffraction=orders,
            is_usable=is_usable,
        )

    def _readings(self, dofs: np.ndarray) -> Matrix:
        """From some of the mesh's unknowns on the face to the nodal ones with those numbers."""
        patch, cells = self.patch, self.shape.face.any(axis=1)
        if self.kernels.layout.is_lagrange:
            return scipy.sparse.eye_array(len(dofs), format="csr")
        given = patch.x[cells], patch.orientations[cells], self.shape.normal
        matrices = nodal_readings(self._forms.space, *given)
        return joined(matrices, patch.nodes[cells], patch.dofs[cells], dofs)

    def _open_walls(
        self,
        mesh: LayerMesh,
        ordering: Ordering,
        moduli: Moduli,
        full: dict[Key, Matrix],
        signs: dict[int, complex],
        factor: complex,
        extension: Extender | None,
    ) -> OpenWalls | None:
        """The layer with what is stretched beside it, if anything is."""
        is_pml = side_pml.stretched_cells(mesh, ordering, moduli, signs)
        if extension is not None:
            if is_pml is not None:
                raise InputError("it has both a PML and an Exterior at its sides. Remove the PML.")
            joined = extension(ordering.period).joined(mesh, ordering, factor)
            whole, to_mesh, beyond, lengthened, is_beyond = joined
            inside = {key: (to_mesh.T @ term @ to_mesh).tocsr() for key, term in full.items()}
            terms = {key: inside[key] + beyond[key] for key in full}
            is_pml = np.zeros(len(ordering.numbers), dtype=bool)
            return OpenWalls(whole, terms, inside, lengthened, is_beyond, is_pml, moduli)
        if is_pml is None:
            return None
        within = {key: own * ~is_pml[:, None, None] for key, own in mesh.terms.items()}
        inside = self._full(replace(mesh, terms=within), ordering, factor)
        slopes = side_pml.lengthened(mesh, ordering.frame, is_pml, self._element_matrices)
        lengthened = {key: ordering.assemble(factor * own) for key, own in slopes.items()}
        is_beyond = np.isin(np.arange(len(ordering.local)), ordering.numbers[is_pml])
        return OpenWalls(ordering, full, inside, lengthened, is_beyond, is_pml, moduli)

    def _leaky_names(
        self,
        cells: LayerCells,
        walls: OpenWalls,
        layer: Layer,
        on_face: Matrix,
        signs: dict[int, complex],
        factor: complex,
    ) -> LeakyNames:
        """What names the modes of a layer with open walls, after those of its bare core."""
        held = walls.held_in_core(cells.mesh)
        if held.all():
            return LeakyNames(layer, walls.prefixes, None, None)
        core = cells.part(walls.is_core, held)
        if self._joints:
            unjoined = without_lone_sides(self.kernels, self._joints, core.mesh.cells)
            own = self._element_matrices(unjoined)
            terms = {key: turned(own[key], factor) for key in core.mesh.terms}
            core = core._replace(mesh=replace(core.mesh, cells=unjoined, terms=terms))
        bare = self._build(core, signs, LeadOptions(), [], factor)
        size = bare.ordering.size
        ours = np.zeros(len(bare.ordering.local), dtype=int)
        ours[bare.ordering.numbers] = walls.ordering.numbers[walls.is_core]
        to_bare = bare.basis[:size, : bare.solver.layer.size].T @ on_face[ours[:size]]
        return LeakyNames(layer, walls.prefixes, bare, to_bare)

    def _full(self, mesh: LayerMesh, ordering: Ordering, factor: complex) -> dict[Key, Matrix]:
        """The layer's terms on all its degrees of freedom, with the two sides of joints linked."""
        forms = self._forms
        full = {key: ordering.assemble(matrices) for key, matrices in mesh.terms.items()}
        for i in (i for i in self._joints if self._keys[i] in full):
            key = self._keys[i]
            entries, places = cross_terms(self.kernels, i, mesh.cells, ordering.numbers)
            entries = forms.factors[key] * (entries.conj() if forms.conjugate else entries)
            full[key] += scipy.sparse.csr_array((turned(entries, factor), places), full[key].shape)
        return full

    def _is_uniform(self, moduli: Moduli, ordering: Ordering, full: dict[Key, Matrix]) -> bool:
        if not self.lead.of_cells:
            return True
        varies = (own.is_quadrature or own.embedded_superdegree for own in self.kernels.elements)
        is_graded = self.kernels.uses_position or any(varies)
        stiffness_and_mass = {p: t for p, t in full.items() if not (p == 2 and self._forms.lumped)}
        degree = min(degree_of(own) for own, _, _ in leaves(self._forms.space.ufl_element()))
        return is_uniform(moduli, ordering.period) and not (
            is_graded and varies_within_cells(ordering, stiffness_and_mass, degree)
        )


def _coverage(forms: Forms, integral: ufl.Integral, opened: np.ndarray | None) -> np.ndarray:
    if integral.ufl_domain() != forms.space.mesh.ufl_domain():
        raise InputError(
            "An integral of the form is over another mesh than that of the unknown, so the leads "
            "cannot continue it. Integrate over the unknown's mesh."
        )
    covered = coverage(forms.space.mesh, integral)
    is_on_walls = integral.integral_type() == "exterior_facet"
    return covered & ~opened if is_on_walls and opened is not None else covered


def _check_leads(leads: Sequence[Lead]) -> None:
    if not isinstance(leads, Sequence) or not all(isinstance(lead, Lead) for lead in leads):
        raise InputError("leads must be a list of agf.Lead objects, such as [agf.Lead(tags, 1)].")
    names = [lead.name for lead in leads]
    for i, lead in enumerate(leads):
        if lead.name in names[:i]:
            raise InputError(
                f"Two leads are called {lead.name!r}. Give each a face and a name of its own."
            )
