"""Python takes rad/s, and files hold Hz."""

from __future__ import annotations

import math

from fenics_agf.errors import InputError


def hertz(omega: float | None) -> float:
    """The frequency as it was typed: 500, where plain division may give 499.99999999999994."""
    if omega is None or math.isnan(omega):
        raise InputError("This S-matrix has no frequency. Give the problem its omega.")
    plain = float(omega) / math.tau
    near = (plain, math.nextafter(plain, 0), math.nextafter(plain, math.inf))
    exact = [f for f in near if f * math.tau == omega]
    return min(exact, key=lambda f: len(repr(f)), default=plain)
