"""The power that is lost in the mesh or leaves it for open space, and the warnings about powers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fenics_agf.equation.interior import Interior
from fenics_agf.equation.weights import coupled_weights
from fenics_agf.errors import warn
from fenics_agf.exterior.outside import Outside
from fenics_agf.fem.elements import layout, row_components
from fenics_agf.linalg.matrices import Matrices
from fenics_agf.modes.balance import relative
from fenics_agf.results.balance import SLACK, slack_for
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.text import frequency_text
from fenics_agf.rounding import NOISE
from fenics_agf.solve.device import Device

# A device that gives out more than this share of the power in its leads has gain.
MAX_GAIN = 1e-6


def seems_to_gain(S: SMatrix, error: float) -> bool:
    """Whether the mesh of a reduced model absorbs less than nothing."""
    return S.balance is not None and bool(S.balance.has_gain(MAX_GAIN + 10 * error).any())


def check_powers(smatrices: Sequence[SMatrix], errors: Sequence[float]) -> None:
    """Warn if the powers of S-matrices with these errors do not add up."""
    # A reduced model's fields are right to the root of its error in S.
    each = zip(smatrices, errors, strict=True)
    if unbalanced := [S for S, error in each if S.energy_error > SLACK + np.sqrt(error)]:
        warn(
            f"Energy is not conserved{_at(unbalanced)}. Do not trust the results there. An "
            "iterative solver needs a tighter tolerance."
        )
    if seeming := [S for S in smatrices if _is_excess(S)]:
        warn(
            f"The |S|² of a column add up to more than 1{_at(seeming)}, since lossy modes exchange "
            "power, most of all near a cut-off. They are no shares of it there, so those are left "
            "empty, or NaN. The amplitudes are exact."
        )


def check_pml(S: SMatrix) -> None:
    """Warn if a mesh with a user's PML on its sides gives out more than it takes."""
    if S.measured.has_gain(slack_for(S.boundary_error)).any():
        warn(
            "The mesh gives out energy. Unless it has gain, its PML does so, since a trapped wave "
            "reaches through it. Move the PML further out, or use an agf.Exterior in its place."
        )


def _is_excess(S: SMatrix) -> bool:
    is_lossy = S.wavenumber.imag.any()
    return bool(is_lossy and S.measured.is_excess(slack_for(S.boundary_error)).any())


def _at(smatrices: Sequence[SMatrix]) -> str:
    first, others = smatrices[0].omega, len(smatrices) - 1
    return f" at {frequency_text(first)}" + f" and {others:,} more" * (others > 0) if first else ""


@dataclass(frozen=True, eq=False)
class Meter:
    """Measures the powers of fields, which are columns, in units of ω/2.

    Attributes:
        matrices: The mesh's alone.
        factors: What makes each of its owned rows measure energy.
        is_sure: Whether that is known for all fields.
    """

    matrices: Matrices
    omega: float
    factors: np.ndarray
    is_sure: bool

    def taken(
        self, fields: np.ndarray, forces: np.ndarray, rows: np.ndarray | int = 1
    ) -> np.ndarray:
        """-Im uᴴf over the mesh's rows, or over each set of them that is marked."""
        count = len(self.factors)
        work = fields[:count].conj() * forces[:count]
        total = (rows * self.factors) @ work
        return -self.matrices.rows.sum(total).imag

    def absorbed(self, fields: np.ndarray, moved: np.ndarray | float) -> np.ndarray:
        """-Im uᴴZu. Warns if one is negative beyond doubt, beside the power that is `moved`."""
        matrices, fields = self.matrices, fields[: len(self.factors)]
        lost = self.taken(fields, matrices.apply(self.omega, fields))
        sizes = np.abs(self.factors) * matrices.row_size(self.omega)
        rounding = NOISE * matrices.rows.sum(sizes @ np.abs(fields) ** 2)
        if self.is_sure and np.any(-lost > MAX_GAIN * moved + rounding):
            warn(
                "The device gives out energy. If its loss is written for the other sign of time, "
                'change time_convention, which is "exp(-iwt)" unless you pass "exp(+iwt)". If its '
                "leads hold no ordinary medium, pass energy_factor."
            )
        return lost

    def radiated(self, outside: Outside, fields: np.ndarray) -> np.ndarray:
        """What crosses each exterior's boundary, as `[exterior, field]`."""
        forces = outside.coupling.apply(self.omega, fields)
        return self.taken(fields, forces, outside.boundaries[:, : len(self.factors)])


def meter(device: Device, omega: float, matrices: Matrices | None = None) -> Meter:
    """What measures powers at a frequency, with other matrices for the mesh if need be."""
    matrices, equation = matrices or device.inner, device.equation
    signs = relative(device.system.signs, device.system.sign)
    if len(signs) > 1:
        factors, is_sure = _of_components(device, omega, signs)
        factors = factors[row_components(equation.space)]
    else:  # If nothing is open, no sign has been found.
        sign = signs[0] if signs else equation.stated_sign or 1
        factors, is_sure = np.full(matrices.rows.count, sign), bool(signs)
    # A user's own PML gives out energy along a guide, and takes it back across.
    return Meter(matrices, omega, factors, is_sure and not has_pml(device))


def absorbed(device: Device, omega: float, fields: np.ndarray) -> np.ndarray:
    """What the mesh absorbs of some fields. Warns if it gives out energy in any."""
    if device.inner.is_lossless_at([omega]):
        return np.zeros(fields.shape[1])
    return meter(device, omega).absorbed(fields, moved(device, omega, fields))


def moved(device: Device, omega: float, fields: np.ndarray) -> np.ndarray:
    """About the power that some fields have in the leads and on the open boundaries."""
    waves = (lead.reader @ device.rows.gather(lead.dofs, fields) for lead in device.leads_at(omega))
    total = sum((np.sum(np.abs(own) ** 2, axis=0) for own in waves), np.zeros(fields.shape[1]))
    if device.outside is None:
        return total
    work = device.outside.boundaries @ (
        fields.conj() * device.outside.coupling.apply(omega, fields)
    )
    return total + np.abs(device.rows.sum(work)).sum(axis=0)


def has_pml(device: Device) -> bool:
    """Whether a PML of the user's lies along a lead."""
    return device.outside is None and any(lead.solver.layer.stretch for lead in device.leads)


def _of_components(
    device: Device, omega: float, signs: dict[int, complex]
) -> tuple[np.ndarray, bool]:
    """What makes each equation of a mixed form measure energy, and whether that is sure."""
    space, inner = device.equation.space, device.inner
    fields = layout(space.ufl_element(), 0).fields
    factors = np.array([signs[field] for field in sorted(signs)])
    # A lead has the last word, as it has checked that it is passive under its factors.
    for lead in () if inner.is_symmetric else device.leads_at(omega):
        if not np.allclose(lead.self_energy.balance, factors):
            return lead.self_energy.balance[fields], True
    if device.attached.has_steady_weights:
        return factors[fields], True
    found = coupled_weights(Interior(inner, space, inner.weights(omega)), next(iter(signs)), signs)
    return found.values * factors[found.ties[fields]], found.is_complete
