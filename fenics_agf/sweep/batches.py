"""Solving at many frequencies: by the reduced model where it meets the tolerance, else directly."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fenics_agf.errors import FrequencyError, SolverError
from fenics_agf.modes.layer import times
from fenics_agf.parallel import shared_out
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.solve.device import Device
from fenics_agf.solve.solved_lead import all_channels, as_smatrix
from fenics_agf.sweep.fitting import reduce_leads
from fenics_agf.sweep.projected import Projection
from fenics_agf.sweep.reduction import Reduction

# Training frequencies in the first pass and in each further one, which takes those still unmet.
TRAINING, RETRAINING = 17, 12
PASSES = 5
# Reducing the leads pays for more frequencies than this.
MANY = 60
BATCH = 48


@dataclass(frozen=True, eq=False)
class Solved:
    """One frequency of a sweep.

    Attributes:
        coefficients: If kept, the fields of the channels and then of the sources, as columns.
        basis: What to multiply them by, unless they are whole fields already.
        failure: Why the frequency has no solution, if it has none.
    """

    index: int
    S: SMatrix
    error: float
    coefficients: np.ndarray | None = None
    basis: np.ndarray | None = None
    failure: FrequencyError | None = None

    def fields(self, columns: Sequence[int]) -> np.ndarray:
        """The owned rows of some fields."""
        if self.failure is not None:
            raise self.failure
        assert self.coefficients is not None
        chosen = self.coefficients[:, columns]
        return chosen if self.basis is None else times(self.basis, chosen)


def solve_batches(
    device: Device,
    omegas: np.ndarray,
    indices: np.ndarray,
    tol: float,
    keep_fields: bool,
    sources: np.ndarray | None = None,
) -> Iterator[list[Solved]]:
    """Yield the chosen frequencies in batches, as they are finished. With `tol` zero, directly."""
    sources = np.zeros((device.rows.count, 0)) if sources is None else sources
    pending = indices.tolist()
    if tol and pending:
        pending = yield from _reduced(device, omegas, pending, tol, keep_fields, sources)
    for i in pending:
        omega = omegas[i].item()
        fields = None
        try:
            S = device.smatrix(omega, omega.real)
        except FrequencyError as error:
            yield [Solved(i, _unknown(device, omega), np.inf, failure=error)]
            continue
        if keep_fields:
            fields = np.hstack([device.scattering_fields(omega), device.solver.solve(sources)])
        yield [Solved(i, S, 0.0, fields)]


def _unknown(device: Device, omega: complex) -> SMatrix:
    """An S-matrix of NaN, between the channels if those at least can be found."""
    try:
        leads = device.leads_at(omega)
    except FrequencyError:
        names = tuple(lead.name for lead in device.leads)
        return SMatrix(omega.real, np.zeros((0, 0), complex), names, (), np.zeros(0))
    return as_smatrix(omega.real, np.full((len(all_channels(leads)),) * 2, np.nan + 0j), leads)


def _reduced(
    device: Device,
    omegas: np.ndarray,
    pending: list[int],
    tol: float,
    keep_fields: bool,
    sources: np.ndarray,
) -> Generator[list[Solved], None, list[int]]:
    """Yield what the reduced model can do, and return the rest."""
    reduction: Reduction | None = None
    pending = sorted(pending, key=lambda i: omegas[i].real)
    for attempt in range(PASSES):
        if attempt and len(pending) <= 2:
            break
        spread = np.linspace(0, len(pending) - 1, RETRAINING if attempt else TRAINING).round()
        training = np.unique(omegas[pending][spread.astype(int)]).tolist()
        try:
            reduction = reduction or Reduction(device, tol, sources, training)
            reduction.train(training, max(len(pending) // 3, 1))
        except SolverError:
            break  # Direct solves keep what can be solved, and name the trouble.
        whole = reduction.projection
        quick, floor = (
            reduce_leads(whole, reduction.solutions()) if len(pending) > MANY else (whole, 0.0)
        )
        attempt_at = partial(_attempt, [(quick, floor), (whole, 0.0)][quick is whole :], tol)
        failed = []
        for start in range(0, len(pending), BATCH):
            batch = pending[start : start + BATCH]
            found = shared_out(device.comm, [partial(attempt_at, omegas[i].item()) for i in batch])
            failed += [i for i, result in zip(batch, found, strict=True) if result is None]
            kept = reduction.basis.vectors if keep_fields else None
            yield [
                Solved(i, result[0], result[1], result[2] if keep_fields else None, kept)
                for i, result in zip(batch, found, strict=True)
                if result is not None
            ]
        pending = failed
    return pending


def _attempt(
    models: Sequence[tuple[Projection, float]], tol: float, omega: complex
) -> tuple[SMatrix, float, np.ndarray] | None:
    """S, its estimated error and its fields, from the first model that meets the tolerance."""
    for projection, floor in models:
        try:
            solution = projection.solve(omega, projection.self_energies(omega))
        except (SolverError, np.linalg.LinAlgError):
            continue
        error = solution.error(tol) + floor
        if error <= tol:
            S, fields = projection.named(solution)
            return S, error, fields
        if solution.errors.max() > 100 * tol:
            break  # The device's basis is at fault, so whole leads would not help.
    return None
