"""A uniform guide's true wavenumbers, which its Bloch factors give only up to whole turns."""

import numpy as np

from fenics_agf.modes.layer import Columns, Matrix, times
from fenics_agf.modes.terms import Key, Law, weight
from fenics_agf.rounding import TINY

# A field runs through the layer as exp(ikx) if it fits that so well. A standing wave gives 0.7.
GOOD_FIT = 0.9
# A wave's inertia does as much work as its stiffness. A static field's does less than this share.
STATIC = 0.1


def unfold(
    columns: Columns, fields: np.ndarray, phase: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The phases, with the turns that the layer's interior shows, and whether it shows them well.

    With u on the face and w = exp(-ikx) times the field above it, the fit is 2 Re uᴴw / (|u|² +
    |w|²). Each level of nodes in the interior tells one more half turn.

    Args:
        columns: How the unknowns stack up.
        fields: The modes on all the layer's unknowns, as columns.
        phase: Their k·period, within ±π.
    """
    fields = fields if columns.lift is None else times(columns.lift, fields)
    scale = columns.weight[columns.below, None]
    face = scale * fields[columns.below]
    above = scale * fields[columns.rows]
    levels, level = np.unique(columns.height.round(6), return_inverse=True)
    summed = (level == np.arange(len(levels))[:, None]).astype(float)
    products = times(summed, face.conj() * above)
    squares = summed @ np.abs(above) ** 2

    turns = np.arange(-(len(levels) // 2) - 1, len(levels) // 2 + 2)
    options = phase + 2 * np.pi * turns[:, None]
    back = np.exp(-1j * options[:, None] * levels[:, None])
    size = np.sum(np.abs(face) ** 2, axis=0) + np.sum(squares * np.abs(back) ** 2, axis=1)
    fit = 2 * np.sum(products * back, axis=1).real / np.maximum(size, TINY)
    fit[np.abs(options.real) > np.pi * (len(levels) + 1)] = -np.inf
    best = fit.argmax(axis=0), np.arange(len(phase))
    is_wave = np.abs(phase.imag) < np.abs(options[best].real)
    keeps = (fit[best] <= 0) | ~is_wave
    return np.where(keeps, phase, options[best]), (fit[best] > GOOD_FIT) & is_wave


def are_static(terms: dict[Key, Matrix], omega: float, fields: np.ndarray) -> np.ndarray:
    """Which fields on a layer owe next to nothing to inertia, if the terms show which that is.

    In a nearly incompressible solid, a pressure that alternates from point to point does no work
    inside the guide. It dies away as slowly as a disturbance of the whole section, and so looks
    like a wave that the grid stops.
    """
    stiffness, inertia = np.zeros((2, fields.shape[1]), dtype=complex)
    for key, term in terms.items():
        work = weight(key, omega) * np.sum(fields.conj() * times(term, fields), axis=0)
        if key.is_stiffness if isinstance(key, Law) else key == 0:
            stiffness += work
        else:
            inertia += np.abs(work)
    return (inertia.real > 0) & (inertia.real < STATIC * np.abs(stiffness))
