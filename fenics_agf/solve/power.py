"""The power that is lost in the mesh, and the warning if that is negative."""

from collections.abc import Sequence

import numpy as np

from fenics_agf.errors import warn
from fenics_agf.leads.forms import Forms
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.rounding import NOISE
from fenics_agf.solve.interior import row_fields
from fenics_agf.solve.matrices import Matrices
from fenics_agf.solve.solved_lead import SolvedLead

# A device that gives out more than this share of the power in its leads has gain.
MAX_GAIN = 1e-6


def seems_to_gain(S: SMatrix, error: float = 0.0) -> bool:
    """Whether more goes out than comes in. Lossy leads can make it seem so: `absorbed` knows."""
    return bool(np.any(np.sum(np.abs(S.matrix) ** 2, axis=0) > 1 + MAX_GAIN + 10 * error))


def absorbed(
    forms: Forms, matrices: Matrices, leads: Sequence[SolvedLead], omega: float, fields: np.ndarray
) -> np.ndarray:
    """-Im uᴴZu for each column u, in units of ω/2. Warns if one is negative beyond doubt."""
    rows = matrices.rows
    work = fields.conj() * matrices.apply(omega, fields)
    factors, is_sure = _energy_factors(forms, matrices, leads)
    lost = -rows.sum(factors @ (work.conj() if forms.conjugate else work)).imag
    rounding = NOISE * rows.sum(matrices.row_size(omega) @ np.abs(fields) ** 2)
    waves = (lead.reader @ rows.gather(lead.dofs, fields) for lead in leads)
    moved = sum(np.sum(np.abs(amplitudes) ** 2, axis=0) for amplitudes in waves)
    if is_sure and np.any(-lost > MAX_GAIN * moved + rounding):
        warn(
            "The device gives out energy. If its loss is written for the other sign of time, "
            'change time_convention, which is "exp(-iwt)" unless you pass "exp(+iwt)". If its '
            "leads hold no ordinary medium, pass energy_factor."
        )
    return lost


def _energy_factors(
    forms: Forms, matrices: Matrices, leads: Sequence[SolvedLead]
) -> tuple[np.ndarray, bool]:
    """What makes each owned row measure energy, and whether that is known for all fields."""
    if not leads:
        return np.full(matrices.rows.count, forms.stated_sign or 1), False
    signs = leads[0].solver.layer.signs
    plain = np.array([signs[field] for field in sorted(signs)])
    # A lead in which fields are coupled knows their factors better than their signs do.
    found = (lead.self_energy.balance for lead in leads)
    factors = next((own for own in found if not np.allclose(own, plain)), plain)
    is_sure = len(plain) == 1 or factors is not plain or matrices.is_symmetric
    return factors[row_fields(forms.space)], is_sure
