"""A rod's or pipe's modes of several circumferential orders, named as a lead names them."""

import re
from collections.abc import Callable
from itertools import count
from numbers import Integral
from typing import Any

import numpy as np
import scipy.linalg

from fenics_agf.errors import InputError
from fenics_agf.modes.layer import dense
from fenics_agf.physics.axis import MAX_ORDER
from fenics_agf.sections.layered import LayeredGuide


def checked_orders(orders: Any) -> list[int] | None:
    """The orders that a user's argument names, rising."""
    if orders is None:
        return None
    listed = np.ravel(np.array(list(orders) if isinstance(orders, range) else orders, dtype=object))
    are_whole = all(isinstance(m, Integral) and not isinstance(m, bool) for m in listed)
    if not (len(listed) and are_whole and 0 <= min(listed) <= max(listed) <= MAX_ORDER):
        raise InputError(f"orders must be whole numbers from 0 to {MAX_ORDER}, not {orders!r}.")
    return sorted({int(m) for m in listed})


def propagating(guides_of: Callable[[int], list[LayeredGuide]], omega: float) -> list[LayeredGuide]:
    """The guides of all orders that have a wave at a frequency. From 2 on, each cuts on later."""
    guides: list[LayeredGuide] = []
    for order in range(MAX_ORDER + 1):
        own = guides_of(order)
        if order >= 2 and not any(_has_waves(guide, omega) for guide in own):
            return guides
        guides += own
    raise InputError(f"Over {MAX_ORDER} orders propagate. Give those that matter as orders.")


def _has_waves(guide: LayeredGuide, omega: float) -> bool:
    """Waves creep round a pipe in its surroundings at far higher orders, and do not count."""
    channels = guide.cheapest.channels(omega)
    if guide.cheapest.layer.stretch is None:
        return bool(len(channels.phase))
    return not all(name.endswith("'") for name in guide.label(omega, channels).names)


def duct_names(guides_of: Callable[[int], list[LayeredGuide]], top: float) -> Callable[[str], str]:
    """From a name such as F(1,2)s to a duct's own: M0, M1, ..., in the order of the cut-offs."""
    cut_offs: list[tuple[float, int, str, int]] = []
    for order in count():
        layer = guides_of(order)[0].cheapest.layer
        K, M = (dense(layer.terms[power][: layer.size, : layer.size]).real for power in (0, 2))
        squares = scipy.linalg.eigvalsh(K, -M)
        patterns = "cs" if order else "c"
        cut_offs += [
            (square, order, p, n + 1) for n, square in enumerate(squares) for p in patterns
        ]
        if squares[0] > (2 * top) ** 2 or order == MAX_ORDER:
            break
    numbers = {f"F({m},{n}){p}": i for i, (_, m, p, n) in enumerate(sorted(cut_offs))}

    def renamed(name: str) -> str:
        return re.sub(
            r"F.*\)[cs]", lambda own: f"M{numbers.setdefault(own[0], len(numbers))}", name
        )

    return renamed
