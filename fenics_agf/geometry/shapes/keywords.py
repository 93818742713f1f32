"""The keywords that the shapes share.

Each shape still names those that it takes, since not all editors see through `**keywords`.
"""

import inspect
import re
from collections.abc import Callable

from fenics_agf.geometry.mesh.limits import choice

MEANINGS = {
    "corner_size": "The size at inner corners. By default a fiftieth of the cells there.",
    "wavelength": "The shortest bulk wavelength, which the default cells then resolve.",
    "cell": '"quadrilateral" or "triangle".',
    "leads": 'Whether the leads are blocks of "cells" or the end "facets".',
    "seed": "Each value gives another mesh of the device, between the same leads.",
    "inner_radius": "For an axisymmetric model, the radius at which the bottom lies.",
    "comm": "The mesh's communicator.",
}
_WORDS = {"cell": ("quadrilateral", "triangle"), "leads": ("cells", "facets")}


def word(keyword: str, value: object) -> str:
    """The word that a user gave for a keyword, checked."""
    return choice(keyword, value, _WORDS[keyword])


def described[Builder: Callable](builder: Builder) -> Builder:
    """Add to a shape's docstring the shared keywords that it does not describe itself."""
    text, marker, listed = (inspect.getdoc(builder) or "").partition("\n\nArgs:\n")
    if marker:  # `python -OO` drops docstrings.
        entries = MEANINGS | dict(re.findall(r"(?ms)^    (\w+): (.*?)(?=\n    \w|\Z)", listed))
        lines = (f"    {name}: {entries[name]}" for name in inspect.signature(builder).parameters)
        builder.__doc__ = text + marker + "\n".join(lines)
    return builder
