"""A uniform guide's true wavenumbers, which its Bloch factors give only up to whole turns."""

import numpy as np

from fenics_agf.modes.layer import Columns, times
from fenics_agf.rounding import TINY

# A field runs through the layer as exp(ikx) if it fits that so well. A standing wave gives 0.7.
GOOD_FIT = 0.9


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
    weight = columns.weight[columns.below, None]
    face = weight * fields[columns.below]
    above = weight * fields[columns.rows]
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
