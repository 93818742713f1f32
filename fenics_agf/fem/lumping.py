"""Lumped mass, element by element, for the device and for the leads alike."""

import numpy as np
from basix import CellType

from fenics_agf.errors import InputError
from fenics_agf.fem.elements import Element, layout, leaves
from fenics_agf.rounding import NOISE

SIMPLICIAL = (CellType.triangle, CellType.tetrahedron, CellType.prism)


def lump(matrices: np.ndarray, element: Element) -> np.ndarray:
    """The diagonals, as `[cell, dof]`, that stand in for element mass matrices.

    Row sums would give zero or negative masses on simplices from degree 2 on. There the diagonal is
    scaled to the element's mass instead.
    """
    dofs = layout(element, 0)
    same = dofs.component[:, None] == dofs.component
    if np.abs(matrices[:, ~same]).max(initial=0) > 10 * NOISE * np.abs(matrices).max(initial=0):
        raise InputError('A mass that couples components cannot be lumped. Use mass="consistent".')
    sums, diagonal = matrices.sum(axis=2), np.einsum("cii->ci", matrices)
    is_high = np.array([scalar.degree > 1 for scalar, _, _ in leaves(element)])
    by_scaling = is_high[dofs.fields[dofs.component]] & (element.cell_type in SIMPLICIAL)
    trace = diagonal @ same
    return np.where(by_scaling, diagonal * (sums @ same) / np.where(trace == 0, 1, trace), sums)
