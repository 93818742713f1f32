"""The results of several circumferential orders, as one.

Orders are orthogonal round the axis, so their powers add. Their fields are added in the plane
θ = 0, where only order 0 moves round the axis: the others do so as sin mθ.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg
from dolfinx import fem
from scipy.interpolate import CubicSpline

from fenics_agf.analyses.dispersion import by_decay
from fenics_agf.equation.facts import components_of
from fenics_agf.fem.elements import row_components
from fenics_agf.results.balance import Balance
from fenics_agf.results.dispersion import Dispersion
from fenics_agf.results.far_field import FarField, SumOfOrders
from fenics_agf.results.modes import in_order, joined
from fenics_agf.results.pulse import Pulse
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.sweep import Sweep
from fenics_agf.results.waves import Waves

_ROUND = "theta"


def of_smatrices(parts: Sequence[SMatrix]) -> SMatrix:
    """One S-matrix with a block for each order, and its channels in their usual sequence."""
    channels = [channel for S in parts for channel in S.channels]
    k = np.concatenate([S.wavenumber for S in parts])
    rows = sorted(in_order(k), key=lambda i: parts[0].leads.index(channels[i].lead))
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
    return whole.part(rows, rows if sent is None else list(range(len(sent))))


def of_sweeps(parts: Sequence[Sweep]) -> Sweep:
    """They have the same frequencies."""
    smatrices = tuple(map(of_smatrices, zip(*parts, strict=True)))
    return Sweep(smatrices, np.max([part.error for part in parts], axis=0))


def of_waves(parts: Sequence[Waves], modes_of: Callable[[str], Sequence[str]]) -> Waves:
    """With the channels of each lead in the sequence of its modes."""
    first, channels = parts[0], [channel for part in parts for channel in part.channels]
    usual = [(lead, mode) for lead in first.leads for mode in modes_of(lead)]
    rows = np.argsort([[*usual, channel].index(channel) for channel in channels], kind="stable")
    return replace(
        first,
        channels=tuple(channels[row] for row in rows),
        amplitudes=np.concatenate([part.amplitudes for part in parts])[rows],
        powers=np.concatenate([part.powers for part in parts])[rows],
        absorbed=sum(part.absorbed for part in parts),
        boundary_error=float(np.max([part.boundary_error for part in parts])),
        radiated={name: sum(part.radiated[name] for part in parts) for name in first.radiated},
        in_leads=np.sum([part.in_leads for part in parts], axis=0),
        total=sum(part.total for part in parts),
    )


def of_dispersions(parts: Sequence[Dispersion]) -> Dispersion:
    """With as many evanescent modes as each part has: those that decay most slowly."""
    modes = tuple(map(joined, zip(*(part.modes for part in parts), strict=True)))
    critical = sorted((point for part in parts for point in part.critical), key=lambda p: p.omega)
    slowest = np.full_like(parts[0].evanescent, np.nan)
    for row, k in zip(slowest, np.hstack([part.evanescent for part in parts]), strict=True):
        known = by_decay(k[np.isfinite(k)])[: len(row)]
        row[: len(known)] = known
    return replace(parts[0], modes=modes, critical=tuple(critical), evanescent=slowest)


def of_far_fields(parts: Sequence[FarField]) -> FarField:
    """That of one order stays as it is."""
    return SumOfOrders.of(parts) if parts[1:] else parts[0]


def of_fields(parts: Mapping[int, fem.Function]) -> fem.Function:
    """From the field of each order. That of one order stays as it is."""
    first, *others = parts.values()
    if not others:
        return first
    total, space = first.copy(), first.function_space
    total.x.array[:] = np.sum([part.x.array for part in parts.values()], axis=0)
    rows = np.flatnonzero(np.array(components_of(space))[row_components(space)] == _ROUND)
    total.x.array[rows] = parts[0].x.array[rows] if 0 in parts else 0
    total.x.scatter_forward()
    return total


def of_pulses(by_order: Mapping[int, Pulse]) -> Pulse:
    """Those of a plane wave, which twists nothing, on the first one's times as far as all reach."""
    parts = list(by_order.values())
    if len(parts) == 1:
        return parts[0]
    first = parts[0]
    time = first.time[first.time <= min(part.time[-1] for part in parts)]
    is_in_plane = np.array(first.names) != _ROUND

    def resampled(part: Pulse, values: np.ndarray) -> np.ndarray:
        """A pulse has many samples in each cycle."""
        return CubicSpline(part.time, values * is_in_plane, axis=-2)(time)

    traces = np.sum([resampled(part, part.traces) for part in parts], axis=0)
    split: tuple[dict[str, np.ndarray], ...] = tuple({} for _ in first.parts)
    for part in parts:
        for sums, by_name in zip(split, part.parts, strict=True):
            for name, values in by_name.items():
                sums[name] = sums.get(name, 0) + resampled(part, values)
    wrapped = sum(part.wrap_around * np.abs(part.traces).max() for part in parts)
    return replace(
        first,
        time=time,
        traces=traces,
        parts=split,
        omega=np.unique(np.concatenate([part.omega for part in parts])),
        wrap_around=float(wrapped / (np.abs(traces).max() or 1)),
        _rebuild=lambda moment: of_fields({m: part.field(moment) for m, part in by_order.items()}),
    )
