"""Finding the sign with which each equation of a form is written."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fenics_agf.leads.slab import Assemble, Slab

SHRINK = 1e-4


def equation_signs(slab: Slab, assemble: Assemble, tdim: int) -> dict[int, complex]:
    """Per field, the factor that makes stiffness positive and inertia negative; surest first.

    Stiffness is what is left of an element matrix as the cell shrinks. Inertia is what a constant
    field feels.
    """
    cells, component = slab.cells, slab.layout.component
    centres = cells.x.mean(axis=1, keepdims=True)
    inside = [where if where.ndim == 1 else np.zeros_like(where) for where in cells.covered]
    shrunk = assemble(replace(cells, x=centres + SHRINK * (cells.x - centres), covered=inside))[0]
    whole = slab.terms[max(slab.terms)].sum(axis=0)
    found = []
    for field in np.unique(slab.layout.fields).tolist():
        own = slab.layout.fields[component] == field
        stiffness = shrunk.sum(axis=0).diagonal()[own].sum() / SHRINK ** (tdim - 2)
        if abs(stiffness) < 1e-5 * abs(slab.terms[0].sum(axis=0).diagonal()[own].sum()):
            stiffness = 0
        inertia = whole[(component[:, None] == component) & own].sum()
        if abs(inertia) < 1e-14 * np.abs(whole[np.ix_(own, own)]).sum():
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
