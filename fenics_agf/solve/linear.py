"""Solving with the open system's matrix: MUMPS by default, and never failing in silence."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

import numpy as np

from fenics_agf.errors import InputError, ModelWarning, SolverError
from fenics_agf.solve.matrices import Rows
from fenics_agf.solve.pattern import new_matrix

# MUMPS's codes for a workspace that proved too small, and for memory that it could not get.
NEEDS_WORKSPACE, NEEDS_MEMORY = (-8, -9, -11, -12, -14, -15, -17, -20), (-5, -7, -13, -19)
SINGULAR = (
    "The problem is singular at this frequency: a cut-off, a trapped mode or a resonance of a "
    "closed part is hit, or some cells have no material. Change the frequency a little or add loss."
)

# A direct solve that leaves a larger scaled residual is refined.
MAX_RESIDUAL = 1e-11


class LinearSolver:
    """A PETSc matrix and its solver. Both live as long as anybody holds them.

    Attributes:
        factorisations: How many there have been.
    """

    def __init__(self, rows: Rows, prefix: str, options: dict[str, Any] | None) -> None:
        if not prefix:
            raise InputError("The PETSc options prefix cannot be empty.")
        self.rows = rows
        self._prefix = prefix
        self.factorisations = 0
        self._options = {str(key).lstrip("-"): value for key, value in (options or {}).items()}
        self._unread = set(self._options)
        PETSc.garbage_cleanup(rows.comm)  # Under MPI, dropped solvers keep their memory until this.
        self.ksp = PETSc.KSP().create(rows.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.renew()
        database = PETSc.Options(prefix)
        chosen = self._options.get("pc_type", database.getString("pc_type", ""))
        self._automatic = None if chosen else "lu"
        if chosen in ("", "lu", "cholesky"):
            self.ksp.setType("preonly")
            self._use(chosen or "lu")
        with self._petsc():
            self.ksp.setFromOptions()

    def another(self) -> LinearSolver:
        """A new solver with the same options."""
        return LinearSolver(self.rows, self._prefix, self._options)

    def renew(self) -> None:
        """Start again with a matrix that has no pattern."""
        self.matrix = new_matrix(self.rows)
        self.matrix.setOptionsPrefix(f"{self._prefix}A_")
        self.ksp.reset()
        self.ksp.setOperators(self.matrix)

    def precondition_with(self, matrix: PETSc.Mat) -> None:
        """Factorise another matrix, and iterate unless the user chose how to solve."""
        self.ksp.setOperators(self.matrix, matrix)
        self._automatic = None
        if "ksp_type" not in self._options and "ksp_type" not in PETSc.Options(self._prefix):
            self.ksp.setType("gmres")

    def factorise(self, is_symmetric: bool, row_size: np.ndarray) -> None:
        """Factorise the matrix as it is now: as LDLᵀ if it is symmetric, at about half the cost."""
        pc = self.ksp.getPC()
        self._row_size = row_size
        wanted = "cholesky" if is_symmetric else "lu"
        is_ours = pc.getType() == self._automatic and pc.getFactorSolverType() == "mumps"
        if is_ours and wanted != self._automatic:
            self._automatic = wanted
            self._use(wanted)
            with self._petsc():
                pc.setFromOptions()
        if pc.getType() == "cholesky" and not is_symmetric:
            raise InputError(
                "The form is not symmetric, so pc_type cholesky cannot solve it. Use lu."
            )
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, is_symmetric)
        self.factorisations += 1
        for _ in range(10):
            code = self._set_up()
            if code not in NEEDS_WORKSPACE:
                break
            extra = 2 * max(pc.getFactorMatrix().getMumpsIcntl(14), 20)
            self._options["mat_mumps_icntl_14"] = extra
            self._reset()
        if code:  # PETSc would remember the failure at the next frequency.
            self._reset()
        if code in NEEDS_WORKSPACE or code in NEEDS_MEMORY:
            raise SolverError(
                f"The factorisation ran out of memory (MUMPS error {code}). "
                "Use a coarser mesh, or more machines."
            )
        if code:
            raise SolverError(f"The factorisation failed (error {code}). {SINGULAR}")

    def solve(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The solutions for distributed right-hand sides, as columns."""
        solution = self.solve_unchecked(rhs, transposed)
        if self.ksp.getType() != "preonly" or transposed or not rhs.shape[1]:
            return solution
        mix = np.cos(np.arange(rhs.shape[1]))
        for _ in range(3):
            mixed = solution @ mix
            residual = rhs @ mix - self.multiply(mixed)
            if self.rows.max(residual / self._row_size) <= MAX_RESIDUAL * self.rows.max(mixed):
                return solution
            products = np.column_stack([self.multiply(column) for column in solution.T])
            solution = solution + self.solve_unchecked(rhs - products)
        raise SolverError(
            "The solver's answer does not satisfy the equations. With ksp_type preonly, "
            f"use pc_type lu. Otherwise: {SINGULAR}"
        )

    def solve_unchecked(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        """`solve`, without checking a direct solver's residual."""
        rhs = np.asfortranarray(rhs, dtype=complex)
        solution = np.zeros_like(rhs)
        if not rhs.shape[1]:
            return solution
        sizes = (self.rows.count, self.rows.total), (PETSc.DECIDE, rhs.shape[1])
        B, X = (
            PETSc.Mat().createDense(sizes, array=a.ravel("F"), comm=self.rows.comm)
            for a in (rhs, solution)
        )
        try:
            with self._petsc():
                (self.ksp.matSolveTranspose if transposed else self.ksp.matSolve)(B, X)
        finally:
            B.destroy()
            X.destroy()
        if unread := sorted(self._unread):
            self._unread = set()
            message = f"PETSc has not used the options {', '.join(unread)}. Check their spelling."
            warnings.warn(message, ModelWarning, stacklevel=2)
        reason = self.ksp.getConvergedReason()
        if reason < 0 and self.ksp.getType() != "preonly":
            raise SolverError(
                f"The iterative solver did not converge (PETSc reason {reason}). "
                "Leave out the PETSc options to use MUMPS."
            )
        if reason < 0 or not np.isfinite(self.rows.max(solution.ravel("F").view(float))):
            raise SolverError(SINGULAR)
        return solution

    def multiply(self, vector: np.ndarray) -> np.ndarray:
        """The matrix times a distributed vector."""
        x, y = self.matrix.createVecs()
        x.array[:] = vector
        self.matrix.mult(x, y)
        product = y.array.copy()
        x.destroy()
        y.destroy()
        return product

    def _reset(self) -> None:
        operators = self.ksp.getOperators()
        self.ksp.reset()
        self.ksp.setOperators(*operators)
        self.ksp.getPC().setFailedReason(PETSc.PC.FailedReason.NOERROR)

    def _use(self, factorisation: str) -> None:
        self.ksp.getPC().setType(factorisation)
        self.ksp.getPC().setFactorSolverType("mumps")

    def _set_up(self) -> int:
        """Factorise, and return MUMPS's error code, or another solver's, or 0."""
        pc = self.ksp.getPC()
        raises = self.ksp.getErrorIfNotConverged()
        self.ksp.setErrorIfNotConverged(False)
        with self._petsc():
            self.ksp.setUp()
            pc.setUp()
        self.ksp.setErrorIfNotConverged(raises)
        if pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps":
            return int(min(pc.getFactorMatrix().getMumpsInfog(1), 0))
        return int(max(self.rows.comm.allgather(abs(pc.getFailedReason()))))

    @contextmanager
    def _petsc(self) -> Iterator[None]:
        """Show PETSc the user's options for a while, and word its errors."""
        database = PETSc.Options(self._prefix)
        before = {key: database.getString(key, "") for key in self._options if key in database}
        for key, value in self._options.items():
            database[key] = value
        try:
            yield
        except PETSc.Error as error:
            detail = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
            raise SolverError(
                f"The factorisation or solve failed in PETSc: {detail}. Check the PETSc options."
            ) from error
        finally:
            self._unread = {
                key for key in self._unread if not PETSc.Options().used(self._prefix + key)
            }
            for key in self._options:
                del database[key]
            for key, value in before.items():
                database[key] = value
                database.getString(key, "")  # Or PETSc reports it as unused at exit.
