"""What a sweep is to solve for, and how well."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.modes.decimation import Decimation
from fenics_agf.results.channels import Sent
from fenics_agf.solve.device import Device

# Below these, a reduced model is not even tried.
MIN_FREQUENCIES = 12
MIN_UNKNOWNS = 2000
# Rounding limits a direct solve to about this, too.
MIN_TOL = 1e-12


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `OpenSystem.sweep`, and those of a pulse.

    Attributes:
        sources: Distributed loads to solve for too, as columns.
        is_for_fields: If so S does not matter, and the fields need only be right to √`tol`.
    """

    tol: float
    method: str
    sent: Sent = None
    keeps_fields: bool = False
    sources: np.ndarray | None = None
    is_for_fields: bool = False

    @classmethod
    def checked(cls, tol: float | None, method: str, sent: Sent, fields: bool) -> Request:
        """The request that a user's arguments make."""
        if method not in ("auto", "direct", "reduced"):
            raise InputError(f'method must be "auto", "direct" or "reduced", not {method!r}.')
        tol = 0.0 if tol is None else tol
        if not (isinstance(tol, Real) and 0 <= tol < 1):
            raise InputError(f"tol must be at least 0 and below 1, not {tol!r}.")
        return cls(tol, method, sent, fields)

    def reduces(self, device: Device, count: int) -> bool:
        """Whether a sweep of so many frequencies tries the reduced model."""
        may_pay = count >= MIN_FREQUENCIES and device.rows.total >= MIN_UNKNOWNS
        is_damped = any(isinstance(lead.solver.method, Decimation) for lead in device.leads)
        wanted = self.method == "reduced" or (self.method == "auto" and may_pay)
        return wanted and self.tol >= MIN_TOL and not is_damped and _can_reduce(device)

    def loads(self, device: Device) -> np.ndarray:
        """`sources`, with no columns if there are none."""
        return np.zeros((device.rows.count, 0)) if self.sources is None else self.sources


def _can_reduce(device: Device) -> bool:
    """Whether the error estimate holds: it needs symmetry, and mass in every unknown."""
    massless = (device.matrices.terms[2].diagonal(device.rows.start) == 0) & ~device.matrices.fixed
    return bool(device.leads) and device.matrices.is_symmetric and device.rows.max(massless) == 0
