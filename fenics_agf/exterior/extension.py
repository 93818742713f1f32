"""Open space beside a lead: the rays from the rim of its face, swept along it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fenics_agf.exterior.integration import as_matrix
from fenics_agf.exterior.media import Medium
from fenics_agf.exterior.shell import Shell, ShellPart, integrated
from fenics_agf.leads.layer.matrices import nearly_equal
from fenics_agf.leads.walls.extension import Extension
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.ray import Ray
from fenics_agf.modes.terms import Key
from fenics_agf.rounding import NOISE

# The steps in the log of the ray's length, whose differences are right to their cube. They can so
# be long, and rounding does not hide how little a barely trapped wave moves.
STEPS = 1e-2 * np.exp(2j * np.pi * np.arange(3) / 3)


def extension(
    shell: Shell,
    parts: list[ShellPart],
    ray: Ray,
    numbers: np.ndarray,
    factors: dict[Key, complex],
    levels: Sequence[int],
    normal: np.ndarray,
    period: float,
) -> Extension:
    """For one layer of a lead.

    Args:
        shell: The exterior's nodes.
        parts: The sides of its cells that lie in the lead's face, and of its walls.
        ray: Its ray.
        numbers: See `Shell.numbers`.
        factors: Those of the forms.
        levels: Those along the lead that the rays are swept on, from 0 to the fields' degree.
        normal: The lead's direction.
        period: The layer's length.
    """
    count = parts[0].sampled.component.max() + 1
    by_point = [part.nodes.reshape(len(part.nodes), count, -1).swapaxes(1, 2) for part in parts]
    points = np.unique(np.vstack([own.reshape(-1, count) for own in by_point]), axis=0)
    # The rays of a fan all start from the same unknowns of the mesh.
    _, first, start = np.unique(shell.base[points[:, 0]], return_index=True, return_inverse=True)
    beyond = len(first) + np.arange(len(points) * (ray.levels - 1)).reshape(len(points), -1)
    own = np.full(numbers.shape, -1)
    own[points] = count * np.c_[start, beyond][:, None] + np.arange(count)[:, None]
    size = count * (len(first) + beyond.size)

    base, dofs, offset = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros((size, 3))
    nodes = points.ravel()
    base[own[nodes]], dofs[own[nodes]] = shell.base[nodes, None], numbers[nodes]
    offset[own[nodes]] = period * np.arange(ray.levels)[:, None] * shell.pointing[nodes, None]

    axial = levels[-1] + 1
    table = np.where(own[:, None] < 0, -1, own[:, None] * axial + np.array(levels)[:, None])
    table = table.reshape(-1, ray.levels)
    swept = [_swept(part, period * normal, len(levels) - 1) for part in parts]

    def terms(scale: Any) -> dict[Key, Matrix]:
        entries = integrated(swept, ray.scaled(scale), table, table)
        each = {key: as_matrix(entries[key], (size * axial,) * 2) for key in factors}
        return {key: factors[key] * term for key, term in each.items()}

    around = [(step, terms(np.exp(step))) for step in STEPS]
    lengthened = {key: sum(own[key] / (3 * step) for step, own in around) for key in factors}
    evened = {key: _evened(term) for key, term in terms(1.0).items()}
    return Extension(evened, lengthened, base, dofs, offset, ray)


def _swept(part: ShellPart, step: np.ndarray, degree: int) -> ShellPart:
    sampled = part.sampled.extruded(step, degree)
    times = len(sampled.weights) // len(part.sampled.weights)

    def stacked(nodes: np.ndarray) -> np.ndarray:
        return (nodes[:, :, None] * (degree + 1) + np.arange(degree + 1)).reshape(len(nodes), -1)

    terms = {key: np.repeat(own, times, axis=2) for key, own in part.medium.terms.items()}
    return ShellPart(
        sampled,
        Medium(terms, part.medium.powers, np.repeat(part.medium.rate, times, axis=1)),
        stacked(part.nodes),
        None if part.normals is None else np.repeat(part.normals, times, axis=1),
        None if part.twins is None else stacked(part.twins),
    )


def _evened(term: Matrix) -> Matrix:
    """Exactly symmetric, if it is so but for rounding."""
    return ((term + term.T) / 2).tocsr() if nearly_equal(term, term.T, 100 * NOISE) else term
