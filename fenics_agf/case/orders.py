"""Several circumferential orders of one axisymmetric model, as one system. They do not couple."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from fenics_agf.analyses.dispersion import by_decay
from fenics_agf.analyses.resuming import Arrays, Kept, Progress
from fenics_agf.case import sums
from fenics_agf.errors import InputError
from fenics_agf.results.balance import Balance
from fenics_agf.results.channels import Address, Channel, Incoming, Sent
from fenics_agf.results.dispersion import Dispersion
from fenics_agf.results.far_field import FarField, PlaneWave, SumOfOrders
from fenics_agf.results.modes import Modes, in_order, joined
from fenics_agf.results.pulse import Pulse
from fenics_agf.results.resonance import Resonance
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.sweep import Sweep
from fenics_agf.sweep.sweep import check_frequencies
from fenics_agf.system import OpenSystem


class Orders:
    """A system of each order, with most methods of an `OpenSystem`.

    Attributes:
        orders: The system of each order.
    """

    def __init__(self, systems: Mapping[int, OpenSystem]) -> None:
        self.orders = systems
        self._systems = list(systems.values())
        self.function_space = self._systems[0].function_space
        self._core = self._systems[0]._core

    @property
    def absorbs(self) -> bool:
        """See `OpenSystem`."""
        return any(system.absorbs for system in self._systems)

    def check_mesh(self, omega: float) -> None:
        """See `OpenSystem`. Higher orders have no shorter waves along the guide."""
        self._systems[0].check_mesh(omega)

    def smatrix(self, omega: float, *, incoming: Incoming = None) -> SMatrix:
        """See `OpenSystem`."""
        parts = self.excited(self._systems[0]._sent(incoming))
        return _joined([system.smatrix(omega, incoming=own) for _, system, own in parts])

    def sweep(
        self,
        omegas: ArrayLike,
        tol: float = 1e-6,
        *,
        incoming: Incoming = None,
        method: str = "auto",
    ) -> Sweep:
        """See `OpenSystem`."""
        omegas, parts = check_frequencies(omegas), self.excited(self._systems[0]._sent(incoming))
        return joined_sweeps(
            [system.sweep(omegas, tol, incoming=own, method=method) for _, system, own in parts]
        )

    def modes(self, lead: str, omega: float) -> Modes:
        """See `OpenSystem`."""
        return joined([system.modes(lead, omega) for system in self._systems])

    def field(self, omega: float, incoming: Channel | PlaneWave) -> Any:
        """See `OpenSystem`. That of a plane wave is for the plane θ = 0."""
        fields = [system.field(omega, incoming) for system in self.reached_by(incoming).values()]
        return sums.of_fields(fields) if isinstance(incoming, PlaneWave) else fields[0]

    def far_fields(
        self, omegas: np.ndarray, incoming: Channel | PlaneWave, **options: Any
    ) -> list[FarField | None]:
        """See `OpenSystem`."""
        systems = self.reached_by(incoming).values()
        each: Any = [system.far_fields(omegas, incoming, **options) for system in systems]
        return [SumOfOrders.of(own) if own[1:] else own[0] for own in zip(*each, strict=True)]

    def reached_by(self, incoming: Channel | PlaneWave) -> dict[int, OpenSystem]:
        """The orders that a wave has a part in, with their systems."""
        if isinstance(incoming, PlaneWave) and any(incoming.direction[1:]):
            return dict(self.orders)
        order = 0 if isinstance(incoming, PlaneWave) else _order(incoming)
        return {order: self.orders[order]}

    def excited(self, sent: Sent) -> list[tuple[int, OpenSystem, Sent]]:
        """Each order in which something comes in, with its system and its share of `sent`.

        Nothing leaves in the others.
        """
        shares = (
            (order, system, sent and [c for c in sent if isinstance(c, str) or _order(c) == order])
            for order, system in self.orders.items()
        )
        return [share for share in shares if share[2] != []]

    def dispersion(
        self,
        lead: str,
        omegas: np.ndarray,
        evanescent: int,
        point: Any,
        direction: Any,
        progress: Progress,
    ) -> Dispersion:
        """See `OpenSystem`."""
        each = [
            system.dispersion(lead, omegas, evanescent, point, direction, self._share(progress, i))
            for i, system in enumerate(self._systems)
        ]
        modes = tuple(joined(parts) for parts in zip(*(own.modes for own in each), strict=True))
        critical = sorted((point for own in each for point in own.critical), key=lambda p: p.omega)
        slowest = np.full_like(each[0].evanescent, np.nan)
        for row, k in zip(slowest, np.hstack([own.evanescent for own in each]), strict=True):
            known = by_decay(k[np.isfinite(k)])[:evanescent]
            row[: len(known)] = known
        return replace(each[0], modes=modes, critical=tuple(critical), evanescent=slowest)

    def resonances(
        self, near: complex, radius: float, *, progress: Progress, kept: Kept
    ) -> list[Resonance]:
        """See `OpenSystem`."""
        found = []
        for i, system in enumerate(self._systems):
            options: Any = {"progress": self._share(progress, i), "kept": _Part(kept, f"part{i}-")}
            found += system.resonances(near, radius, **options)
        return sorted(found, key=lambda pole: pole.omega.real)

    def pulse(
        self,
        *arguments: Any,
        incoming: Channel | PlaneWave | None = None,
        progress: Progress,
        kept: Kept,
        **options: Any,
    ) -> Pulse:
        """See `OpenSystem`. A mode keeps its order, and those of a plane wave add up."""
        if incoming is None:
            raise InputError(
                "a load has one pattern round the axis. List only its order in orders."
            )
        first, *others = self.reached_by(incoming).values()
        if not others:
            return first.pulse(
                *arguments, incoming=incoming, progress=progress, kept=kept, **options
            )
        parts: list[Pulse] = []
        for i, system in enumerate([first, *others]):
            options |= {"progress": self._share(progress, i), "kept": _Part(kept, f"part{i}-")}
            parts.append(system.pulse(*arguments, incoming=incoming, **options))
        return sums.of_pulses(parts)

    def _share(self, progress: Progress, number: int) -> Progress:
        count = len(self._systems)
        return lambda done, total: progress(number * total + done, count * total)


def joined_sweeps(sweeps: Sequence[Sweep]) -> Sweep:
    """The sweeps of several orders over the same frequencies, as one."""
    smatrices = tuple(_joined(parts) for parts in zip(*sweeps, strict=True))
    return Sweep(smatrices, np.max([sweep.error for sweep in sweeps], axis=0))


def _order(channel: Address) -> int:
    if (found := re.search(r"\((\d+)", str(channel[1]))) is None:
        raise InputError(
            f'With several orders a mode goes by name, as "T(0,1)", not {channel[1]!r}.'
        )
    return int(found[1])


def _joined(parts: Sequence[SMatrix]) -> SMatrix:
    """One S-matrix with a block for each order, and its channels in their usual sequence."""
    channels = [channel for S in parts for channel in S.channels]
    k = np.concatenate([S.wavenumber for S in parts])
    order = sorted(in_order(k), key=lambda i: parts[0].leads.index(channels[i].lead))
    sent = None if parts[0].sent is None else tuple(c for S in parts for c in S.incoming)
    inward = [S.wavenumber if S.inward is None else S.inward for S in parts]
    whole = replace(
        parts[0],
        matrix=scipy.linalg.block_diag(*(S.matrix for S in parts)),
        sent=sent,
        channels=tuple(channels),
        wavenumber=k,
        boundary_error=float(np.max([S.boundary_error for S in parts])),
        radiated=np.hstack([S.radiated for S in parts]),
        planes=max((S.planes for S in parts), key=len),
        inward=None if all(S.inward is None for S in parts) else np.concatenate(inward),
        balance=Balance.joined([S.measured for S in parts]),
    )
    return whole.part(order, order if sent is None else list(range(len(sent))))


class _Part(MutableMapping[str, Arrays]):
    """The entries of a mapping whose keys start alike."""

    def __init__(self, whole: Kept, start: str) -> None:
        self._whole, self._start = whole, start

    def __getitem__(self, key: str) -> Arrays:
        return self._whole[self._start + key]

    def __setitem__(self, key: str, arrays: Arrays) -> None:
        self._whole[self._start + key] = arrays

    def __delitem__(self, key: str) -> None:
        del self._whole[self._start + key]

    def __iter__(self) -> Iterator[str]:
        return (key.removeprefix(self._start) for key in self._whole if key.startswith(self._start))

    def __len__(self) -> int:
        return sum(1 for _ in self)
