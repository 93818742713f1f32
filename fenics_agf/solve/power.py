"""The power that is lost in the mesh or leaves it for open space, and the warnings about powers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fenics_agf.equation.equation import Equation
from fenics_agf.errors import warn
from fenics_agf.exterior.outside import Outside
from fenics_agf.linalg.matrices import Matrices
from fenics_agf.modes.balance import relative
from fenics_agf.results.balance import SLACK, slack_for
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.text import frequency_text
from fenics_agf.rounding import NOISE
from fenics_agf.solve.device import Device
from fenics_agf.solve.interior import row_fields
from fenics_agf.solve.solved_lead import SolvedLead

# A device that gives out more than this share of the power in its leads has gain.
MAX_GAIN = 1e-6
# Two fields' equations can be made symmetric if two probes agree on the factor to this share.
SAME_FACTOR = 1e-8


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

    @staticmethod
    def of(
        equation: Equation,
        matrices: Matrices,
        leads: Sequence[SolvedLead],
        signs: np.ndarray,
        omega: float,
    ) -> Meter:
        """For the signs of the fields' equations, which are known if anything is open."""
        if not len(signs):
            factors = np.full(matrices.rows.count, equation.stated_sign or 1)
            return Meter(matrices, omega, factors, False)
        fields = row_fields(equation.space)
        # A lead in which fields are coupled knows their factors better than their signs do.
        found = (lead.self_energy.balance for lead in leads)
        factors = next((own for own in found if not np.allclose(own, signs)), signs)
        is_sure = len(signs) == 1 or factors is not signs or matrices.is_symmetric
        if not is_sure and (ratios := _symmetric(matrices, fields, len(signs), omega)) is not None:
            factors, is_sure = signs[0] * ratios, True
        return Meter(matrices, omega, factors[fields], is_sure)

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
    system = device.system
    signs = replace(system, signs=relative(system.signs, system.sign)).field_signs
    is_plain = len(signs) == 1 or device.inner.is_symmetric
    leads = [] if is_plain else device.leads_at(omega)
    found = Meter.of(device.equation, matrices or device.inner, leads, signs, omega)
    # A user's own PML gives out energy along a guide, and takes it back across.
    return replace(found, is_sure=False) if has_pml(device) else found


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


def _symmetric(
    matrices: Matrices, fields: np.ndarray, count: int, omega: float
) -> np.ndarray | None:
    """Factors for the fields' equations that make Z symmetric, as for a fluid beside a solid."""
    rows = matrices.rows
    probes = np.random.default_rng(rows.start).uniform(1, 2, (2, rows.count, 1))
    first, second = probes * (fields[:, None] == np.arange(count)) * ~matrices.fixed[:, None]
    ahead, back = (
        rows.sum(v.T @ matrices.apply(omega, u)) for u, v in ((first, second), (second, first))
    )
    if not back[:, 0].all():
        return None
    factors = np.real_if_close(ahead[0] / back[:, 0])
    is_symmetric = np.allclose(factors[:, None] * ahead, factors * back.T, SAME_FACTOR, 0)
    return factors if is_symmetric else None
