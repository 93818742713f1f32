"""A form of the user's that is factorised in place of Z."""

from typing import Any

import numpy as np
from dolfinx import fem

from fenics_agf.linalg.linear import LinearSolver
from fenics_agf.linalg.matrices import Matrices, assemble_rows
from fenics_agf.linalg.pattern import Pattern
from fenics_agf.solve.boundary import Assembled


class Preconditioner:
    """Fills a solver's second matrix from a compiled form."""

    def __init__(self, form: fem.Form, solver: LinearSolver) -> None:
        self._form, self._solver = form, solver
        self._pattern: Pattern | None = None

    def fill(self, system: Assembled, bcs: list[fem.DirichletBC], blocks: list[np.ndarray]) -> None:
        """With the leads' blocks. On the rays of an exterior, Z stands for itself."""
        inner, matrix = system.inner, self._solver.preconditioner
        matrices = Matrices(inner.rows, {0: assemble_rows(self._form, bcs, 1)}, {0: 1}, inner.fixed)
        for constraint in system.constraints:
            matrices = constraint.matrices(matrices)
        terms: dict[Any, Any] = {0: matrices.terms[0]}
        if system.outside is not None:
            terms[0] = system.matrices.terms[0] + system.outside.placed(terms[0] - inner.terms[0])
        faces = [lead.dofs for lead in system.leads]
        if system.outside or self._pattern is None or not self._pattern.has_faces(faces):
            self._pattern = Pattern(self._solver.rows, terms, faces)
            self._pattern.allocate(matrix)
        self._pattern.fill(matrix, terms, {0: 1}, blocks)
