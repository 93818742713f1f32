"""Where a fluid touches a solid.

With n out of the fluid, the pressure pushes on the solid with pn, and the solid's motion gives the
fluid ∂p/∂n = ρω² u·n. So k gains -p v·n and m gains u·n q. Both fields have unknowns all over the
mesh, and each is held at zero where it does not live.
"""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la

from fenics_agf.fem.elements import cell_dofs, layout
from fenics_agf.fem.integrals import cell_entities
from fenics_agf.physics.materials import Fluid
from fenics_agf.physics.weak import Physics


def forms(physics: Physics) -> tuple[Any, Any]:
    """What the wetted facets add to k and to m."""
    mesh = physics.mesh
    facets = cell_entities(mesh, mesh.topology.dim - 1)
    of_solids = la.vector(mesh.topology.index_map(mesh.topology.dim - 1))
    is_wetted = _marked(of_solids, facets[~physics.is_fluid])[facets] & physics.is_fluid[:, None]
    ds = physics.ds(is_wetted)
    pushing = -ufl.inner(physics.p, physics.normal(physics.v))
    moving = ufl.inner(physics.normal(physics.u), physics.q)
    return physics.integral([pushing], ds), physics.integral([moving], ds)


def lives(physics: Physics) -> np.ndarray:
    """Whether each `[owned cell, component]` has a field."""
    size = physics.V.value_size
    return physics.is_fluid[:, None] == (np.arange(size) == size - 1)


def conditions(physics: Physics) -> list[fem.DirichletBC]:
    """Hold each field where it does not live."""
    V = physics.V
    dofs = cell_dofs(V, np.arange(len(physics.is_fluid)))
    living = dofs[lives(physics)[:, layout(V.ufl_element(), 0).component]]
    is_used = _marked(la.vector(V.dofmap.index_map), living)
    return [fem.dirichletbc(fem.Function(V), np.flatnonzero(~is_used).astype(np.int32))]


def impedance(physics: Physics) -> float:
    """A typical ρc of the fluids."""
    each = [m.rho * m.c for m in physics.filling.media if isinstance(m, Fluid)]
    return float(np.sqrt(min(each) * max(each)))


def _marked(marks: la.Vector, chosen: np.ndarray) -> np.ndarray:
    """Which local entries any rank has chosen."""
    marks.array[chosen] = 1
    marks.scatter_reverse(la.InsertMode.add)
    marks.scatter_forward()
    return marks.array != 0
