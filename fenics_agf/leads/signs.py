"""Finding the sign with which each equation of a form is written."""

import numpy as np

from fenics_agf.leads.layer_mesh import LayerMesh, Terms
from fenics_agf.rounding import ROUNDING

# A field with no derivative in its equation keeps only SHRINK² of its diagonal, well below this.
NO_STIFFNESS = 1e-5


def equation_signs(layer_mesh: LayerMesh, shrunk: Terms) -> dict[int, complex]:
    """Per field, the factor that makes stiffness positive and inertia negative; surest first.

    Stiffness is what is left of an element matrix as the cell shrinks. Inertia is what a constant
    field feels.
    """
    component = layer_mesh.layout.component
    whole = layer_mesh.terms[max(layer_mesh.terms)].sum(axis=0)
    found = []
    for field in np.unique(layer_mesh.layout.fields).tolist():
        own = layer_mesh.layout.fields[component] == field
        stiffness = shrunk[0].sum(axis=0).diagonal()[own].sum()
        if abs(stiffness) < NO_STIFFNESS * abs(
            layer_mesh.terms[0].sum(axis=0).diagonal()[own].sum()
        ):
            stiffness = 0
        inertia = whole[(component[:, None] == component) & own].sum()
        if abs(inertia) < ROUNDING * np.abs(whole[np.ix_(own, own)]).sum():
            inertia = 0
        is_wave = (stiffness * np.conj(inertia)).real < 0
        doubt = 0 if is_wave else 1 if inertia and not stiffness else 2 if stiffness else 3
        found.append((doubt, field, _turn_positive(stiffness or -inertia or 1)))
    return {field: sign for _, field, sign in sorted(found, key=lambda entry: entry[:2])}


def _turn_positive(value: complex) -> complex:
    """±1, or ±i for an equation written in terms of velocity."""
    if abs(value.real) > 0.2 * abs(value):
        return float(np.sign(value.real))
    return -1j * float(np.sign(value.imag))
