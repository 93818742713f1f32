"""A mode's phase, fixed by reading its field at the top of the face, or its moments."""

import numpy as np
import scipy.sparse

from fenics_agf.fem.sampling import is_line
from fenics_agf.modes.layer import Matrix
from fenics_agf.rounding import TINY

# A probe fixes a mode's phase if it reads this share of the mode's peak. A line has no nodal
# curves that could pass over its end, so a smaller reading is safe there.
VISIBLE, VISIBLE_ON_LINE = 1e-2, 1e-4
# The same for a moment, and the highest degree of those.
VISIBLE_IN_MOMENT, MAX_DEGREE = 0.2, 6


class Readings:
    """Numbers read off a field in a fixed order. Each sees a mode from a share of its peak."""

    def __init__(self, matrix: Matrix, threshold: float) -> None:
        self._matrix, self._threshold = matrix, threshold

    def read(self, shapes: np.ndarray) -> np.ndarray:
        """The readings, as `[probe, mode]`."""
        return self._matrix @ shapes

    def handle(self, readings: np.ndarray) -> np.ndarray:
        """For each mode, a number that has the phase of the first probe to see it.

        A probe hands over to the next gradually, as its reading falls to half of the threshold.
        """
        size = np.abs(readings)
        seen = np.maximum.accumulate(size, axis=0) / (self._threshold * size.max(axis=0))
        shares = np.diff(np.clip(2 * seen - 1, 0, 1), axis=0, prepend=0)
        return np.sum(shares * readings / np.maximum(size, TINY), axis=0)


class Probes(Readings):
    """Readings of a field, from the top of the face down. The arguments are those of `Sorter`.

    At a free surface a mode of a plate or duct cannot vanish, so its phase there is smooth. A
    vector's parts along and across the guide are in quadrature, and are added. Where a wall holds
    one of them, its slope stands in for it.
    """

    def __init__(
        self,
        across: np.ndarray,
        is_main: np.ndarray,
        component: np.ndarray,
        axis: np.ndarray,
        embedding: Matrix,
        sense: int,
    ) -> None:
        from_top = np.lexsort([component, -(across @ [1, 0.31]).round(14), ~is_main])
        weights = np.array([sense, 1, 0.6, 1])[axis]
        node = np.cumsum(axis <= 0) - 1
        is_free = abs(embedding).sum(axis=1) > 0
        read, factors = np.arange(len(node)), weights.copy()
        top = node[from_top[is_free[from_top]][0]]
        for held in np.flatnonzero((node == top) & ~is_free):
            others = np.flatnonzero(is_free & (component == component[held]))
            distance = np.linalg.norm(across[others] - across[held], axis=1)
            if len(others) and distance.min() > 0:
                read[held] = others[distance.argmin()]
                factors[held] *= np.ptp(across, axis=0).max() / (np.pi * distance.min())
        summed = scipy.sparse.csr_array((factors, (node, read)), (node[-1] + 1, len(node)))
        singly = scipy.sparse.diags_array(weights, format="csr")
        first_of_node = from_top[axis[from_top] <= 0]
        probes = scipy.sparse.vstack([summed[node[first_of_node]], singly[from_top]])
        super().__init__(
            (probes @ embedding).tocsr(), VISIBLE_ON_LINE if is_line(across) else VISIBLE
        )


class Moments(Readings):
    """A field's parts along polynomials, by rising degree. They bear a coarser mesh than values.

    Args:
        across: The two transverse coordinates of each node.
        weights: Its share of the face.
        values: From the layer's unknowns to `[node, component]`.
    """

    def __init__(self, across: np.ndarray, weights: np.ndarray, values: Matrix) -> None:
        x, y = (across / np.abs(across).max()).T
        degrees = range(MAX_DEGREE + 1)
        powers = [(n - j, j) for n in degrees for j in range(1 if is_line(across) else n + 1)]
        root = np.sqrt(weights)[:, None]
        basis, factors = np.linalg.qr(root * np.array([x**i * y**j for i, j in powers]).T)
        polynomials = (root * basis * np.sign(factors.diagonal())).T
        probes = scipy.sparse.kron(
            polynomials, scipy.sparse.eye_array(values.shape[0] // len(x)), format="csr"
        )
        super().__init__(probes @ values, VISIBLE_IN_MOMENT)


def stagger(readings: np.ndarray) -> np.ndarray:
    """The basis in which each mode vanishes at the probes that fix the modes before it."""
    columns = []
    for _ in range(readings.shape[1]):
        size = np.linalg.norm(readings, axis=1)
        probe = np.argmax(size > VISIBLE * size.max())
        columns.append(readings[probe].conj() / size[probe])
        readings = readings - np.outer(readings @ columns[-1], columns[-1].conj())
    return np.column_stack(columns)
