"""Meshes with named groups: built-in shapes and mesh files."""

from fenics_agf.environment import require

require()

from fenics_agf.geometry.mesh.model import Model  # noqa: E402
from fenics_agf.geometry.shapes.bends import duct_bend, pipe_bend  # noqa: E402
from fenics_agf.geometry.shapes.cylinders import pipe, rod  # noqa: E402
from fenics_agf.geometry.shapes.ducts import expansion_chamber, silencer  # noqa: E402
from fenics_agf.geometry.shapes.flaws import crack, notch, step  # noqa: E402
from fenics_agf.geometry.shapes.joints import lap_joint, t_joint  # noqa: E402
from fenics_agf.geometry.shapes.open_space import duct_mouth, scatterer  # noqa: E402
from fenics_agf.geometry.shapes.patches import pipe_corrosion, pipe_hole  # noqa: E402
from fenics_agf.geometry.shapes.plates import (  # noqa: E402
    corrosion,
    delamination,
    inclusion,
    layered_plate,
    plate,
    weld,
)
from fenics_agf.geometry.shapes.resonators import helmholtz_resonator, quarter_wave_resonator  # noqa: E402

__all__ = [
    "Model",
    "corrosion",
    "crack",
    "delamination",
    "duct_bend",
    "duct_mouth",
    "expansion_chamber",
    "helmholtz_resonator",
    "inclusion",
    "lap_joint",
    "layered_plate",
    "notch",
    "pipe",
    "pipe_bend",
    "pipe_corrosion",
    "pipe_hole",
    "plate",
    "quarter_wave_resonator",
    "rod",
    "scatterer",
    "silencer",
    "step",
    "t_joint",
    "weld",
]
