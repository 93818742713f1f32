"""A layer's degrees of freedom and matrices, with all that its sides add."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fenics_agf.branches.symmetry import MIRROR_NORMALS
from fenics_agf.fem.readings import joined, nodal_readings
from fenics_agf.leads.face_terms import split_face_terms
from fenics_agf.leads.layer.matrices import Unknowns, build_layer
from fenics_agf.leads.layer.meshed import LayerIntegrals, MeshedLayer
from fenics_agf.leads.layer.moduli import Moduli
from fenics_agf.leads.layer.ordering import Ordering
from fenics_agf.leads.layer.uniform import stack
from fenics_agf.modes.balance import is_symmetric, typical_balance
from fenics_agf.modes.layer import Layer, Matrix, bloch_basis, without_stiffness
from fenics_agf.modes.terms import Key
from fenics_agf.periodic.floquet import Ties


class FaceReadings(NamedTuple):
    """From the mesh's unknowns on the face to the layer's, back, and from those to nodal values."""

    to_layer: Matrix
    to_mesh: Matrix
    to_nodes: Matrix

    @staticmethod
    def of(
        integrals: LayerIntegrals,
        ordering: Ordering,
        shares: Callable[[Any, np.ndarray], np.ndarray] = lambda space, readings: readings,
    ) -> FaceReadings:
        """Those of a layer, whose unknowns may keep only some `shares` of the nodal readings."""
        n, total = ordering.size, len(ordering.local)
        identity = scipy.sparse.eye_array(total, format="csr")
        if integrals.kernels.layout.is_lagrange:
            return FaceReadings(identity[:n, :n], identity[:n, :n], identity)
        shape, space = integrals.shape, integrals.equation.space
        patch, cells = shape.patch, shape.face.any(axis=1)
        matrices = nodal_readings(space, patch.x[cells], patch.orientations[cells], shape.normal)
        nodes, dofs, kept = patch.nodes[cells], patch.dofs[cells], shares(space, matrices)
        inverse = joined(np.linalg.inv(kept), dofs, nodes, ordering.mesh_dofs)
        rest = joined(matrices - kept, nodes, dofs, ordering.mesh_dofs) @ inverse
        left = scipy.sparse.block_diag([rest, 0 * identity[n:-n, n:-n], rest], format="csr")
        return FaceReadings(joined(kept, nodes, dofs, ordering.mesh_dofs), inverse, identity + left)


class Passive(NamedTuple):
    """A layer's terms, with what `split_face_terms` leaves to the device to make them passive.

    Attributes:
        is_usable: False if they are neither symmetric nor passive, even so.
    """

    terms: dict[Key, Matrix]
    face_terms: dict[Key, Matrix]
    is_usable: bool


@dataclass(frozen=True, eq=False)
class SidedLayer:
    """A layer between its sides.

    Attributes:
        terms: On all its degrees of freedom.
        inside: The same, without what is stretched.
        moduli: Of its cells, with no waves in those that are stretched.
        named: The degrees of freedom on the mesh's face by which modes are sorted and fixed.
        ties: Its copies, if it has any.
    """

    meshed: MeshedLayer
    unknowns: Unknowns
    readings: FaceReadings
    terms: dict[Key, Matrix]
    inside: dict[Key, Matrix]
    moduli: Moduli
    named: np.ndarray | slice = slice(None)
    ties: Ties | None = None

    @cached_property
    def passive(self) -> Passive:
        """Its terms, as they are solved."""
        signs = self.meshed.signs

        def is_passive(terms: dict[Key, Matrix]) -> bool:
            return typical_balance(self._on_unknowns(terms, signs)) is not None

        if all(map(is_symmetric, self.terms.values())) or is_passive(self.inside):
            return Passive(self.terms, {}, True)
        moved, left = split_face_terms(self.terms, self.unknowns.ordering.size, self.meshed.sign)
        return Passive(moved, left, True) if is_passive(moved) else Passive(self.terms, {}, False)

    @property
    def has_midplane(self) -> bool:
        """Whether it is a plate whose material is symmetric about its midplane."""
        return self.meshed.is_plate and self.moduli.is_mirrored(MIRROR_NORMALS[0])

    def layer(self, terms: dict[Key, Matrix], signs: dict[int, complex]) -> Layer:
        """The one that some terms make on its free unknowns."""
        layer = self._on_unknowns(terms, signs)
        is_uniform = self.meshed.is_uniform(self.moduli)
        return stack(layer, self.unknowns, self.readings.to_nodes) if is_uniform else layer

    def static_bands(self, fold: Callable[[Matrix], Matrix] = lambda stiffness: stiffness) -> int:
        """`Layer.static_bands`, from the cells' stiffness alone, which the sides may `fold`."""
        if self.meshed.directed is None:
            return 0
        ordering, _, basis, places = self.unknowns
        K = fold(ordering.assemble(self.meshed.sign * self.meshed.cells.shrunk[0]))
        bloch = basis @ bloch_basis(len(places), int(np.sum(places < ordering.size)), -1.0)
        return without_stiffness(bloch.T @ K @ bloch)

    def _on_unknowns(self, terms: dict[Key, Matrix], signs: dict[int, complex]) -> Layer:
        layer = build_layer(self.unknowns, terms, signs, self.moduli.slowness.max())
        return replace(layer, gains_in_bulk=self.meshed.equation.facts.gains_in_bulk)
