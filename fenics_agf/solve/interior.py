"""What the device's matrices say about the direction of energy. See `leads.signs`."""

from collections.abc import Iterator

import numpy as np
from dolfinx import fem

from fenics_agf.equation.signs import NO_LOSS
from fenics_agf.fem.elements import layout, row_components
from fenics_agf.linalg.matrices import Matrices
from fenics_agf.memory import require
from fenics_agf.modes.layer import Matrix, scaled
from fenics_agf.modes.terms import powers
from fenics_agf.rounding import NOISE, TINY


def row_fields(space: fem.FunctionSpace) -> np.ndarray:
    """For each owned row, the field of a mixed space that it belongs to."""
    fields = layout(space.ufl_element(), 0).fields
    if not fields.any():
        return np.zeros(space.dofmap.index_map_bs * space.dofmap.index_map.size_local, dtype=int)
    return fields[row_components(space)]


class DeviceInterior:
    """The `Interior` of assembled matrices."""

    def __init__(self, matrices: Matrices, space: fem.FunctionSpace) -> None:
        self._matrices = matrices
        self._space = space
        self._rows = matrices.rows

    def lossless_phase(self, field: int) -> complex | None:
        """That of a row whose entries all have one phase, and in which the mass shows."""
        if self._matrices.is_real:
            return 1.0
        terms = list(self._terms(field))
        diagonal = terms[0].diagonal(self._rows.start)
        phase = np.exp(1j * np.angle(diagonal))
        is_lossless = np.abs(terms[-1].sum(axis=1)) > NO_LOSS * abs(terms[-1]).sum(axis=1)
        for term in terms:
            astray = abs(scaled(term, phase.conj()).imag).sum(axis=1)
            is_lossless &= astray <= NOISE * abs(term).sum(axis=1)
        angles = np.angle(phase[is_lossless & (diagonal != 0)] ** 2) / 2
        own = [float(angles[np.abs(angles).argmin()])] if len(angles) else []
        found = self._rows.comm.allreduce(own)
        if not found:
            return None
        angle = min(found, key=abs)
        return 1.0 if abs(angle) < NOISE else complex(np.exp(1j * angle))

    def gain(self, field: int, factor: complex) -> tuple[bool, bool]:
        """By the diagonals: a passive term that absorbs at all does so on some of them."""
        diagonals = [factor * term.diagonal(self._rows.start) for term in self._terms(field)]
        shares = np.concatenate([d.imag / np.maximum(np.abs(d), TINY) for d in diagonals])
        has_gain, has_loss = (self._rows.max(np.maximum(s, 0)) > NOISE for s in (shares, -shares))
        return has_gain, has_loss

    def is_reversed(self, field: int, factor: complex) -> bool:
        """By the rows of negative stiffness, whose sum is what a constant field feels there."""
        terms = list(self._terms(field))
        is_negative = (factor * terms[0].diagonal(self._rows.start)).real < 0
        felt = (factor * terms[-1].sum(axis=1)).real, abs(terms[-1]).sum(axis=1)
        inertia, size = self._rows.sum(np.array([values @ is_negative for values in felt]))
        return bool(inertia > NO_LOSS * size)

    def _terms(self, field: int) -> Iterator[Matrix]:
        """The terms of Z by rising power, in the free rows of a field.

        Each is a complex copy, and its user makes a few more of one at a time.
        """
        matrices = self._matrices
        entries = [term.nnz for term in matrices.terms.values()]
        require(self._rows.comm, 20 * sum(entries) + 50 * max(entries), "Its matrices take")
        chosen = (row_fields(self._space) == field) & ~matrices.fixed
        for power in powers(matrices.terms):
            yield scaled(matrices.terms[power], complex(matrices.factors[power]) * chosen)
