"""Materials, and the forms and walls of solids and fluids."""

from fenics_agf.lazy import exports

__getattr__, __dir__, __all__ = exports(__name__)
