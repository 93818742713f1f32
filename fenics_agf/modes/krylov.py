"""A wide open section's own roots, without the thousands that its stretching has.

In the plane of k², those of the stretching lie along a line that starts at the open medium's bulk
wave. Leaky roots lie on one side of it and trapped ones on the other. Shifting and inverting about
a point on either side takes that line to a circle, and all roots on the point's side to places
outside the circle, which a Krylov space finds first. Points at distances that grow geometrically
serve all scales.
"""

from collections.abc import Iterator

import numpy as np

from fenics_agf.modes.pencil import SHIFTS, Linear, Pencil, Roots

# Smaller pencils are solved for all their roots, and so are those whose space grows to this share.
MIN_SIZE, MAX_SHARE = 700, 0.4
# So many vectors are iterated together, which finds as many roots that coincide.
BLOCK = 4
# The first space has so many vectors, and each further one so many times more.
FIRST, GROWTH = 160, 1.4
# Up to so many vectors a rough root is waited for if its stiffness lies in the core, and then only
# if its mass does. By the first, a hard core in soft ground holds most of any field.
PATIENT = 600
# A root counts once its residual is this small, so that it shows well before it has converged.
ROUGH = 1e-3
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


def converging(
    pencil: Pencil, omega: float, bulk: float, outside: float, in_core: np.ndarray
) -> Iterator[Roots]:
    """A pencil's roots, ever more and better ones, and from some time on all of them.

    Args:
        pencil: That of a section with open walls.
        omega: The frequency.
        bulk: The phase of the slowest bulk wave.
        outside: That of the slowest one beyond the walls.
        in_core: For each unknown of the face, the roots of its stiffness and of its mass, as two
            rows. They are negated outside the core.
    """
    if pencil.size >= MIN_SIZE and outside:
        yield from _by_krylov(pencil, omega, bulk, outside, in_core)
    roots = pencil.roots(omega, bulk)
    while True:
        yield roots


def _by_krylov(
    pencil: Pencil, omega: float, bulk: float, outside: float, in_core: np.ndarray
) -> Iterator[Roots]:
    typical = pencil.typical(bulk)
    squares = [point * outside**2 for point in POINTS]
    while squares[-1].real < 2 * typical**2:
        squares.append(outside**2 + FURTHER * (squares[-1] - outside**2))
    while squares[0].real > FURTHER * max(LEAST * outside**2, 0.1 / pencil.width**2):
        squares.insert(0, squares[0] / FURTHER)
    phases = np.sqrt(squares) if pencil.odd is not None else np.outer([1, -1], np.sqrt(squares))
    linear = pencil.linear(omega, np.sqrt(SHIFTS[0]) * typical)
    operators = [linear.about(phase) for phase in (linear.shift, *phases.ravel())]

    block = np.random.default_rng(0).standard_normal((linear.size, BLOCK)) + 0j
    basis = images = block[:, :0]
    wanted = FIRST * linear.size / pencil.size
    while wanted < MAX_SHARE * linear.size:
        while basis.shape[1] < wanted:
            for operator in operators:
                block = operator(block)
                for _ in range(2):  # A second pass removes what rounding left in the first.
                    block = np.linalg.qr(block - basis @ (block.conj().T @ basis).conj().T)[0]
                basis = np.hstack([basis, block])
        images = np.hstack([images, operators[0](basis[:, images.shape[1] :])])
        values, mixes = np.linalg.eig(basis.conj().T @ images)
        vectors = basis @ mixes
        residual = np.linalg.norm(images @ mixes - values * vectors, axis=0)
        is_found = residual < ROUGH * np.abs(values)
        weights = in_core[int(len(values) > PATIENT)]
        if is_found.any() and not _has_waves(linear, values, vectors, ~is_found, weights):
            yield linear.roots(values[is_found], vectors[:, is_found], False)
        wanted = GROWTH * basis.shape[1]


def _has_waves(
    linear: Linear, values: np.ndarray, vectors: np.ndarray, chosen: np.ndarray, in_core: np.ndarray
) -> bool:
    """Whether any of some rough roots looks like a wave in the core, which is yet to converge."""
    if not chosen.any():
        return False
    roots = linear.roots(values[chosen], vectors[:, chosen], False)
    squares = np.abs(in_core[:, None] * (roots.pencil.lift @ roots.vectors)) ** 2
    return bool(np.any((np.sign(in_core) @ squares > 0) & ((roots.phase**2).real > 0)))
