"""The error of the last of some ever finer solutions, from how their powers settle.

If each refinement divides the error by 1/q, the last change d leaves the error d q/(1 - q).
"""

from collections.abc import Iterable, Sequence

import numpy as np

from fenics_agf.results.channels import Channel, is_among
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.sweep import Sweep

# The q of the first refinement, which cannot be measured, is that of a graded corner.
FIRST_RATIO = 0.1
# A smaller measured q is that of the smooth part of the field. The corners' part outlasts it.
LEAST_RATIO = 0.15
# Changes that do not shrink prove nothing, and count ninefold.
GREATEST_RATIO = 0.9


def changes(coarse: Sweep, fine: Sweep, families: Sequence[str] = ()) -> np.ndarray:
    """At each frequency, the largest change of a power. It is NaN where one of them is singular.

    With `families`, other modes count only as a part of what goes into a whole lead.
    """
    return np.array([_change(a, b, families) for a, b in zip(coarse, fine, strict=True)])


def uncut_ratio(degree: int) -> float:
    """The q of the step to a degree p, at a corner that is not cut. Its error falls as 1/p²."""
    return ((degree - 1) / degree) ** 2


def remaining(history: Sequence[np.ndarray], least: float = 0.0) -> np.ndarray:
    """The error at each frequency after some successive `changes`, with a q of `least` or more."""
    ratio = FIRST_RATIO
    if len(history) > 1 and (before := largest(history[-2])):
        ratio = float(np.clip(largest(history[-1]) / before, LEAST_RATIO, GREATEST_RATIO))
    ratio = max(ratio, least)
    return history[-1] * ratio / (1 - ratio)


def largest(values: np.ndarray) -> float:
    """Of those that are numbers."""
    return float(np.max(values, initial=0, where=~np.isnan(values)))


def _change(coarse: SMatrix, fine: SMatrix, families: Sequence[str]) -> float:
    """Of the powers into each channel, each whole lead, each exterior, and all of them together."""

    def chosen(channels: Iterable[Channel]) -> list[Channel]:
        return [own for own in channels if not families or is_among(own.mode, families)]

    incoming, outgoing = chosen(fine.incoming), chosen({*coarse.channels, *fine.channels})
    if not set(incoming) <= set(coarse.incoming):
        return 1.0  # A channel has opened, or has another name: nothing is known of its powers.
    powers = []
    for S in (coarse, fine):
        each, closed = np.abs(S.matrix) ** 2, np.zeros(len(S.incoming))
        rows = dict(zip(S.channels, each, strict=True))
        totals = [each[[own.lead == lead for own in S.channels]].sum(axis=0) for lead in S.leads]
        every = [*(rows.get(own, closed) for own in outgoing), *totals, *S.radiated, S.leaving]
        powers.append(np.array(every)[:, list(map(S.incoming.index, incoming))])
    return float(np.abs(powers[1] - powers[0]).max(initial=0))
