"""What a solution shows of the error of its rays.

Galerkin's error in the work on the boundary is about the work of the first function that the basis
lacks. That is foreseen from the last two that it has, as they fall geometrically. What comes back
from the far end is foreseen in the same way, from the field at the starts of the last two layers.
"""

import numpy as np

from fenics_agf.exterior.space import Rays
from fenics_agf.rounding import TINY

# Against closed forms, what is foreseen falls short by up to about this factor.
SAFETY = 3.0


def indicators(rays: Rays, values: np.ndarray) -> np.ndarray:
    """The parts of a field `values[node, level]` whose works `error_parts` takes."""
    ray = rays.design.ray
    levels = np.arange(ray.levels)
    chosen = [levels % ray.degree == ray.degree - less for less in (1, 2)]
    parts = [values * own for own in (*chosen, levels == ray.levels - ray.degree)]
    fans = [part for part in rays.shell.cells if part.sampled.piece.is_fan]
    for which in range(2 if fans else 0):
        parts.append(np.zeros_like(values))
        for sampled, _, nodes, *_ in fans:
            signs = sampled.signs[..., None]
            lowered = signs * (sampled.lowering[which] @ (signs * values[nodes]))
            parts[-1][nodes] = values[nodes] - lowered
    return np.array(parts)


def error_parts(rays: Rays, works: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The errors of the ray's layers, of its length and of the fans.

    Args:
        rays: The unknowns.
        works: Those of the `indicators`.
        squares: For each level, the sum of the field's squares.
    """
    ray = rays.design.ray
    top, second, last, of_fans, of_lower_fans = np.pad(works, (0, 5 - len(works)))
    before, start, end = ray.breaks[-3:]
    fall = _ratio(*squares[[-ray.degree, -2 * ray.degree]]) ** ((end - start) / (start - before))
    return SAFETY * np.array(
        [top * _ratio(top, second), last * fall, of_fans * _ratio(of_fans, of_lower_fans)]
    )


def _ratio(first: float, second: float) -> float:
    return min(first / max(second, TINY), 1.0)
