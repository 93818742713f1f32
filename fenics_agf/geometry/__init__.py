"""Meshes with named groups: built-in shapes and mesh files."""

from fenics_agf.environment import require

require()

from fenics_agf.geometry.cylinders import pipe, rod  # noqa: E402
from fenics_agf.geometry.ducts import expansion_chamber, silencer  # noqa: E402
from fenics_agf.geometry.flaws import crack, notch, step  # noqa: E402
from fenics_agf.geometry.model import Model  # noqa: E402
from fenics_agf.geometry.open_space import duct_mouth, scatterer  # noqa: E402
from fenics_agf.geometry.plates import (  # noqa: E402
    delamination,
    inclusion,
    layered_plate,
    plate,
    weld,
)

__all__ = [
    "Model",
    "crack",
    "delamination",
    "duct_mouth",
    "expansion_chamber",
    "inclusion",
    "layered_plate",
    "notch",
    "pipe",
    "plate",
    "rod",
    "scatterer",
    "silencer",
    "step",
    "weld",
]
