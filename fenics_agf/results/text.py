"""Quantities as people say them."""

import numpy as np

_PREFIXES = {-9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}


def unit_for(largest: float, unit: str) -> tuple[float, str]:
    """The factor to divide by, and its unit, such as (1000, "kHz"), for values up to `largest`."""
    exponent = 3 * int(np.floor(np.log10(largest / 2) / 3)) if 0 < largest < np.inf else 0
    exponent = min(max(exponent, min(_PREFIXES)), max(_PREFIXES))
    return 10.0**exponent, _PREFIXES[exponent] + unit


def frequency_text(omega: float) -> str:
    """An angular frequency, such as "12.5 kHz"."""
    scale, unit = unit_for(omega / np.pi, "Hz")
    return f"{omega / (2 * np.pi * scale):.5g} {unit}"


def length_text(metres: float) -> str:
    """A length, such as "2.5 mm"."""
    scale, unit = unit_for(2 * metres, "m")
    return f"{metres / scale:.3g} {unit}"
