"""A lead with open walls: its stretched part, the medium that goes on, and the core within that."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from fenics_agf.branches.leaky import Prefixes, Slowest
from fenics_agf.fem.cell_sizes import longest_edges
from fenics_agf.fem.kernels import Kernels
from fenics_agf.fem.resolution import wavenumber_error
from fenics_agf.fem.tolerances import SYMMETRIC
from fenics_agf.leads.layer.mesh import LayerMesh
from fenics_agf.leads.layer.moduli import NO_MODULUS, Moduli
from fenics_agf.leads.layer.ordering import Ordering
from fenics_agf.modes.layer import Matrix, Stretch
from fenics_agf.modes.ray import Ray
from fenics_agf.modes.terms import Key, evaluate, powers
from fenics_agf.rounding import ROUNDING


@dataclass(frozen=True, eq=False)
class OpenWalls:
    """A layer that is stretched beyond some walls, by an exterior or by a PML of the user's.

    Attributes:
        ordering: Of all its degrees of freedom.
        terms: On those, like `inside` and `lengthened` of `Stretch`.
        is_beyond: Whether each lies on an open wall or beyond it.
        is_pml: Whether each cell is stretched.
        ray: The exterior's, if it is one.
    """

    ordering: Ordering
    terms: dict[Key, Matrix]
    inside: dict[Key, Matrix]
    lengthened: dict[Key, Matrix]
    is_beyond: np.ndarray
    is_pml: np.ndarray
    moduli: Moduli
    ray: Ray | None = None

    @cached_property
    def is_at_wall(self) -> np.ndarray:
        """Whether each cell touches an open wall from within."""
        return self.is_beyond[self.ordering.numbers].any(axis=1) & ~self.is_pml

    @cached_property
    def is_core(self) -> np.ndarray:
        """Whether each cell is neither stretched nor in one piece of material with a wall."""
        numbers, waiting = self.ordering.numbers, self.is_at_wall.copy()
        cells = np.repeat(np.arange(len(numbers)), numbers.shape[1])
        holds = scipy.sparse.csr_array((np.ones(len(cells)), (cells, numbers.ravel())))
        is_core = ~self.is_pml
        while waiting.any():
            alike = np.flatnonzero(self.moduli.are_like(int(waiting.argmax())) & ~self.is_pml)
            piece = connected_components(holds[alike] @ holds[alike].T, directed=False)[1]
            is_core[alike[np.isin(piece, piece[self.is_at_wall[alike]])]] = False
            waiting[alike] = False
        return is_core

    @cached_property
    def is_in_core(self) -> np.ndarray:
        """Whether each degree of freedom lies in a cell of the core."""
        return np.isin(np.arange(len(self.is_beyond)), self.ordering.numbers[self.is_core])

    @property
    def prefixes(self) -> Prefixes:
        """Those of its modes' names."""
        inertia = np.einsum("cii->ci", self.moduli.inertia)
        is_solid = inertia[:, self.moduli.axes >= 0].any(axis=1)
        each = list(map(Slowest, self.moduli.slowness.tolist(), is_solid.tolist()))
        return Prefixes.of(*(list(compress(each, own)) for own in (self.is_core, self.is_at_wall)))

    def is_mirrored(self, normal: np.ndarray) -> bool:
        """Whether they reach as far on both sides of a plane along the lead, given its normal."""
        numbers = self.ordering.numbers
        across = self.ordering.local[numbers[self.is_beyond[numbers]], 1:] @ normal
        return bool(abs(across.min() + across.max()) <= 2 * SYMMETRIC * np.ptp(across))

    def stretch(
        self, mesh: LayerMesh, basis: Matrix, on_face: np.ndarray, is_turned: bool, kernels: Kernels
    ) -> Stretch:
        """That of the layer.

        Args:
            mesh: Its cells.
            basis: From its unknowns to all its degrees of freedom.
            on_face: For each unknown of a face, the one whose place it takes.
            is_turned: Whether the mesh is turned about an axis.
            kernels: Those of its cells.
        """
        period, degree = self.ordering.period, kernels.element.embedded_superdegree
        size = longest_edges(self.moduli.corners[self.is_at_wall][:, :, 1:], kernels.cell).max()
        # Round an axis, what is no inertia fades with the radius.
        keys = [max(powers(mesh.terms))] if is_turned else list(mesh.terms)
        squares = {key: self._squares(mesh, key) for key in keys}

        def branches(omega: complex) -> np.ndarray:
            return period**2 * evaluate(squares, omega)

        def haste(phase: float) -> float:
            return NO_MODULUS + wavenumber_error(degree, 1.0, phase)

        reflection = partial(wavenumber_error, degree, size / period)
        is_around = ~self.is_in_core[on_face]
        is_axial = is_around & (self.moduli.axes[self.ordering.component[on_face]] == 0)
        masks = self.is_beyond[on_face], is_around, is_axial
        ray = self.ray and self.ray.scaled(1 / period)
        whole = Stretch(self.inside, self.lengthened, *masks, branches, reflection, ray, haste)
        return whole.mapped(lambda term: (basis.T @ term @ basis).tocsr())

    def held_in_core(self, mesh: LayerMesh) -> np.ndarray:
        """Which `[cell, dof]` of the core are held when it is bare.

        They are those that only the surroundings had, and those at which these are the harder
        medium, with the larger impedance.
        """
        numbers = self.ordering.numbers
        density = np.abs(np.einsum("cii->ci", self.moduli.inertia))[:, mesh.layout.component]
        slowness = self.moduli.slowness[:, None]
        impedance = density / np.where(slowness > 0, slowness, np.inf)
        lives = np.einsum("cii->ci", mesh.terms[0]) != 0
        inner, outer, count = np.zeros((3, len(self.is_beyond)))
        for own, cells in ((inner, self.is_core), (outer, ~self.is_core & ~self.is_pml)):
            np.maximum.at(own, numbers[cells], impedance[cells])
        np.add.at(count, numbers[self.is_core], lives[self.is_core])
        is_held = self.ordering.fixed | (count == 0) | (outer > inner)
        return is_held[numbers[self.is_core]]

    def _squares(self, mesh: LayerMesh, key: Key) -> np.ndarray:
        """A term's share of k² for each component's bulk wave along the lead, at the walls.

        That is minus a constant field's work over the stiffness, and holds the κ² of oblique waves.
        """
        constants = mesh.layout.component[:, None] == np.arange(len(self.moduli.axes))
        matrices = mesh.terms[key][self.is_at_wall]
        work, noise = (
            np.einsum("ia,cij,ja->ca", constants, own, constants)
            for own in (matrices, np.abs(matrices))
        )
        work = work * (np.abs(work) > ROUNDING * noise) / self.moduli.volume[self.is_at_wall, None]
        stiffness = np.einsum("ciaia->cia", self.moduli.stiffness[self.is_at_wall, 0])[:, :, 0]
        return -work[stiffness != 0] / stiffness[stiffness != 0]

    def without_pml(self) -> Moduli:
        """The moduli, with no waves in the cells that are stretched."""
        return replace(self.moduli, inertia=self.moduli.inertia * ~self.is_pml[:, None, None])
