"""A lead's branches over frequency, and the frequencies at which they stand still."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral

from mpi4py import MPI

import numpy as np

from fenics_agf.branches.critical import BESIDE, critical_frequencies
from fenics_agf.errors import InputError
from fenics_agf.leads.assembled import AssembledLead
from fenics_agf.modes.solver import LeadSolver
from fenics_agf.parallel import on_root, shared_out
from fenics_agf.results.dispersion import CriticalPoint, Dispersion, Kind
from fenics_agf.results.modes import Modes
from fenics_agf.solve.solved_lead import SolvedLead


def channels(lead: AssembledLead, omega: float, scale: float) -> Modes:
    """A lead's channels with their velocities, solved on this rank alone."""
    self_energy = lead.solver.self_energy(omega)
    velocity = lead.solver.group_velocity(omega, self_energy)
    return SolvedLead.of(lead, omega, self_energy).modes(omega, velocity, scale)


def dispersion(
    comm: MPI.Intracomm,
    lead: AssembledLead,
    omegas: np.ndarray,
    evanescent: int,
    unit_power: Callable[[float], float],
) -> Dispersion:
    """The channels at each frequency, which the ranks share out."""
    if not isinstance(evanescent, Integral) or evanescent < 0:
        raise InputError(f"evanescent is a number of branches, 0 or more, not {evanescent!r}.")

    def solve(omega: float) -> tuple[Modes, np.ndarray]:
        modes = channels(lead, omega, unit_power(omega))
        return modes, _evanescent(lead.solver, omega, modes.wavenumber, evanescent)

    solved = shared_out(comm, [partial(solve, omega) for omega in omegas.tolist()])
    modes = tuple(modes for modes, _ in solved)
    decaying = np.array([k for _, k in solved], dtype=complex).reshape(len(omegas), evanescent)
    return Dispersion(lead.name, modes, on_root(comm, partial(_critical, lead, omegas)), decaying)


def _evanescent(solver: LeadSolver, omega: float, open_k: np.ndarray, count: int) -> np.ndarray:
    """The wavenumbers of the slowest outgoing modes that are no channels, padded with NaN."""
    if not count:
        return np.zeros(0)
    spectrum, goes_out = solver.outgoing(omega, 2 * (count + len(open_k)) + 4)
    k = -1j * np.log(spectrum.factor[goes_out]) / solver.layer.period
    for channel in open_k:
        k = np.delete(k, np.abs(k - channel).argmin()) if len(k) else k
    k = k[np.lexsort([-k.real, (k.imag * solver.layer.period).round(9)])]
    return np.r_[k, np.full(count, np.nan)][:count]


def _critical(lead: AssembledLead, omegas: np.ndarray) -> tuple[CriticalPoint, ...]:
    """Where channels open or close, named by the branch that stands still there."""
    if not len(omegas):
        return ()
    solver = lead.solver.without_loss()
    points = []
    for omega, phase in critical_frequencies(solver, omegas.min(), omegas.max()):
        sides = [
            channels(replace(lead, solver=solver), omega * (1 + s), 1) for s in (BESIDE, -BESIDE)
        ]
        more, fewer = sorted(sides, key=len, reverse=True)
        k = phase / solver.layer.period
        nearest = np.argsort(np.abs(np.abs(more.wavenumber) - k), kind="stable")
        is_zgv = 0 < phase < np.pi
        is_edge = phase > 0 or not lead.namer.is_uniform
        kind: Kind = "zero group velocity" if is_zgv else "band edge" if is_edge else "cut-off"
        opened = np.sort(nearest[: len(more) - len(fewer)])
        points += [
            CriticalPoint(omega, kind, more.names[i], k)
            for i in opened
            if not is_zgv or more.wavenumber[i] > 0
        ]
    return tuple(points)
