"""One frequency of a sweep, and how it is solved directly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fenics_agf.errors import FrequencyError
from fenics_agf.modes.layer import times
from fenics_agf.results.channels import Sent, open_among
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.solve.device import Device
from fenics_agf.solve.smatrix import smatrix, unmeasured
from fenics_agf.solve.solved_lead import all_channels, as_smatrix
from fenics_agf.sweep.request import Request


@dataclass(frozen=True, eq=False)
class Solved:
    """One frequency of a sweep.

    Attributes:
        coefficients: If kept, the fields of the sent channels and then of the sources, as columns.
        basis: What to multiply them by, unless they are whole fields already.
        failure: Why the frequency has no solution, if it has none.
    """

    index: int
    S: SMatrix
    error: float
    coefficients: np.ndarray | None = None
    basis: np.ndarray | None = None
    failure: FrequencyError | None = None

    def fields(self, columns: Sequence[int] | slice, rows: np.ndarray | None = None) -> np.ndarray:
        """The owned rows of some fields. If only some rows are asked for, others may be zero."""
        if self.failure is not None:
            raise self.failure
        assert self.coefficients is not None
        chosen = self.coefficients[:, columns]
        if self.basis is None or rows is None:
            return chosen if self.basis is None else times(self.basis, chosen)
        values = np.zeros((len(self.basis), chosen.shape[1]), complex)
        values[rows] = times(self.basis[rows], chosen)
        return values


def solve_directly(device: Device, omega: complex, index: int, request: Request) -> Solved:
    """By a factorisation of its own, unless nothing comes in."""
    try:
        S = smatrix(device, omega, omega.real, request.sent)
        if not request.keeps_fields:
            return Solved(index, S, 0.0)
        sent = device.scattering_fields(omega, request.sent)
    except FrequencyError as error:
        return Solved(index, _unknown(device, omega, request.sent), np.inf, failure=error)
    return Solved(
        index, S, 0.0, np.hstack([sent, device.solver.solve(request.loads(device, omega))])
    )


def _unknown(device: Device, omega: complex, sent: Sent) -> SMatrix:
    """An S-matrix of NaN, between the channels if those at least can be found."""
    try:
        leads = device.leads_at(omega)
    except FrequencyError:
        names = tuple(lead.name for lead in device.leads)
        return unmeasured(
            device, SMatrix(omega.real, np.zeros((0, 0), complex), names, (), np.zeros(0))
        )
    channels = all_channels(leads)
    shape = len(channels), len(open_among(channels, sent))
    return unmeasured(device, as_smatrix(omega.real, np.full(shape, np.nan + 0j), leads, sent))
