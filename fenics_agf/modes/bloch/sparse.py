"""Wide leads: SLEPc finds the slow modes, and a short clamped stretch holds the fast ones.

A mode that dies out within the stretch cannot tell it from an endless guide, so the stretch's
self-energy is wrong only on the slow modes. A low-rank update makes it exact on them. This holds
for any field on the face, so a scatterer may come as near as it likes.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse

from fenics_agf.modes.bloch.decimation import double, double_mirrored
from fenics_agf.modes.layer import Layer, Matrix, UnresolvedError, condense, largest, times
from fenics_agf.modes.spectrum import Demand, Spectrum
from fenics_agf.rounding import NOISE

# The error allowed in the scaled self-energy.
TOLERANCE = 1e-9
# Enough modes are found for the others to die out within this many layers.
STRETCH = 32
# Near λ = 1, where long waves are, but on no symmetry line of the spectrum.
SHIFT = 0.98 + 0.007j
FIRST_COUNT = 32
# SLEPc's work grows as the square of the modes. Past this share of a mirror-symmetric face, dense
# is faster.
MAX_SHARE = 1 / 16
# All fast modes crowd round λ = 0, so the disc cannot grow beyond this.
MAX_REACH = 0.9
# A stretch that amplifies by this much is at one of its own resonances.
RESONANT = 1e6


def sparse_spectrum(
    Z: Matrix, layer: Layer, demand: Demand, is_forced: bool = False
) -> Spectrum | None:
    """The slow modes of a symmetric layer, or None if they are so many that dense is better.

    If the user has asked for this route, it tries a good deal longer.
    """
    Z = scipy.sparse.csr_array(Z)
    n = layer.size
    pencil = _Pencil(Z, n)
    count = max(4 * demand.count, FIRST_COUNT)
    most = MAX_SHARE * n * (1 if layer.parity is not None else 3)
    while count < (min(n, max(most, 8 * FIRST_COUNT)) if is_forced else most):
        factor, vectors = pencil.nearest(SHIFT, count, NOISE)
        radius = np.abs(factor - SHIFT).max()
        # Drop the rim of the disc, where a degenerate set or a pair may be cut in two.
        reach = 0.97 * radius - abs(1 - SHIFT)
        keep = np.abs(factor - 1) < reach
        phase = -1j * np.log(factor[keep])
        depth = demand.depth_for(np.abs(phase.imag), np.abs(phase.real))
        slowest_missing = -np.log(max(1 - reach, 1e-3))
        enough = np.exp(-2 * STRETCH * slowest_missing) < TOLERANCE
        # A mode that turns as fast as it decays must lie in the disc, in either direction.
        enough &= abs(np.exp((1 + 1j) * depth) - 1) < reach
        if enough and _covers_channels(pencil, factor[keep], reach):
            states = np.vstack([vectors[:n, keep], Z[:n] @ vectors[:, keep]])
            states /= np.linalg.norm(states, axis=0)
            return Spectrum(phase, states, partial(_complete, Z, layer.parity))
        if reach > MAX_REACH:
            break
        count = int(1.6 * count)
    return None


def _covers_channels(pencil: _Pencil, found: np.ndarray, reach: float) -> bool:
    """Whether the unit circle beyond the searched disc is free of eigenvalues.

    Each step along it finds the nearest eigenvalue, and so an empty disc to step across. The lower
    half follows by reciprocity.
    """
    waves = np.abs(np.log(np.abs(found))) < 0.25 * np.abs(np.angle(found))
    if np.abs(found[waves] - 1).max(initial=0) > 0.8 * reach:
        return False
    angle = 2 * np.arcsin(min(reach / 2, 1))
    while angle < np.pi:
        centre = np.exp(1j * angle)
        clear = np.abs(pencil.nearest(centre, 1, 0.05)[0] - centre).min()
        if clear < 0.05 * reach:
            return False
        angle += 0.8 * clear
    return True


def _complete(
    Z: Matrix, parity: np.ndarray | None, factor: np.ndarray, outgoing: np.ndarray
) -> tuple[np.ndarray, None]:
    """The self-energy, from a clamped stretch of L layers with the blocks Z00 and Z01.

    An outgoing mode of field u needs the force Z00 u + w, where w = Z01 u λ^L is what the clamp
    leaves out. With these as the columns of U and W, the symmetric matrix that gives all of them
    and is Z00 for the fast modes is Σ = Z00 + W (UᵀW)⁻¹ Wᵀ.
    """
    n = len(outgoing) // 2
    blocks = condense(Z, n, parity, growth=RESONANT)
    probes = np.random.default_rng(0).standard_normal((n, 3))
    for length in 2 ** np.arange(10):
        if blocks is None or not largest(blocks[0]) < RESONANT:
            raise UnresolvedError("the clamped stretch resonates")
        alive = np.abs(factor) ** length > 1e-3 * np.sqrt(TOLERANCE)
        field = outgoing[:n, alive]
        missing_force = times(blocks[1], field * factor[alive] ** length)
        # What crosses the stretch and is no known mode comes back weakened by as much again.
        known = scipy.linalg.qr(missing_force, mode="economic")[0]
        crossing = blocks[1] @ probes
        unknown = crossing - known @ (known.conj().T @ crossing)
        if np.linalg.norm(unknown) ** 2 < TOLERANCE:
            basis, triangle = scipy.linalg.qr(field, mode="economic")
            force = scipy.linalg.solve_triangular(triangle, missing_force.T, trans="T").T
            return blocks[0] + force @ np.linalg.solve(basis.T @ force, force.T), None
        blocks = double(blocks) if parity is None else double_mirrored(blocks, parity)
    raise UnresolvedError("a slow mode is missing")


class _Pencil:
    """The Bloch problem A x = λ B x on all unknowns of the layer, in SLEPc.

    Its rows say that the outer face is λ times the inner one, that the interior is in balance, and
    that the force on the outer face cancels λ times that on the inner one.
    """

    def __init__(self, Z: Matrix, n: int) -> None:
        total = Z.shape[0]
        inner, outer = (scipy.sparse.eye_array(n, total, k=k) for k in (0, total - n))
        self._A = scipy.sparse.vstack([outer, Z[n:]], format="csr")
        nothing = scipy.sparse.csr_array((total - 2 * n, total))
        self._B = scipy.sparse.vstack([inner, nothing, -Z[:n]], format="csr")

    def nearest(self, shift: complex, count: int, tol: float) -> tuple[np.ndarray, np.ndarray]:
        """The `count` eigenpairs nearest to a shift."""
        from petsc4py import PETSc

        from slepc4py import SLEPc

        A, B = (
            PETSc.Mat().createAIJ(
                m.shape,
                csr=(m.indptr.astype(PETSc.IntType), m.indices.astype(PETSc.IntType), m.data),
                comm=PETSc.COMM_SELF,
            )
            for m in (self._A, self._B)
        )
        solver = SLEPc.EPS().create(PETSc.COMM_SELF)
        vector = A.createVecRight()
        try:
            solver.setOperators(A, B)
            solver.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
            solver.setDimensions(count, min(2 * count + 12, A.size[0]))
            solver.setTolerances(tol, 200)
            solver.setTarget(shift)
            solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
            solver.getST().setType(SLEPc.ST.Type.SINVERT)
            solver.getST().getKSP().getPC().setType("lu")
            solver.getST().getKSP().getPC().setFactorSolverType("mumps")
            solver.solve()
            if solver.getConverged() < count:
                raise UnresolvedError("SLEPc did not converge")
            pairs = [(solver.getEigenpair(i, vector), vector.array.copy()) for i in range(count)]
        except PETSc.Error as error:
            raise UnresolvedError("SLEPc failed") from error
        finally:
            for owned in (solver, vector, A, B):
                owned.destroy()
        return np.array([value for value, _ in pairs]), np.column_stack([x for _, x in pairs])
