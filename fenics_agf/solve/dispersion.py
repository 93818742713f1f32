"""A lead's branches over frequency, and the frequencies at which they stand still."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral

from mpi4py import MPI

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.leads.port import Port
from fenics_agf.modes.critical import critical_frequencies
from fenics_agf.modes.guide import Guide
from fenics_agf.parallel import on_root, shared_out
from fenics_agf.results.dispersion import CriticalPoint, Dispersion, Kind
from fenics_agf.results.modes import Modes
from fenics_agf.solve.ends import End


def channels(port: Port, omega: float, scale: float) -> Modes:
    """A lead's channels with their velocities, solved on this rank alone."""
    boundary = port.guide.boundary(omega)
    velocity = port.guide.group_velocity(omega, boundary)
    return End(port, boundary, port.label(omega, boundary)).modes(omega, velocity, scale)


def dispersion(
    comm: MPI.Intracomm,
    port: Port,
    omegas: np.ndarray,
    evanescent: int,
    unit_power: Callable[[float], float],
) -> Dispersion:
    """The channels at each frequency, which the ranks share out."""
    if not isinstance(evanescent, Integral) or evanescent < 0:
        raise InputError(f"evanescent is a number of branches, 0 or more, not {evanescent!r}.")

    def solve(omega: float) -> tuple[Modes, np.ndarray]:
        modes = channels(port, omega, unit_power(omega))
        return modes, _evanescent(port.guide, omega, modes.wavenumber, evanescent)

    solved = shared_out(comm, [partial(solve, omega) for omega in omegas.tolist()])
    modes = tuple(modes for modes, _ in solved)
    decaying = np.array([k for _, k in solved], dtype=complex).reshape(len(omegas), evanescent)
    return Dispersion(port.name, modes, on_root(comm, partial(_critical, port, omegas)), decaying)


def _evanescent(guide: Guide, omega: float, open_k: np.ndarray, count: int) -> np.ndarray:
    """The wavenumbers of the slowest outgoing modes that are no channels, padded with NaN."""
    if not count:
        return np.zeros(0)
    spectrum, goes_out = guide.outgoing(omega, 2 * (count + len(open_k)) + 4)
    k = -1j * np.log(spectrum.factor[goes_out]) / guide.layer.period
    for channel in open_k:
        k = np.delete(k, np.abs(k - channel).argmin()) if len(k) else k
    k = k[np.lexsort([-k.real, (k.imag * guide.layer.period).round(9)])]
    return np.r_[k, np.full(count, np.nan)][:count]


def _critical(port: Port, omegas: np.ndarray) -> tuple[CriticalPoint, ...]:
    """Where channels open or close, named by the branch that stands still there."""
    if not len(omegas):
        return ()
    guide, points = port.guide.without_loss(), []
    for omega, phase in critical_frequencies(guide, omegas.min(), omegas.max()):
        sides = [channels(replace(port, guide=guide), omega * (1 + s), 1) for s in (1e-7, -1e-7)]
        more, fewer = sorted(sides, key=len, reverse=True)
        k = phase / guide.layer.period
        nearest = np.argsort(np.abs(np.abs(more.wavenumber) - k), kind="stable")
        is_zgv, is_edge = 0 < phase < np.pi, phase > 0 or not port.section.is_uniform
        kind: Kind = "zero group velocity" if is_zgv else "band edge" if is_edge else "cut-off"
        opened = np.sort(nearest[: len(more) - len(fewer)])
        points += [
            CriticalPoint(omega, kind, more.names[i], k)
            for i in opened
            if not is_zgv or more.wavenumber[i] > 0
        ]
    return tuple(points)
