"""A wide open section's own roots, without the thousands that its stretching has.

In the plane of k², those of the stretching lie along lines that start at the open medium's bulk
waves. Shifting and inverting about a point takes those lines to circles, and the roots near the
point to places outside them, which a Krylov space finds first. The first points lie at distances
that grow geometrically, and so serve all scales. Later ones go where a root has begun to show.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fenics_agf.memory import require
from fenics_agf.modes.layer import Stretch
from fenics_agf.modes.quadratic import Operator
from fenics_agf.modes.uniform.pencil import SHIFTS, Linear, Pencil, Roots

# Smaller pencils are solved for all their roots, and so are those whose space grows to this share.
MIN_SIZE, MAX_SHARE = 700, 0.4
# So many vectors are iterated together, which finds as many roots that coincide.
BLOCK = 4
# The first space has so many vectors, and each further one so many times more.
FIRST, GROWTH = 140, 1.25
# Bytes for each entry of the space, until its roots have been sorted out.
PER_ENTRY = 200
# A root has begun to show with the first of these residuals, and is exact with the second.
ROUGH, EXACT = 1e-3, 1e-7
# A rough root is followed if most of its mass lies in the core. Up to so many vectors it is also
# followed if it has this `Stretch.margin`, and this share of its mass within the mesh.
PATIENT, SERVED, IN_MESH = 600, np.radians(12), 2e-2
# So many roots are followed at once, each for so many steps.
FOLLOWED, STEPS = 8, 3
# A point lies this share of a root's scale beside it, and serves those within the second share.
BESIDE, APART = 1e-3, 0.05
# The points, as shares of the bulk wave's k². They keep off the real axis, where roots may lie.
# Those next to 1 are for waves that are barely trapped.
POINTS = (
    0.3 + 0.1j,
    0.7 + 0.2j,
    0.92 + 0.02j,
    1.00001 - 1e-5j,
    1.0002 - 2e-4j,
    1.005 + 0.001j,
    1.05 + 0.01j,
)
# Further ones are this many times as far out, up to the largest k² that a wave can have, and as
# much nearer to zero, down to the share of a core that is 30 times as fast, as steel is to air.
FURTHER, LEAST = 6.0, 1e-3


class Search(NamedTuple):
    """What is known of an open section at one frequency.

    Attributes:
        bulk: The phase of the slowest bulk wave.
        mass: That of each unknown of the face.
    """

    omega: float
    bulk: float
    stretch: Stretch
    mass: np.ndarray

    @property
    def outside(self) -> float:
        """The phase of the slowest bulk wave beyond the walls."""
        return float(self.stretch.waves(self.omega).max(initial=0))


def converging(pencil: Pencil, search: Search) -> Iterator[Roots]:
    """A pencil's roots, ever more and better ones, and from some time on all of them."""
    if pencil.size >= MIN_SIZE and search.outside:
        yield from _by_krylov(pencil, search)
    roots = pencil.roots(search.omega, search.bulk)
    while True:
        yield roots


class _Space:
    """A rational Krylov space, whose roots are those of its first operator."""

    def __init__(self, first: Operator, start: np.ndarray) -> None:
        self._first, self._block = first, start
        self._basis = self._images = start[:, :0]

    def __len__(self) -> int:
        return self._basis.shape[1]

    def extend(self, operators: list[Operator]) -> None:
        """By a block for each."""
        old = len(self)
        basis = np.empty((len(self._basis), old + BLOCK * len(operators)), complex, order="F")
        basis[:, :old] = self._basis
        for size, operator in zip(range(old, basis.shape[1], BLOCK), operators, strict=True):
            block, known = operator(self._block), basis[:, :size]
            for _ in range(2):  # A second pass removes what rounding left in the first.
                block = np.linalg.qr(block - known @ (block.conj().T @ known).conj().T)[0]
            self._block = basis[:, size : size + BLOCK] = block
        self._basis = basis

    def eigenpairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of Rayleigh and Ritz, with their relative residuals."""
        basis, done = self._basis, self._images.shape[1]
        self._images = np.hstack([self._images, self._first(basis[:, done:])])
        projected = basis.conj().T @ self._images
        values, mixes = np.linalg.eig(projected)
        vectors = basis @ mixes
        residual = np.linalg.norm(self._images @ mixes - values * vectors, axis=0)
        return values, vectors, residual / np.abs(values)


def _by_krylov(pencil: Pencil, search: Search) -> Iterator[Roots]:
    linear = pencil.linear(search.omega, np.sqrt(SHIFTS[0]) * pencil.typical(search.bulk))
    operators = [linear.about(phase) for phase in (linear.shift, *_points(pencil, search))]
    # The stretching's roots hardly reach the mesh, so a start on that has little of them.
    is_meshed = abs(pencil.lift).T @ ~search.stretch.is_beyond > 0
    start = np.random.default_rng(0).standard_normal((linear.size, BLOCK)) + 0j
    space = _Space(operators[0], start * np.resize(is_meshed, linear.size)[:, None])

    wanted = FIRST * linear.size / pencil.size
    while max(wanted, len(space)) < MAX_SHARE * linear.size:
        while len(space) < wanted:
            space.extend(operators)
        require(None, PER_ENTRY * linear.size * len(space), "The search for its modes takes")
        values, vectors, residual = space.eigenpairs()
        if len(doubtful := _doubtful(linear, search, values, vectors, residual)):
            for phase in doubtful.tolist():
                space.extend([linear.about(phase)] * STEPS)
            continue
        is_found = residual < ROUGH
        values, vectors = values[is_found], vectors[:, is_found]
        if is_found.any():
            yield linear.roots(values, vectors, False)
        wanted = GROWTH * len(space)


def _points(pencil: Pencil, search: Search) -> np.ndarray:
    """The phases about which the search starts."""
    outside, typical = search.outside, pencil.typical(search.bulk)
    squares = [point * outside**2 for point in POINTS]
    while squares[-1].real < 2 * typical**2:
        squares.append(outside**2 + FURTHER * (squares[-1] - outside**2))
    while squares[0].real > FURTHER * max(LEAST * outside**2, 0.1 / pencil.width**2):
        squares.insert(0, squares[0] / FURTHER)
    return np.outer([1] if pencil.odd is not None else [1, -1], np.sqrt(squares)).ravel()


def _doubtful(
    linear: Linear, search: Search, values: np.ndarray, vectors: np.ndarray, residual: np.ndarray
) -> np.ndarray:
    """Phases beside some rough roots that may be waves of the guide, the best known first."""
    roots, stretch = linear.roots(values, vectors, False), search.stretch
    phase, fields = roots.phase[: len(values)], roots.pencil.lift @ roots.vectors[:, : len(values)]
    masses = search.mass[:, None] * np.abs(fields) ** 2
    in_core, in_mesh = ~np.array([stretch.is_around, stretch.is_beyond]) @ masses / masses.sum(0)
    is_likely = in_core > 1 / 2
    if len(values) <= PATIENT:
        is_likely |= (stretch.margin(search.omega, phase, fields) > SERVED) & (in_mesh > IN_MESH)
    is_likely &= ((phase**2).real > 0) & (residual > EXACT)

    # The distance in k² from the nearest bulk wave is the scale on which roots differ.
    scale = np.abs(phase[:, None] ** 2 - stretch.branches(search.omega)).min(axis=1)
    chosen: list[int] = []
    for i in np.flatnonzero(is_likely)[np.argsort(residual[is_likely])].tolist():
        if np.all(np.abs((phase[chosen] - phase[i]) * phase[i]) > APART * scale[i]):
            chosen.append(i)
    return (phase * np.sqrt(1 + BESIDE * scale / phase**2))[chosen[:FOLLOWED]]
