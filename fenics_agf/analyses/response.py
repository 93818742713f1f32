"""What the probes of a pulse read at each frequency."""

from dataclasses import dataclass
from functools import partial

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la

from fenics_agf.analyses.named_modes import lead_modes
from fenics_agf.analyses.probes import LeadField, Probe
from fenics_agf.branches.resolution import warn
from fenics_agf.errors import InputError
from fenics_agf.parallel import shared_out
from fenics_agf.results.channels import Address, Channel
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.text import frequency_text
from fenics_agf.solve.device import Device
from fenics_agf.solve.solved_lead import SolvedLead, all_channels, solve_leads
from fenics_agf.sweep.batches import solve_batches
from fenics_agf.sweep.sweep import reduces


@dataclass(frozen=True, eq=False)
class Line:
    """The response at one frequency to a signal of unit spectrum."""

    basis: np.ndarray | None
    coefficients: np.ndarray
    parts: list[dict[str, np.ndarray]]
    is_sent: bool


class Response:
    """Solves for the excitation at given frequencies, and reads the probes."""

    def __init__(
        self,
        device: Device,
        probes: list[Probe],
        centre: float,
        incoming: Address | None,
        load: ufl.Form | None,
        tol: float,
    ) -> None:
        self._device = device
        self.probes = probes
        self._tol = tol**2
        self._source = np.zeros((device.rows.count, 0))
        self._channel: Channel | None = None
        self._is_steady = True
        self._dofs = np.unique(np.concatenate([probe.dofs for probe in probes]))
        if incoming is not None:
            leads = device.leads_at(centre)
            self._channel = all_channels(leads)[device.channel(centre, incoming)]
            self._lead = [lead.name for lead in device.leads].index(self._channel.lead)
            modes = lead_modes(device.comm, device.leads[self._lead], centre, 1)
            assert modes.energy_velocity is not None
            # By wavenumber: next to a cut-off, the cross-section's channels may be others.
            k = leads[self._lead].wavenumber[leads[self._lead].channels.index(self._channel)]
            self._speed = abs(modes.energy_velocity[np.abs(modes.wavenumber - k).argmin()])
            shape = self._shape(leads[self._lead])
            pattern = (shape / shape[np.abs(shape).argmax()]).real
            self._pattern = pattern / (pattern @ pattern)
        else:
            vector = fem.assemble_vector(device.forms.compiler.form(load))
            vector.scatter_reverse(la.InsertMode.add)
            self._source = (vector.array[: device.rows.count] * ~device.matrices.fixed)[:, None]
            if not 0 < device.rows.max(self._source) < np.inf:
                raise InputError("The load is zero or not finite on the mesh. Check where it acts.")
        if not device.matrices.is_symmetric and incoming is not None:
            raise InputError(
                "A pulse can come in as a mode only if the forms are symmetric. Use a load."
            )

    def is_upstream(self, probe: Probe) -> bool:
        """Whether a probe lies in the lead by which the signal comes in."""
        return self._channel is not None and probe.lead == self._lead

    def time_to_cross(self, layers: int) -> float:
        """A generous time for the incoming packet, as it spreads, to cross so many layers."""
        return float(
            1.5 * layers * self._device.leads[self._lead].solver.layer.period / self._speed
        )

    def solve(self, omegas: np.ndarray) -> list[Line]:
        """The lines at some frequencies."""
        device = self._device
        found = {}
        tol = self._tol if reduces(device, len(omegas), self._tol, "auto") else 0.0
        for batch in solve_batches(device, omegas, np.arange(len(omegas)), tol, True, self._source):
            basis = batch[0].basis if batch else None
            on_dofs = None if basis is None else device.rows.gather(self._dofs, basis)
            for solved in batch:
                assert solved.coefficients is not None
                self._check_branch(solved.S)
                chosen = np.array(
                    [c == self._channel for c in solved.S.channels] + [True] * self._source.shape[1]
                )
                column = solved.coefficients @ chosen
                values = (
                    device.rows.gather(self._dofs, column) if on_dofs is None else on_dofs @ column
                )
                found[solved.index] = basis, column, values
        jobs = [partial(self._read, omega.item(), found[i][2]) for i, omega in enumerate(omegas)]
        read = shared_out(device.comm, jobs)
        return [
            Line(found[i][0], scale * found[i][1], parts, scale != 0)
            for i, (scale, parts) in enumerate(read)
        ]

    def _check_branch(self, S: SMatrix) -> None:
        """Warn once if a wave of the signal's band may have passed its name on."""
        sent = self._channel
        if sent is None or not self._is_steady or self._device.leads[self._lead].folds:
            return
        if sent._replace(mode=sent.mode + "'") in S.channels:
            self._is_steady = False
            warn(
                f"The branch {sent.mode} turns back on itself near {frequency_text(S.omega or 0)}, "
                "so its wavenumber jumps within the signal's band, and the traces ring. Keep the "
                "signal away from there, or send a load."
            )

    def _shape(self, lead: SolvedLead) -> np.ndarray:
        """The field that the incoming channel has on its face."""
        assert self._channel is not None
        column = lead.labels.incoming[:, lead.channels.index(self._channel)]
        return lead.to_points @ (lead.self_energy.incoming[: lead.self_energy.size] @ column)

    def _read(
        self, omega: complex, values: np.ndarray
    ) -> tuple[complex, list[dict[str, np.ndarray]]]:
        """The factor that makes the excitation follow the signal, and the parts at each probe."""
        needed = {p.lead for p in self.probes if p.lead is not None}
        needed |= {self._lead} if self._channel else set()
        solved = solve_leads(MPI.COMM_SELF, [self._device.leads[i] for i in needed], omega)
        leads = dict(zip(needed, solved, strict=True))
        scale: complex = 1
        if self._channel:
            is_open = self._channel in leads[self._lead].channels
            scale = 1 / (self._pattern @ self._shape(leads[self._lead])) if is_open else 0
        fields: dict[int, LeadField] = {}
        parts = []
        for probe in self.probes:
            own = scale * values[np.searchsorted(self._dofs, probe.dofs)]
            if probe.lead is None:
                parts.append({"total": probe.weights @ own})
                continue
            if probe.lead not in fields:
                sent = scale * np.array([c == self._channel for c in leads[probe.lead].channels])
                fields[probe.lead] = LeadField(omega, leads[probe.lead], own, sent)
            parts.append(fields[probe.lead].at(probe))
        return scale, parts
