"""The work that simple fields do in a layer's cells, which shows the direction of energy."""

import numpy as np

from fenics_agf.equation.signs import Works
from fenics_agf.leads.layer.mesh import LayerMesh, Terms
from fenics_agf.leads.layer.moduli import NO_STIFFNESS, SHRINK
from fenics_agf.modes.terms import powers
from fenics_agf.rounding import ROUNDING


def works_of(mesh: LayerMesh, shrunk: Terms, inside: Terms, field: int) -> Works:
    """A field's `Works`, from the matrices of `shrunk_terms`, and from those without the walls."""
    component = mesh.layout.component
    own = mesh.layout.fields[component] == field
    constants = mesh.constants * own[:, None]
    alike = constants @ constants.swapaxes(-1, -2)

    def trace(matrices: np.ndarray) -> np.ndarray:
        return np.einsum("cii->ci", matrices)[:, own].sum(axis=1)

    found, noise = [], []
    for power in powers(inside):
        whole = trace(inside[power])
        stiffness = (trace(shrunk[power]) - SHRINK**2 * whole) / (1 - SHRINK**2)
        stiffness[np.abs(stiffness) < NO_STIFFNESS * np.abs(whole)] = 0
        rounding = ROUNDING * np.abs(mesh.terms[power] * alike).sum(axis=(1, 2))
        others = trace(mesh.terms[power]) - whole, (inside[power] * alike).sum(axis=(1, 2))
        found += [stiffness, *(np.where(np.abs(w) > rounding, w, 0) for w in others)]
        noise += [0 * rounding, rounding, rounding]
    return Works(found[0], -found[-1], np.concatenate(found), np.concatenate(noise))
