"""The device between periodic walls. Its copies are held at zero, and filled in afterwards."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from fenics_agf.equation.equation import Equation
from fenics_agf.errors import InputError
from fenics_agf.fem.patch import position
from fenics_agf.linalg.matrices import Matrices
from fenics_agf.linalg.rows import Rows
from fenics_agf.memory import require
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.terms import Key
from fenics_agf.periodic.floquet import Floquet, Ties

# Bytes to fold a term, for each of its entries.
_PER_ENTRY = 160


class Folding:
    """From the mesh's unknowns to the originals and back, for one wavevector.

    Args:
        floquet: The walls and the wavevector.
        equation: The device's.
        rows: Its rows.
        fixed: Which of them a Dirichlet condition holds. Those are not tied.
    """

    def __init__(self, floquet: Floquet, equation: Equation, rows: Rows, fixed: np.ndarray) -> None:
        self._rows, lattice = rows, floquet.lattice
        is_held, is_also = (
            rows.gather(own, fixed.astype(int)) > 0 for own in (lattice.copies, lattice.originals)
        )
        if (differs := is_held != is_also).any():
            where = position(lattice.points[differs][0], lattice.gdim)
            raise InputError(
                f"The periodic walls differ at {where}: a Dirichlet condition holds only one of "
                "them, or a fluid lies at one and a solid at the other. Treat both alike, or cut "
                "the cell elsewhere."
            )
        free = (own[~is_held] for own in (lattice.copies, lattice.originals, lattice.steps))
        copies, originals, steps = free
        turn = None if lattice.turn is None else lattice.turn[~is_held][:, ~is_held]
        self.ties = Ties(floquet, copies, originals, steps, turn)

    def is_like(self, other: Folding) -> bool:
        """Whether it ties the same unknowns in the same way."""
        ours, theirs = self.ties, other.ties
        return ours.floquet is theirs.floquet and np.array_equal(ours.copies, theirs.copies)

    def matrices(self, given: Matrices) -> Matrices:
        """PᴴZP, with 1 on the diagonal for the copies."""
        rows, ties = self._rows, self.ties
        terms: dict[Key, Matrix] = dict(given.terms)
        factors = dict(given.factors)
        for key, term in given.terms.items():
            require(rows.comm, _PER_ENTRY * term.nnz, "Its matrices take")
            own = term.tocoo()
            entries = own.data, own.row.astype(np.int64) + rows.start, own.col
            moves = np.isin(entries[1], ties.copies)
            joined = [np.concatenate([a[~moves], *rows.comm.allgather(a[moves])]) for a in entries]
            new = ties.folded(key, joined, range(rows.start, rows.stop), rows.total)
            terms |= new
            factors |= dict.fromkeys(new, given.factors[key])
        local = rows.among(ties.copies)[1]
        ones = np.ones(len(local)), (local, local + rows.start)
        terms[0] = terms[0] + scipy.sparse.csr_array(ones, rows.shape)
        fixed = given.fixed.copy()
        fixed[local] = True
        return Matrices(rows, terms, factors, fixed)

    def load(self, values: np.ndarray) -> np.ndarray:
        """Pᴴf for a distributed load."""
        rows, ties = self._rows, self.ties
        moved = rows.gather(ties.copies, values)
        if not moved.any():
            return values
        if ties.floquet.fixed is None:
            raise InputError(
                "A load reaches a periodic wall whose wavevector follows the frequency. Move it "
                "off the walls, or fix the wavevector."
            )
        values = values.copy()
        moved = moved if ties.turn is None else ties.turn.T @ moved
        owned, local = rows.among(ties.originals)
        np.add.at(values, local, (moved * ties.factors(0).conj())[owned])
        values[rows.among(ties.copies)[1]] = 0
        return values

    def field(self, values: np.ndarray, omega: complex) -> np.ndarray:
        """Pv for a distributed solution."""
        whole = np.array(values, dtype=complex)
        moved = self.ties.factors(omega) * self._rows.gather(self.ties.originals, whole)
        owned, local = self._rows.among(self.ties.copies)
        whole[local] = self.ties.turned(moved)[owned]
        return whole


type ToField = Callable[[np.ndarray, complex], np.ndarray]


def to_field(
    equation: Equation, folding: Folding | None, values: np.ndarray, omega: complex
) -> np.ndarray:
    """The field as users see it, from the owned rows of a solution."""
    return equation.in_units(values if folding is None else folding.field(values, omega), omega)
