"""A source that runs along a lead as waves, as that of a scattered field does.

If the load on layer n is μⁿ f, it forces the field μⁿ p, with Z(μ) p = f for Bloch's Z(μ). All else
in the lead goes out. With g for the force that holds p on the face, the lead so holds a field u
there with g + Σ(u - p), and the mesh gains the load Σp - g.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse
import ufl

from fenics_agf.equation.equation import Equation
from fenics_agf.errors import FrequencyError
from fenics_agf.fem.integrals import coverage, integrals_of
from fenics_agf.fem.kernels import Cells, Kernels
from fenics_agf.leads.assembler import LeadAssembler, about_lead
from fenics_agf.modes.layer import UnresolvedError, bloch_basis, factorise
from fenics_agf.solve.solved_lead import SolvedLead

# The layers whose loads give the factors μ, and further ones that check them.
FITTED, CHECKED = np.arange(9), np.array([23, 61])
# So many successive loads are stacked, which tells apart waves that have one shape.
STACKED = 4
# A part that is less than the first share of the load is rounding. The fit must meet the second.
NEGLIGIBLE, FITS = 1e-10, 1e-6


class LeadSource:
    """A linear form, for exp(-iωt), on the layers of a lead from facets.

    The `opened` facets are no walls.
    """

    def __init__(
        self, form: ufl.Form, equation: Equation, assembler: LeadAssembler, opened: np.ndarray
    ) -> None:
        self._equation, self._assembler = equation, assembler
        patch, shape = assembler.patch, assembler.shape
        integrals, self._covered = [], []
        for integral in integrals_of(equation.prepared(form)):
            if (kind := integral.integral_type()) in ("cell", "exterior_facet"):
                covered = coverage(patch.mesh, integral)
                covered = covered[:, 0] if kind == "cell" else covered & ~opened
                integrals.append(integral)
                self._covered.append(patch.collect(covered[patch.local_cells]))
        with about_lead(assembler.lead):
            given = equation.space, integrals, equation.compiler, shape.extruded, shape.normal
            self._kernels = Kernels(*given)

    def forced(self, lead: SolvedLead, omega: float) -> tuple[np.ndarray, np.ndarray] | None:
        """Σp - g and p, on the face's unknowns of the mesh. None unless it is a sum of waves."""
        is_plain = all(isinstance(f, ufl.Coefficient) for f in self._kernels.inputs)
        if not (self._kernels.uses_position and is_plain):
            return None
        waves = _as_waves(self._loads(lead, omega))
        if not waves:
            return None
        layer = lead.solver.layer
        Z, n = scipy.sparse.csr_array(layer.at(omega)), layer.size
        field, force = np.zeros((2, n), complex)
        for factor, load in waves:
            trial, test = (bloch_basis(len(load), n, mu) for mu in (factor, 1 / factor))
            try:
                forced = trial @ factorise(test.T @ Z @ trial)(test.T @ load)
            except UnresolvedError as error:
                raise FrequencyError(
                    f"A source runs along lead {lead.name!r} in step with one of its modes, and so "
                    "drives it without bound. End the source within the mesh."
                ) from error
            field, force = field + forced[:n], force + (Z @ forced - load)[:n]
        return lead.to_mesh @ (lead.self_energy.matrix @ field - force), lead.from_mesh.T @ field

    def _loads(self, lead: SolvedLead, omega: float) -> np.ndarray:
        """Those on the layers `FITTED` and `CHECKED`, as rows."""
        assembler, kernels = self._assembler, self._kernels
        values = [assembler.patch.values(f.function_space, f.x.array) for f in kernels.inputs]
        around = Cells(assembler.patch.x, values, self._covered)
        nothing = np.zeros(assembler.patch.dofs.shape, bool)
        mesh = assembler.shape.layer_mesh(
            kernels, around, nothing, lambda _: {0: np.zeros((1, 1, 1))}
        )
        scales = self._equation.units.of_load(omega)
        scales = scales[mesh.layout.component] if scales[1:].size else scales
        layers, step = np.r_[FITTED, CHECKED], lead.ordering.period * assembler.shape.normal
        loads = np.zeros((len(layers), len(lead.ordering.local)), complex)
        for load, layer in zip(loads, layers, strict=True):
            cells = replace(mesh.cells, x=mesh.cells.x + layer * step)
            for i in range(len(self._covered)):
                np.add.at(load, lead.ordering.numbers, scales * kernels.vectors(i, cells))
        return loads @ lead.basis_at(omega).conj()


def _as_waves(loads: np.ndarray) -> list[tuple[complex, np.ndarray]]:
    """Each μ with its f, by Prony's method. None unless they fit, and turn more than they fade."""
    if not np.isfinite(loads).all():
        return []
    count = len(FITTED) - STACKED + 1
    stacked = np.hstack([loads[i : i + count] for i in range(STACKED)]).T
    shapes, strengths, mixes = np.linalg.svd(stacked[:, :-1], full_matrices=False)
    kept = strengths > NEGLIGIBLE * strengths[0]
    step = shapes[:, kept].conj().T @ stacked[:, 1:] @ mixes[kept].conj().T / strengths[kept]
    factors = np.linalg.eigvals(step)
    powers = factors ** np.r_[FITTED, CHECKED][:, None]
    parts = np.linalg.lstsq(powers[: len(FITTED)], loads[: len(FITTED)])[0]
    sizes = np.maximum(np.abs(loads).max(axis=1), np.abs(loads[0]).max())
    fits = np.all(np.abs(powers @ parts - loads).max(axis=1) <= FITS * sizes)
    is_wave = np.abs(np.log(np.abs(factors) + NEGLIGIBLE)) < np.abs(np.angle(factors)) - FITS
    return list(zip(factors.tolist(), parts, strict=True)) if fits and is_wave.all() else []
