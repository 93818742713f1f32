"""The parts of a plane wave's response in each circumferential order, added in the plane θ = 0.

Motion round the axis goes as sin mθ, so there is none in that plane.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dolfinx import fem
from scipy.interpolate import CubicSpline

from fenics_agf.equation.facts import components_of
from fenics_agf.fem.elements import row_components
from fenics_agf.results.pulse import Pulse

_ROUND = "theta"


def of_fields(parts: Sequence[fem.Function]) -> fem.Function:
    """The spaces of all orders number their unknowns alike."""
    total = parts[0].copy()
    total.x.array[:] = np.sum([part.x.array for part in parts], axis=0)
    names = np.array(components_of(total.function_space))[row_components(total.function_space)]
    total.x.array[np.flatnonzero(names == _ROUND)] = 0
    total.x.scatter_forward()
    return total


def of_pulses(parts: Sequence[Pulse]) -> Pulse:
    """On the first one's times, as far as all reach. Each has many samples a cycle."""
    first = parts[0]
    time = first.time[first.time <= min(part.time[-1] for part in parts)]
    is_in_plane = np.array(first.names) != _ROUND

    def resampled(part: Pulse, values: np.ndarray) -> np.ndarray:
        return CubicSpline(part.time, values * is_in_plane, axis=-2)(time)

    traces = np.sum([resampled(part, part.traces) for part in parts], axis=0)
    split: tuple[dict[str, np.ndarray], ...] = tuple({} for _ in first.parts)
    for part in parts:
        for sums, own in zip(split, part.parts, strict=True):
            for name, values in own.items():
                sums[name] = sums.get(name, 0) + resampled(part, values)
    wrapped = sum(part.wrap_around * np.abs(part.traces).max() for part in parts)
    return replace(
        first,
        time=time,
        traces=traces,
        parts=split,
        omega=np.unique(np.concatenate([part.omega for part in parts])),
        wrap_around=float(wrapped / (np.abs(traces).max() or 1)),
        _rebuild=lambda moment: of_fields([part.field(moment) for part in parts]),
    )
