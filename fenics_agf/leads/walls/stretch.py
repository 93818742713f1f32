"""What a guide's solver must know of its open walls, for a mesh and for layers alike."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from fenics_agf.fem.resolution import wavenumber_error
from fenics_agf.leads.layer.matrices import on_basis
from fenics_agf.modes.layer import Matrix, Stretch
from fenics_agf.modes.ray import Ray
from fenics_agf.modes.terms import Key


class Surroundings(NamedTuple):
    """What goes on beyond a guide's open walls, on all its degrees of freedom and in metres.

    Attributes:
        inside: That of `Stretch`, like `lengthened` and `haste`.
        squares: From ω to k² of each bulk wave along the guide.
        cells: The degree and the size of the cells at the walls.
    """

    inside: dict[Key, Matrix]
    lengthened: dict[Key, Matrix]
    squares: Callable[[complex], np.ndarray]
    cells: Collection[tuple[int, float]]
    ray: Ray | None
    haste: Callable[[float], float] = lambda phase: 0.0

    def stretch(
        self,
        basis: Matrix,
        period: float,
        is_beyond: np.ndarray,
        is_in_core: np.ndarray,
        axis: np.ndarray,
    ) -> Stretch:
        """That of a layer whose unknowns are the columns of a basis.

        Args:
            basis: From those to all its degrees of freedom.
            period: Its length.
            is_beyond: Whether each unknown of a face lies on an open wall or beyond it.
            is_in_core: Whether it lies in a medium that does not go on.
            axis: Its axis if it is part of a vector, or else -1.
        """
        squares, cells = self.squares, self.cells

        def branches(omega: complex) -> np.ndarray:
            return period**2 * squares(omega)

        def reflection(across: np.ndarray) -> np.ndarray:
            return np.max([wavenumber_error(p, size / period, across) for p, size in cells], axis=0)

        masks = is_beyond, ~is_in_core, ~is_in_core & (axis == 0)
        ray = self.ray and self.ray.scaled(1 / period)
        inside = {key: on_basis(term, basis) for key, term in self.inside.items()}
        lengthened = {key: (basis.T @ A @ basis).tocsr() for key, A in self.lengthened.items()}
        return Stretch(inside, lengthened, *masks, branches, reflection, ray, self.haste)
