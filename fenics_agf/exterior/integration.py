"""Integrating tensors over a piece of the rim times a ray.

The point at t on the piece and z on its ray is x(t) + z d(t), which is complex. With the Jacobian J
of that map, each gradient is J⁻ᵀ times the derivatives in t and z, and the volume is det J. Nothing
is conjugated, so a symmetric form stays symmetric.
"""

from __future__ import annotations

from itertools import product

import numpy as np
import scipy.sparse

from fenics_agf.exterior.media import Medium
from fenics_agf.exterior.pieces import Sampled
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.ray import Ray
from fenics_agf.modes.terms import Key
from fenics_agf.rounding import ROUNDING

# Points along a layer beyond its degree. On a curved boundary the integrands are no polynomials.
EXTRA_POINTS = 3
ENTRIES_AT_ONCE = 4_000_000

type Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # Values, rows and columns.


def integrate(
    sampled: Sampled,
    medium: Medium,
    ray: Ray,
    rows: np.ndarray,
    columns: np.ndarray,
    numbers: tuple[np.ndarray, np.ndarray],
    normals: np.ndarray | None = None,
) -> dict[Key, list[Entries]]:
    """The entries of each term.

    Args:
        sampled: The piece.
        medium: Its tensors.
        ray: The ray.
        rows: The node of each `[cell, unknown]` as a test function.
        columns: The same as a trial function.
        numbers: The row of each `[node, level]`, and its column, or -1 to leave it out.
        normals: For a piece that lies in a wall, that wall's at each point.
    """
    count = len(numbers[0])
    if numbers[1].max() < 2**31:
        numbers = numbers[0].astype(np.int32), numbers[1].astype(np.int32)
    pairs = rows[:, :, None] * np.int64(count) + columns[:, None, :]
    blocks = {key: _blocks(sampled, medium, key) for key in medium.terms}
    entries: dict[Key, list[Entries]] = {key: [] for key in medium.terms}
    sums = {}
    for key, own in blocks.items():
        if own:
            listed = np.concatenate([pairs[:, i][:, :, j].ravel() for _, _, i, j in own])
            distinct, place = np.unique(listed, return_inverse=True)
            summed = np.ones(len(place)), place, np.arange(len(place) + 1)
            sums[key] = scipy.sparse.csc_array(summed), *np.divmod(distinct, count)
    for layer in range(ray.layers):
        z, dz, shapes = ray.sampled(layer, ray.degree + EXTRA_POINTS)
        along = np.einsum("z,azl,bzm->abzlm", dz, shapes, shapes).reshape(4 * len(z), -1)
        levels = layer * ray.degree + np.arange(shapes.shape[2])
        turn, volume = _mapped(sampled, z, normals)
        for key, (summed, first, second) in sums.items():
            tensor = medium.at(key, z)
            across = [_across(sampled, tensor, turn, volume, *block) for block in blocks[key]]
            values = ((summed @ np.concatenate(across)) @ along).reshape(
                len(first), len(levels), -1
            )
            row, column = np.broadcast_arrays(
                numbers[0][first][:, levels, None], numbers[1][second][:, None, levels]
            )
            # On a flat side, each level couples only to those within two degrees of it.
            size = np.abs(values)
            kept = (
                (size > ROUNDING * size.max(axis=(1, 2), keepdims=True))
                & (row >= 0)
                & (column >= 0)
            )
            entries[key].append((values[kept], row[kept], column[kept]))
    return entries


def as_matrix(entries: list[Entries], shape: tuple[int, int]) -> Matrix:
    """The sum of some entries."""
    if not entries:
        return scipy.sparse.csr_array(shape, dtype=complex)
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return scipy.sparse.csr_array((values, (rows, columns)), shape)


type _Block = tuple[slice, slice, np.ndarray, np.ndarray]


def _blocks(sampled: Sampled, medium: Medium, key: Key) -> list[_Block]:
    """The pairs of components that a term couples: their parts of its tensor, their unknowns."""
    components = sampled.component.max() + 1
    used = medium.terms[key].any(axis=(0, 1, 2))
    size = len(used) // components
    parts = [
        (slice(i * size, (i + 1) * size), np.flatnonzero(sampled.component == i))
        for i in range(components)
    ]
    return [(a, b, i, j) for (a, i), (b, j) in product(parts, parts) if used[a, b].any()]


def _mapped(
    sampled: Sampled, z: np.ndarray, normals: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """At `[cell, z, point]`: from a value and its derivatives in t and z to those in space.

    Also returns the volume, with the weights across the ray.
    """

    def jacobian(z: np.ndarray) -> np.ndarray:
        x, d = sampled.x[:, None], sampled.d[:, None]
        columns = [x[..., 1:, :] + z[:, None, None, None] * d[..., 1:, :], d[..., :1, :]]
        columns += [] if normals is None else [normals[:, None, :, None]]
        shape = columns[0].shape[:3]
        J = np.concatenate([np.broadcast_to(c, (*shape, *c.shape[3:])) for c in columns], axis=3)
        return J[..., : J.shape[3]]

    J = jacobian(z)
    # A fan has no extent at z = 0, so its orientation is read a little way out.
    sign = np.sign(np.linalg.det(jacobian(1e-3 * np.abs(z[:1]))))
    gdim, used = J.shape[3], sampled.x.shape[2]
    turn = np.zeros((*J.shape[:3], 1 + gdim, 1 + used), complex)
    turn[..., 0, 0] = 1
    turn[..., 1:, 1:] = np.linalg.inv(J)[..., :used]
    return turn, sign * np.linalg.det(J) * sampled.weights


def _across(
    sampled: Sampled,
    tensor: np.ndarray,
    turn: np.ndarray,
    volume: np.ndarray,
    tested: slice,
    tried: slice,
    rows: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """One block's integrals over each cell at each z, as `[(cell, row, column), (a, b, z)]`.

    Here a and b say whether the test and the trial function's factor along the ray is to be
    differentiated.
    """
    cells, distances, points = volume.shape
    result = np.zeros((cells, len(rows), len(columns), 2, 2, distances), complex)
    step = max(ENTRIES_AT_ONCE // (distances * points * 4 * len(columns)), 1)
    # The derivatives in t go with the ray's value, and its own derivative with the value in t.
    parts = (slice(-1), slice(None)), (slice(-1, None), slice(1))
    for own in (slice(start, start + step) for start in range(0, cells, step)):
        T, basis = turn[own], sampled.basis[own]
        c = T.swapaxes(3, 4) @ tensor[own, ..., tested, tried] @ T * volume[own, ..., None, None]
        for (a, (left, first)), (b, (right, second)) in product(enumerate(parts), repeat=2):
            if not (block := c[..., left, right]).any():
                continue
            test, trial = basis[:, :, first][..., rows], basis[:, :, second][..., columns]
            # As [cell, point, derivative, column, z], so that real matrices multiply it.
            forces = trial.swapaxes(2, 3)[:, :, None] @ _as_real(np.moveaxis(block, 1, 4))
            test = test.reshape(len(test), -1, len(rows))
            work = test.swapaxes(1, 2) @ forces.reshape(*test.shape[:2], -1)
            result[own, :, :, a, b] = work.view(complex).reshape(
                -1, len(rows), len(columns), distances
            )
    return result.reshape(-1, 4 * distances)


def _as_real(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).view(float)
