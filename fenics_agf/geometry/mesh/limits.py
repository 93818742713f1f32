"""Limits on the size of a mesh, and checks on the arguments of built-in shapes."""

import math
from numbers import Real

from fenics_agf.errors import InputError
from fenics_agf.memory import require

MAX_CELLS = 20_000_000
MAX_FILE_BYTES = 4 * 2**30
# The smallest feature of a built-in shape, relative to its thickness or radius.
FINEST = 1e-6
# Bytes to make a mesh and to share it out, for each node of each cell, and those in gmsh.
PER_NODE, PER_GMSH_NODE = 160, 400
_FOR_LIBRARIES = 3e7
_CURE = "Check that lengths are in metres, and raise cell_size or lower the highest frequency."


def check_cell_count(count: float, cure: str = _CURE) -> None:
    """Refuse a mesh past the limit, before it is made."""
    if not count <= MAX_CELLS:
        raise InputError(
            f"The mesh would have about {count:.3g} cells, and the limit is {MAX_CELLS:,}. {cure}"
        )


def check_room(cells: float, per_cell: float, cure: str = _CURE) -> None:
    """Refuse a mesh that would not fit in memory. Only the rank that makes it may call this."""
    require(None, _FOR_LIBRARIES + cells * per_cell, f"A mesh of {cells:,.0f} cells takes", cure)


def positive(name: str, value: object, default: float | None = None) -> float:
    """A length as a float, or its default for None."""
    if value is None and default is not None:
        return default
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive length in metres, not {value!r}.")
    if not 1e-15 <= float(value) <= 1e15:
        raise InputError(f"{name} = {value!r} is outside the range of lengths, 1e-15 to 1e15 m.")
    return float(value)


def resolvable(name: str, value: float, scale: float, least: float = FINEST) -> None:
    """Refuse a feature under some share of the part. By default, round-off would blur it."""
    if value < least * scale:
        raise InputError(
            f"{name} is {value:g} m, too small to mesh in a part of {scale:g} m. "
            f"Make it at least {least * scale:g} m."
        )


def less_than(name: str, value: float, bound_name: str, bound: float) -> None:
    """Refuse a feature that does not fit in the part."""
    if value > bound * (1 - FINEST):
        raise InputError(
            f"{name} ({value:g} m) must be less than {bound_name} ({bound:g} m). "
            "All lengths are in metres."
        )


def radians(name: str, value: object, least: float, most: float) -> float:
    """An angle that was given in degrees."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be from {least:g} to {most:g} degrees, not {value!r}.")
    return math.radians(float(value))


def choice(name: str, value: object, options: tuple[str, ...]) -> str:
    """One of a few words, in any letter case."""
    if not isinstance(value, str) or value.casefold() not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value.casefold()
