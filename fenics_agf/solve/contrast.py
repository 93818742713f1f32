"""Refusing a part so stiff that rounding, and not its surroundings, decides how it moves.

A stiff part moves as a whole, held by its neighbours and its inertia. Rounding its entries adds
springs to the ground, of about ε times those entries. They are real and symmetric, so the balance
of energy does not show them. Once they are large they clamp the part, so the field does not either.
"""

import numpy as np

from fenics_agf.errors import FrequencyError
from fenics_agf.linalg.linear import LinearSolver
from fenics_agf.rounding import EPSILON

# Rows that differ by less than this owe it to the mesh, or to everyday materials.
CONTRAST = 1e5
# The most that rounding may be of what holds any motion, if every error in a row adds up. Errors
# mostly cancel, and S is off by about a hundredth of this.
MAX_ROUNDING = 0.1
# A motion that moves the rest by less than this share is that of a sliver of flat cells alone,
# which are stiff only through their thickness. It changes nothing else.
FELT = 1e-4


def check_contrast(solver: LinearSolver, size: np.ndarray, fixed: np.ndarray, cell: int) -> None:
    """Raise if the matrix that was last factorised has lost the motion of a stiff part.

    With D for the rows' sizes, rounding is the share ε ‖√D Z⁻¹ √D‖ of what holds the loosest
    motion. Two steps of inverse iteration find that norm, whatever the units and the load.

    Args:
        solver: It holds Z.
        size: The sum of magnitudes along each owned row.
        fixed: Which of the mesh's owned rows are held.
        cell: How many rows a cell has. Fewer stiff ones are those of a collapsed cell on a wall
            that holds it, as gmsh may leave one.
    """
    rows = solver.rows
    size = size * ~rows.padded(fixed, True)
    is_stiff = size > CONTRAST * min(rows.comm.allgather(size[size > 0].min(initial=np.inf)))
    if rows.comm.allreduce(int(is_stiff.sum())) < cell or not solver.is_direct:
        return
    root, motion = np.sqrt(size), is_stiff * np.exp(1j * np.arange(rows.start, rows.stop) ** 2.0)
    for _ in range(2):
        motion = root * solver.probe(root * motion / _norm(solver, motion)).conj()
    field = motion / np.where(size > 0, root, np.inf)
    is_felt = rows.max(field[~is_stiff]) >= FELT * rows.max(field)
    if is_felt and EPSILON * _norm(solver, motion) > MAX_ROUNDING:
        raise FrequencyError(
            "A part is so much stiffer than what holds it that its motion is lost in rounding. To "
            "make a part rigid, give it 10,000 times the modulus of its neighbours and no more. "
            "To fix it in place, clamp it. If the materials are real, raise the frequency, or "
            "mesh again: a flat or folded cell is that stiff too."
        )


def _norm(solver: LinearSolver, vector: np.ndarray) -> float:
    return float(np.sqrt(solver.rows.sum(np.array(np.vdot(vector, vector).real))))
