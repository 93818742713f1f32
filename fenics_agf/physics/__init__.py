"""Materials, and the forms and walls of elasticity and acoustics."""

from importlib import import_module
from typing import Any

__all__ = ["walls"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that materials need no FEniCSx.
    if name != "walls":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module("fenics_agf.environment").require()
    return import_module(f"{__name__}.boundaries").walls
