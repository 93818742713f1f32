"""Equation that differ from a passive one by a term that integration by parts moves to the faces.

A mean flow's -2ikM u' v̄ is the Hermitian -ikM (u' v̄ - u v̄') plus -ikM [u v̄] on a layer's two
faces. Those parts cancel from one layer to the next, and only the first is left over. It goes to
the device, so the equations stay exactly as they were written.
"""

import scipy.sparse

from fenics_agf.modes.layer import Matrix, largest
from fenics_agf.modes.terms import Key
from fenics_agf.rounding import NOISE


def split_face_terms(
    terms: dict[Key, Matrix], size: int, factor: complex
) -> tuple[dict[Key, Matrix], dict[Key, Matrix]]:
    """A layer's terms, each with -G added on its inner face and G on its outer one, and each G.

    G makes the two faces absorb alike, once the term is multiplied by the factor.
    """
    moved, left = {}, {}
    for power, term in terms.items():
        absorbing = (factor * term - (factor * term).conj().T).tocsr() / (2 * factor)
        G = (absorbing[:size, :size] - absorbing[-size:, -size:]) / 2
        left[power] = G = (G * (abs(G) > NOISE * largest(term))).tocsr()
        interior = scipy.sparse.csr_array((term.shape[0] - 2 * size,) * 2)
        moved[power] = term + scipy.sparse.block_diag([-G, interior, G], format="csr")
    return moved, left
