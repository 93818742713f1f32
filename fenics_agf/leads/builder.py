"""From a layer's cells to a lead that can be solved, and whose channels have names."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse
import ufl

from fenics_agf.branches.atlas import Atlas, needs_atlas
from fenics_agf.branches.folds import Folds
from fenics_agf.branches.leaky import LeakyNames
from fenics_agf.branches.symmetry import MIRROR_NORMALS
from fenics_agf.branches.waveguide import Identifier
from fenics_agf.equation.equation import Equation
from fenics_agf.equation.facts import components_of
from fenics_agf.errors import InputError
from fenics_agf.fem.directed import oriented
from fenics_agf.fem.elements import leaves
from fenics_agf.fem.ends import Lead
from fenics_agf.fem.frame import Frame
from fenics_agf.fem.joints import cross_terms, is_joint, without_lone_sides
from fenics_agf.fem.kernels import Cells, Kernels
from fenics_agf.fem.lumping import lump
from fenics_agf.fem.nodal import degree_of, vertex_weights
from fenics_agf.fem.quadrature import is_reduced
from fenics_agf.fem.readings import joined, nodal_readings, within_entities
from fenics_agf.leads import memory
from fenics_agf.leads.assembled import AssembledLead
from fenics_agf.leads.face import build_namer, nodal_values
from fenics_agf.leads.face_terms import split_face_terms
from fenics_agf.leads.face_values import FaceValues
from fenics_agf.leads.layer.cells import LayerCells
from fenics_agf.leads.layer.from_cells import LayerFromCells
from fenics_agf.leads.layer.from_facets import LayerFromFacets
from fenics_agf.leads.layer.matrices import build_layer, local_basis, same_layer
from fenics_agf.leads.layer.mesh import LayerMesh, Terms
from fenics_agf.leads.layer.moduli import Moduli, by_power, has_positive_mass, shrunk_terms
from fenics_agf.leads.layer.ordering import Ordering, order_layer
from fenics_agf.leads.layer.rotation import orders_of
from fenics_agf.leads.layer.uniform import cross_section, is_uniform, stack, varies_within_cells
from fenics_agf.leads.walls import side_pml, tied_layer
from fenics_agf.leads.walls.extension import Extension
from fenics_agf.leads.walls.open_walls import OpenWalls
from fenics_agf.modes.balance import constant_balance, is_symmetric, relative, typical_balance
from fenics_agf.modes.base import ModeSolver
from fenics_agf.modes.bloch.solver import LeadOptions, LeadSolver
from fenics_agf.modes.bloch.split import SplitSolver, can_split
from fenics_agf.modes.layer import Layer, Matrix, bloch_basis, turned, without_stiffness
from fenics_agf.modes.terms import Key
from fenics_agf.modes.uniform.section import SectionSolver
from fenics_agf.periodic.floquet import Ties

type Extender = Callable[[float], Extension]  # From a layer's period.
type _Stacked = tuple[Layer, np.ndarray | None]  # What `stack` returns.


class LeadBuilder:
    """Builds one lead for any values of its coefficients.

    Args:
        lead: The user's.
        equation: The device's.
        shape: Its cells.
        integrals: Those that go on into it, each with its term.
        centroid: The mesh's.
        has_opened_wall: Whether any of its walls is periodic, or an exterior's.
    """

    def __init__(
        self,
        lead: Lead,
        equation: Equation,
        shape: LayerFromCells | LayerFromFacets,
        integrals: Sequence[tuple[Key, ufl.Integral]],
        centroid: np.ndarray,
        has_opened_wall: bool,
    ) -> None:
        self.lead, self.shape, self.patch = lead, shape, shape.patch
        self._equation, self._centroid, self._has_opened_wall = equation, centroid, has_opened_wall
        self._keys, continued = zip(*integrals, strict=True)
        self._joints = [i for i, integral in enumerate(continued) if is_joint(integral)]
        self._is_reduced = any(map(is_reduced, continued))
        self._degree = min(degree_of(own) for own, _, _ in leaves(equation.space.ufl_element()))
        self.kernels = Kernels(
            equation.space, continued, equation.compiler, shape.extruded, shape.normal
        )

    def element_matrices(self, cells: Cells) -> Terms:
        """Those of Z's terms on some cells, for nodal unknowns."""
        equation = self._equation
        size = self.kernels.element.dim
        terms = {power: np.zeros((len(cells.x), size, size), complex) for power in equation.terms}
        for i, power in enumerate(self._keys):
            matrices = self.kernels.matrices(i, cells)
            if equation.lumped and power == 2:
                matrices = lump(matrices, self.kernels.element)[:, :, None] * np.eye(size)
            terms[power] += equation.factors[power] * matrices
        if not all(np.isfinite(term).all() for term in terms.values()):
            raise InputError(
                "the form is not finite on it. Check the coefficients for NaN and 1/0."
            )
        if oriented := self.kernels.oriented(cells.x):
            terms = {
                key: oriented[1].swapaxes(1, 2) @ own @ oriented[1] for key, own in terms.items()
            }
        return terms

    def build(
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
        is_turned = self._equation.facts.order is not None
        moduli = self._moduli(cells, ordering.frame, factor)
        full = self._full(mesh, ordering, factor)
        walls = self._open_walls(mesh, ordering, moduli, full, signs, factor, extension)
        if walls is not None:
            ordering, moduli = walls.ordering, walls.without_pml()
        uniform = self._is_uniform(moduli, meshed, full)
        values = FaceValues(mesh, meshed, self.kernels)
        directed = None if mesh.directions is None else values
        ties = ties and tied_layer.layer_ties(ties, mesh, meshed, self._has_opened_wall)
        readings, inverse, to_nodes = self._readings(ordering, is_tied=ties is not None)
        orders = None
        if ties is not None:
            if walls is not None:
                raise InputError("it has both periodic walls and a PML at its sides. Keep one.")
            if uniform and not np.iscomplex(self._equation.units.scales).any():
                orders = tied_layer.diffraction(
                    ties, mesh, ordering, moduli, values, self._equation.unknown == "magnetic"
                )
            full = tied_layer.folded(
                ties, {key: to_nodes.T @ own @ to_nodes for key, own in full.items()}
            )
            is_copy = np.isin(np.arange(len(ordering.fixed)), ties.copies)
            ordering = replace(ordering, fixed=ordering.fixed | is_copy)
        basis, places = local_basis(ordering, dofs, ordering.fixed)
        slowness = moduli.slowness.max()

        def bare_layer(full: dict[Key, Matrix], signs: dict[int, complex]) -> Layer:
            layer = build_layer(ordering, dofs, full, basis, places, signs, slowness)
            return replace(layer, gains_in_bulk=self._equation.facts.gains_in_bulk)

        def is_passive(full: dict[Key, Matrix]) -> bool:
            return typical_balance(bare_layer(full, signs)) is not None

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
            static = _static_bands(ordering, first * shrunk[0], ties, basis, places)

        def layer_of(full: dict[Key, Matrix], signs: dict[int, complex]) -> _Stacked:
            layer = bare_layer(full, signs)
            layer, below = stack(layer, ordering, places, to_nodes) if uniform else (layer, None)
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
            # A cross-section is read off the layer's ∫z², which one point does not give.
            has_one_point = self._is_reduced and self._degree == 1
            if below is None or is_simplex or has_one_point or self._equation.lumped or ties:
                return solver, solver
            section = cross_section(layer, ordering, dofs, places, below)
            balance = constant_balance(section)
            if balance is None:
                return solver, solver
            return solver, SectionSolver(section, balance, solver.name, options.max_attenuation)

        layer, below = layer_of(walls.terms if walls else full, signs)
        on_face = basis[: ordering.size, : layer.size]
        shown = (to_nodes @ basis)[: meshed.size, : layer.size]
        namer = build_namer(
            cells, meshed, full, moduli, shown, layer, self._equation, walls, bool(ties), directed
        )
        twin = next((o for o in others if same_layer(o.solver.layer, layer)), None)
        twin = twin or memory.recalled(layer, options)
        solver, cheapest = (twin.solver, twin.cheapest) if twin else solvers(layer, below)
        folds: Folds | None = None
        atlas: Identifier | None = None
        # The bands of a single scalar field never turn.
        is_layered = gdim == 2 and len(dofs.axes) > 1 and mesh.directions is None
        is_layered &= bool(self._joints) or not moduli.is_homogeneous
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
            # In one medium a directed field's modes keep their order. In 3D, following them would
            # take dozens of solves of the whole layer, as it has no cross-section.
            is_counted = directed is not None and (moduli.is_homogeneous or gdim == 3)
            if solver.has_loss and not is_counted and needs_atlas(followed.layer):
                atlas = Atlas(followed, namer, folds)

        free = ~ordering.fixed[: ordering.size]
        turn = readings[free][:, free].T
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
            units=self._equation.units,
            components=components_of(self._equation.space),
            dofs=ordering.mesh_dofs[free],
            to_mesh=(turn @ on_face[free]).tocsr(),
            from_mesh=(inverse[free][:, free] @ on_face[free]).T.tocsr(),
            solver=solver,
            face=face,
            x=mesh.cells.x,
            kernels=self.kernels,
            ordering=ordering,
            basis=basis,
            moduli=moduli,
            face_terms={power: turn @ G[free][:, free] @ turn.T for power, G in face_terms.items()},
            ties=ties,
            to_nodes=to_nodes,
            nodal=to_points,
            directed=directed,
            diffraction=orders,
            is_usable=is_usable,
        )

    def _moduli(self, cells: LayerCells, frame: Frame, factor: complex) -> Moduli:
        """A directed element lacks constant fields on curved cells, so it straightens those."""
        geometry, is_turned = self.kernels.geometry, self._equation.facts.order is not None
        moduli = Moduli.of(*cells, frame, geometry, is_turned)
        if cells.mesh.directions is None or geometry.degree == 1:
            return moduli
        mesh, cell = cells.mesh, self.kernels.cell
        x = vertex_weights(cell, geometry.basix_element.points) @ mesh.corners
        straight = replace(
            mesh,
            cells=replace(mesh.cells.without_walls(), x=x),
            points=vertex_weights(cell, mesh.layout.points) @ mesh.corners,
            directions=oriented(mesh.layout, geometry, x, self.shape.normal)[0],
        )
        shrunk = shrunk_terms(
            straight, self.element_matrices, self.patch.tdim, self.kernels.uses_position
        )
        inside = self.element_matrices(straight.cells)
        shrunk, inside = (
            {key: factor * own[key] for key in mesh.terms} for own in (shrunk, inside)
        )
        return replace(
            Moduli.of(straight, shrunk, inside, frame, geometry, is_turned), volume=moduli.volume
        )

    def _readings(self, ordering: Ordering, is_tied: bool) -> tuple[Matrix, Matrix, Matrix]:
        """From the mesh's unknowns on the face to the layer's, back, and from those to nodal ones.

        A nodal value within an entity may depend on the mesh's unknowns round it. In a periodic
        wall those have a phase, so there the layer's unknowns leave their share out.
        """
        n, total = ordering.size, len(ordering.local)
        identity = scipy.sparse.eye_array(total, format="csr")
        if self.kernels.layout.is_lagrange:
            return identity[:n, :n], identity[:n, :n], identity
        patch, cells, space = self.patch, self.shape.face.any(axis=1), self._equation.space
        matrices = nodal_readings(
            space, patch.x[cells], patch.orientations[cells], self.shape.normal
        )
        nodes, dofs = patch.nodes[cells], patch.dofs[cells]
        kept = within_entities(space, matrices) if is_tied else matrices
        inverse = joined(np.linalg.inv(kept), dofs, nodes, ordering.mesh_dofs)
        rest = joined(matrices - kept, nodes, dofs, ordering.mesh_dofs) @ inverse
        shares = scipy.sparse.block_diag([rest, 0 * identity[n:-n, n:-n], rest], format="csr")
        return joined(kept, nodes, dofs, ordering.mesh_dofs), inverse, identity + shares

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
        if mesh.directions is not None:
            side_pml.refuse_stretching(mesh, moduli, signs)
            return None
        is_pml = side_pml.stretched_cells(mesh, ordering, moduli, signs)
        if extension is not None:
            if is_pml is not None:
                raise InputError("it has both a PML and an Exterior at its sides. Remove the PML.")
            outside = extension(ordering.period)
            joined = outside.joined(mesh, ordering, factor)
            whole, to_mesh, beyond, lengthened, is_beyond = joined
            inside = {key: (to_mesh.T @ term @ to_mesh).tocsr() for key, term in full.items()}
            terms = {key: inside[key] + beyond[key] for key in full}
            is_pml = np.zeros(len(ordering.numbers), dtype=bool)
            return OpenWalls(
                whole, terms, inside, lengthened, is_beyond, is_pml, moduli, outside.ray
            )
        if is_pml is None:
            return None
        within = {key: own * ~is_pml[:, None, None] for key, own in mesh.terms.items()}
        inside = self._full(replace(mesh, terms=within), ordering, factor)
        slopes = side_pml.lengthened(mesh, ordering.frame, is_pml, self.element_matrices)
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
            own = self.element_matrices(unjoined)
            terms = {key: turned(own[key], factor) for key in core.mesh.terms}
            core = core._replace(mesh=replace(core.mesh, cells=unjoined, terms=terms))
        bare = self.build(core, signs, LeadOptions(), [], factor)
        size = bare.ordering.size
        ours = np.zeros(len(bare.ordering.local), dtype=int)
        ours[bare.ordering.numbers] = walls.ordering.numbers[walls.is_core]
        to_bare = bare.basis[:size, : bare.solver.layer.size].T @ on_face[ours[:size]]
        return LeakyNames(layer, walls.prefixes, bare, to_bare)

    def _full(self, mesh: LayerMesh, ordering: Ordering, factor: complex) -> dict[Key, Matrix]:
        """The layer's terms on all its degrees of freedom, with the two sides of joints linked."""
        equation = self._equation
        full = {key: ordering.assemble(matrices) for key, matrices in mesh.terms.items()}
        for i in (i for i in self._joints if self._keys[i] in full):
            key = self._keys[i]
            entries, places = cross_terms(self.kernels, i, mesh.cells, ordering.numbers)
            entries = equation.factors[key] * entries
            full[key] += scipy.sparse.csr_array((turned(entries, factor), places), full[key].shape)
        return full

    def _is_uniform(self, moduli: Moduli, ordering: Ordering, full: dict[Key, Matrix]) -> bool:
        if not self.lead.of_cells:
            return True
        varies = (own.is_quadrature or own.embedded_superdegree for own in self.kernels.elements)
        # A reduced rule misses ∫z⁴, and the radius round an axis would then pass for a profile.
        is_graded = (self.kernels.uses_position and not self._is_reduced) or any(varies)
        stiffness_and_mass = {
            p: t for p, t in full.items() if not (p == 2 and self._equation.lumped)
        }
        return is_uniform(moduli, ordering.period) and not (
            is_graded and varies_within_cells(ordering, stiffness_and_mass, self._degree)
        )


def _static_bands(
    ordering: Ordering, stiffness: np.ndarray, ties: Ties | None, basis: Matrix, places: np.ndarray
) -> int:
    """`Layer.static_bands`, from the cells' stiffness alone."""
    K = ordering.assemble(stiffness)
    K = K if ties is None else tied_layer.folded(ties, {0: K})[0]
    bloch = basis @ bloch_basis(len(places), int(np.sum(places < ordering.size)), -1.0)
    return without_stiffness(bloch.T @ K @ bloch)
