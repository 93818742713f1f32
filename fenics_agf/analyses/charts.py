"""Covering a disc of frequencies with charts on which the leads' response is analytic.

A cut-off is a branch point. Its cut is taken straight down, so each pole lies on the sheet that is
continued from the real frequencies above it, where a sweep would show it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

# A chart reaches at most this share of the way to a branch point.
REACH = 0.85
# The radius of a chart in log(ω - cut-off), and the part of it that serves a whole half-plane.
LOG_RADIUS, LOG_SERVED = 2.7, 2.1
# The search ends this near to a cut-off, as a share of its frequency.
NEAREST = 1e-5
# Cut-offs that are nearer to each other than this share count as one.
CLUSTER = 1e-3


@dataclass(frozen=True)
class Chart:
    """The map ω = centre + radius·z of the unit disc, or ω = pivot + side·exp(centre + radius·z).

    Attributes:
        strip: The real parts between which its poles are on the right sheet.
    """

    centre: complex
    radius: float
    strip: tuple[float, float] = (-np.inf, np.inf)
    pivot: complex | None = None
    side: int = 1

    def omega(self, z: complex) -> complex:
        """The frequency at a point."""
        w = self.centre + self.radius * z
        return w if self.pivot is None else self.pivot + self.side * complex(np.exp(w))

    @property
    def rate(self) -> float:
        """|dω/dz| at the centre."""
        return self.radius * (1 if self.pivot is None else float(np.exp(self.centre.real)))

    def holds(self, z: complex) -> bool:
        """Whether a point is on the right sheet."""
        is_wound = self.pivot is not None and abs(self.radius * z.imag) > np.pi / 2
        return self.strip[0] <= self.omega(z).real <= self.strip[1] and not is_wound


class Gap(NamedTuple):
    """A branch point, or a cluster of them, with the radius round it that is not searched."""

    point: complex
    radius: float


def gaps(points: Sequence[complex]) -> list[Gap]:
    """The branch points in clusters, by rising real part."""
    rising = np.sort_complex(np.array(points, dtype=complex))
    starts = np.flatnonzero(np.abs(np.diff(rising)) > CLUSTER * np.abs(rising[1:])) + 1
    clusters = np.split(rising, starts) if len(rising) else []
    return [
        Gap(own.mean(), max(NEAREST * abs(own.mean()), 3 * np.abs(own - own.mean()).max()))
        for own in clusters
    ]


def cover(near: complex, radius: float, known: Sequence[Gap]) -> list[Chart]:
    """Charts that hold all of a disc but the gaps, which are known for twice its radius."""
    if not any(abs(gap.point - near) < radius for gap in known):
        return [Chart(near, radius)]
    singular = np.array([0, *(gap.point for gap in known)])

    def clearance(point: complex, rank: int = 0) -> float:
        return min(np.sort(np.abs(singular - point))[rank], 2 * radius - abs(point - near))

    inside = [gap for gap in known if abs(gap.point.real - near.real) < radius]
    edges = [near.real - radius, *(gap.point.real for gap in inside), near.real + radius]
    strips = list(pairwise(edges))
    charts, served = [], []
    for gap, sides in zip(inside, pairwise(strips), strict=True):
        if abs(gap.point - near) >= radius:
            continue
        top = np.log(REACH * clearance(gap.point, 1)) - LOG_RADIUS
        bottom = np.log(gap.radius) + LOG_SERVED
        levels = np.linspace(top, bottom, int(np.ceil((top - bottom) / (2 * LOG_SERVED))) + 1)
        levels = levels if top >= bottom else levels[:0]
        for level in levels.tolist():
            charts += [
                Chart(level, LOG_RADIUS, s, gap.point, side)
                for s, side in zip(sides, (-1, 1), strict=True)
            ]
        served.append(Gap(gap.point, np.exp(top + LOG_SERVED) if len(levels) else gap.radius))

    def tiles(low: complex, high: complex, strip: tuple[float, float]) -> Iterator[Chart]:
        """Discs round a rectangle, which is halved until they are clear of branch points."""
        corners = np.array([low, high, complex(low.real, high.imag), complex(high.real, low.imag)])
        nearest = complex(
            np.clip(near.real, low.real, high.real), np.clip(near.imag, low.imag, high.imag)
        )
        if abs(nearest - near) > radius or any(all(abs(corners - p) < r) for p, r in served):
            return
        middle, half = (low + high) / 2, (high - low) / 2
        if 1.03 * abs(half) < REACH * clearance(middle):
            yield Chart(middle, 1.03 * abs(half), strip)
        elif abs(half) > NEAREST * abs(middle):
            step = half.real if half.real > half.imag else 1j * half.imag
            yield from tiles(low, high - step, strip)
            yield from tiles(low + step, high, strip)

    for strip in strips:
        charts += tiles(
            complex(strip[0], near.imag - radius), complex(strip[1], near.imag + radius), strip
        )
    return charts
